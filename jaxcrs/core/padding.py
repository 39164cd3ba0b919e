"""Padding lines or volumes of different geometry into one batch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.gathers import Gathers
from jaxcrs.core.shapes import Array
from jaxcrs.errors import InputError

# Windows and trials follow the dominant period, and lose little within half an octave of it.
FREQUENCY_RANGE = 2.0


def _refuse_unlike(lines: Sequence[Gathers], frequency: float | None) -> None:
    """Refuse gathers that differ in what padding cannot mend."""
    if not isinstance(lines, Sequence) or not lines or not all(isinstance(line, Gathers) for line in lines):
        raise InputError("pad_to_batch: give a list of Gathers, such as jaxcrs.to_gathers makes.")
    first = lines[0]
    for number, line in enumerate(lines):
        delay = (line.time.start - first.time.start) / first.time.step
        if len(line.spacing) != len(first.spacing) or not np.allclose(line.spacing, first.spacing, 1e-3, 0):
            cause = f"bins of {line.spacing} m against {first.spacing}. Bin all with one cmp_spacing"
        elif not np.isclose(line.time.step, first.time.step, 1e-6, 0) or abs(delay - round(delay)) > 1e-3:
            cause = f"samples at other times: {line.time} against {first.time}. Resample it"
        elif (line.relief is None) != (first.relief is None):
            cause = "elevations in only one of the two. Bin all with a replacement_velocity, or none"
        elif line.azimuth != first.azimuth:
            cause = f"offsets at the azimuth {line.azimuth} against {first.azimuth}. Replace it with one for all"
        else:
            continue
        raise InputError(f"pad_to_batch: gathers {number} cannot share a batch with the first, having {cause}.")
    low, high = (pick(line.frequency for line in lines) for pick in (min, max))
    if frequency is None and high > FREQUENCY_RANGE * low:
        raise InputError(
            f"pad_to_batch: the dominant frequencies run from {low:.3g} to {high:.3g} Hz, and a batch has only one. "
            "Batch like with like, or give a frequency."
        )


def _padded(line: Gathers, shape: tuple[int, ...], time: TimeAxis) -> Gathers:
    """Gathers with dead traces up to a (*bins, fold) ``shape``, and with zeros out to the ends of ``time``."""

    def padded(array: Array, **how: Any) -> np.ndarray:
        more = [(0, size - own) for size, own in zip(shape, array.shape, strict=False)]
        return np.pad(array, more + [(0, 0)] * (array.ndim - len(more)), **how)

    before = round(time.index(line.time.start))
    ends = before, time.count - before - line.time.count
    return replace(
        line,
        **jax.tree.map(padded, {name: getattr(line, name) for name in ("displacement", "half_offset", "live")}),
        samples=np.pad(padded(line.samples), [(0, 0)] * len(shape) + [ends]),
        onset=padded(np.maximum(line.onset, np.float32(line.time.start))),
        relief=jax.tree.map(lambda array: padded(array, mode="edge"), line.relief),
        numbers=None if line.numbers is None else padded(line.numbers, constant_values=-1),
        survey_bin=padded(line.places, constant_values=-1),
    )


def pad_to_batch(
    lines: Sequence[Gathers], *, frequency: float | None = None, bandwidth: float | None = None
) -> Gathers:
    """Pad lines, or volumes, of different geometry to one shape, and stack them along a new axis for ``jax.vmap``.

    Each keeps its own bins from the first, and gains dead traces after them. The time axis covers all of theirs, with
    zeros where a line has no samples. Their bin sizes and sample intervals must agree. It runs on the host.

    Args:
        lines: the gathers of each.
        frequency: the dominant frequency of them all, Hz. By default it is the geometric mean of the lowest and the
            highest, which must be within an octave.
        bandwidth: likewise, Hz. By default it is the narrowest, so that no line's noise is taken for events.

    Returns:
        Gathers whose arrays have a first axis of lines. A result for line k is ``result[k, : lines[k].shape[0]]``.

    Example:
        >>> from jaxcrs import to_gathers
        >>> from jaxcrs.synthetic import Earth, Plane, line_geometry, record
        >>> earth = Earth(2000, (Plane(200),))
        >>> short, long = (to_gathers(record(earth, *line_geometry(n, n), samples=10 * n)) for n in (8, 12))
        >>> pad_to_batch([short, long]).samples.shape
        (2, 34, 6, 120)
    """
    _refuse_unlike(lines, frequency)
    shape, step = tuple(np.max([line.live.shape for line in lines], 0).tolist()), lines[0].time.step
    start, end = min(line.time.start for line in lines), max(line.time.end for line in lines)
    time, frequencies = TimeAxis(start, step, round((end - start) / step) + 1), [line.frequency for line in lines]
    common: dict[str, Any] = {
        "time": time,
        "spacing": lines[0].spacing,
        "frequency": frequency or (min(frequencies) * max(frequencies)) ** 0.5,
        "bandwidth": bandwidth or min(line.bandwidth for line in lines),
        "azimuth": lines[0].azimuth,
    }
    if any(line.numbers is None for line in lines):
        common["numbers"] = None
    batch: Gathers = jax.tree.map(
        lambda *arrays: np.stack(arrays), *(replace(_padded(line, shape, time), **common) for line in lines)
    )
    return batch
