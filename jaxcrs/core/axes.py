"""The time axis, and quantities that vary along it."""

import sys
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from jaxcrs.errors import InputError


@dataclass(frozen=True)
class TimeAxis:
    """``count`` samples, ``step`` seconds apart, the first at ``start`` seconds."""

    start: float
    step: float
    count: int

    @property
    def end(self) -> float:
        """Time of the last sample, s."""
        return self.start + self.step * (self.count - 1)

    @property
    def values(self) -> np.ndarray:
        """(count,): the time of every sample, s."""
        return (self.start + self.step * np.arange(self.count)).astype(np.float32)

    def index(self, time: Any) -> Any:
        """Convert times (s) to sample numbers.

        Returns:
            Fractional sample numbers, from zero, shaped like ``time``.
        """
        return (time - self.start) * (1 / self.step)

    def resampled(self, step: float) -> "TimeAxis":
        """An axis that covers this one at a new sample interval, ``step`` (s).

        Its times are whole multiples of ``step``, so they do not depend on the recording delay.

        Returns:
            A :class:`TimeAxis` of at least two samples.
        """
        first = int(np.floor(self.start / step + 1e-6))
        last = int(np.ceil(self.end / step - 1e-6))
        return TimeAxis(first * step, step, max(last - first, 1) + 1)


def _is_traced(value: object) -> bool:
    """Whether a value stands for one that JAX has yet to compute. Asking this way does not import JAX."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


@dataclass(frozen=True)
class Profile:
    """A quantity that is linear in time between ``(times, values)`` pairs and constant beyond them.

    Example:
        >>> float(Profile((1.0, 3.0), (50.0, 150.0))(np.float64(2.0)))
        100.0
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        if any(map(_is_traced, self.values)):
            object.__setattr__(self, "values", tuple(self.values))
            return
        for name in ("times", "values"):
            object.__setattr__(self, name, tuple(float(v) for v in getattr(self, name)))
        if not self.times or len(self.times) != len(self.values):
            raise InputError(f"A profile needs one value for each time; got {self.times} and {self.values}.")
        if not np.isfinite(self.times + self.values).all():
            raise InputError(f"A profile's times and values must be finite; got {self.times} and {self.values}.")
        if any(b <= a for a, b in pairwise(self.times)):
            raise InputError(f"Times must grow from pair to pair; got {self.times}. Sort them and drop repeats.")

    @classmethod
    def of(cls, value: "float | Profile") -> "Profile":
        """Accept either a profile or a number.

        Returns:
            ``value`` if it is a profile, and otherwise a profile with that value at all times.
        """
        return value if isinstance(value, Profile) else cls((0.0,), (value,))

    @property
    def smallest(self) -> float:
        """The least value at any time."""
        return min(self.values)

    @property
    def largest(self) -> float:
        """The greatest value at any time."""
        return max(self.values)

    def scaled(self, factor: float) -> "Profile":
        """Multiply every value by ``factor``.

        Returns:
            A new profile with the same times.
        """
        return Profile(self.times, tuple(factor * v for v in self.values))

    def __call__(self, time: Any) -> Any:
        """Evaluate the profile at times (s), given as a NumPy or JAX array.

        Returns:
            Values in the profile's own unit, shaped like ``time``.
        """
        if len(self.times) == 1:
            return 0 * time + self.values[0]
        traced = next(filter(_is_traced, self.values if isinstance(self.values, tuple) else [self.values]), None)
        if traced is None and isinstance(time, np.ndarray | np.generic | float):
            return np.interp(np.asarray(time), self.times, self.values)
        # A sum of ramps, one for each interval, needs no search among the times.
        array: Any = time if traced is None else traced
        xp, time = array.__array_namespace__(), np.float32(0) + time
        times, values = (xp.asarray(knots, xp.float32) for knots in (self.times, self.values))
        start, span, rise = (row[(None,) * time.ndim] for row in (times[:-1], xp.diff(times), xp.diff(values)))
        return values[0] + (xp.clip((time[..., None] - start) / span, 0, 1) * rise).sum(-1)
