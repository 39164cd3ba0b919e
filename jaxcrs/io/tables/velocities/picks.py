"""From the numbers in a velocity file to functions for a record: units, checks, and what was understood."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.errors import InputError
from jaxcrs.io.tables.velocities.wording import METRES, SECONDS, Units
from jaxcrs.survey.frame import Frame

log = logging.getLogger("jaxcrs")
LIGHT = 299_792_458  # m/s
LARGEST = 1e12  # no time, velocity or CMP number comes near this
RADAR_TIME = 1e-6  # seconds in the unit of time of radar and ultrasound records
WIDEST_RANGE = 100  # the largest accepted ratio of a function's highest velocity to its lowest
LATEST_SECONDS = 30  # a later time with no unit is in seconds only if the record is about that long
# A function may end at up to 20 record lengths. From 100, it is a tenth of the record in the next smaller unit.
LONGEST, SURELY_SMALLER = 20, 100
# Velocity seldom grows faster than time. With no headings, columns in which it grows faster by the first factor may be
# the wrong way round. By the second they are, if they make no sense as they stand.
DOUBTFUL_ORDER, REVERSED_ORDER = 1.25, 2.5
# The first release labelled its cards ms and m/s even for radar, where they are in ns and m/us.
OWN_CARDS = "cards that jaxcrs wrote"
Result = TypeVar("Result")
HEAD = "Head the columns, as in: TWT (ms), Vrms (m/s)."


@dataclass(frozen=True)
class Record:
    """The traces that velocities are wanted for. For radar, times are in microseconds and velocities in m/us.

    Attributes:
        end: the time of the last sample.
        length: a distance in metres that any wave must be able to travel in that time.
        frame: whether they are radar, and whether their lengths are in feet.
    """

    end: float
    length: float
    frame: Frame

    @classmethod
    def of(cls, end: float, largest_offset: float, cmp_spacing: float, frame: Frame) -> "Record":
        """A record whose waves must cross a tenth of the spread and three CMPs. Velocities in km/s fall far short."""
        return cls(end, max(largest_offset / 10, 3 * cmp_spacing), frame)


@dataclass(frozen=True)
class Interpretation:
    """One way of reading a file.

    Attributes:
        rows: the CMP number, time and velocity of each pick, in the file's order and units.
        units: the units that the file states.
        kind: the kind of file, in words.
        ordered: whether the format requires times to grow.
        guessed_columns: whether nothing says for certain which column is the time.
        usual: whether to prefer it to another reading that is as believable.
    """

    rows: Sequence[tuple[int, float, float]]
    units: Units
    kind: str
    ordered: bool = False
    guessed_columns: bool = False
    usual: bool = False

    def by_cmp(self) -> dict[int, np.ndarray]:
        """Each CMP's (2, picks) times and velocities."""
        pairs: dict[int, list[tuple[float, float]]] = {}
        for cmp, time, velocity in self.rows:
            pairs.setdefault(cmp, []).append((time, velocity))
        return {cmp: np.array(list(dict.fromkeys(pairs[cmp]))).T for cmp in sorted(pairs)}

    @property
    def in_order(self) -> bool:
        """Whether each function's times grow."""
        return all((np.diff(times) > 0).all() for times, _ in self.by_cmp().values())

    @property
    def steepness(self) -> float:
        """The ratio of the highest velocity to the lowest, over that of the latest time to the earliest."""
        _, times, velocities = np.array(self.rows).T
        if times.min() <= 0 or velocities.min() <= 0 or max(times.max(), velocities.max()) > LARGEST:
            return 0 if times.min() <= 0 else math.inf
        return float(velocities.max() / velocities.min() * times.min() / times.max())


def each_that_works(attempts: Iterable[Callable[[], Sequence[Result]]]) -> list[Result]:
    """The results of those attempts that raise no InputError, joined. If all do, the first one's is raised."""
    results, errors = list[Result](), list[InputError]()
    for attempt in attempts:
        try:
            results += attempt()
        except InputError as error:
            errors.append(error)
    if not results:
        raise errors[0]
    return results


@dataclass(frozen=True)
class _Understood:
    """Picks with their units settled, and the functions that they give."""

    picks: Interpretation
    units: Units
    functions: dict[int, Profile]

    def same_as(self, other: "_Understood") -> bool:
        ours, theirs = ([(cmp, *f.times, *f.values) for cmp, f in one.functions.items()] for one in (self, other))
        return list(map(len, ours)) == list(map(len, theirs)) and np.allclose(
            np.hstack(ours), np.hstack(theirs), atol=0
        )

    @property
    def end(self) -> float:
        return max(function.times[-1] for function in self.functions.values())

    def fits(self, record: Record) -> bool:
        """Whether the functions change within the record, and not only in its first moments or after its end."""
        second = min((f.times[f.times[0] <= 0] for f in self.functions.values() if len(f.times) > 1), default=None)
        return second is None or (self.end > record.end / SURELY_SMALLER and second < record.end * LONGEST)


@dataclass(frozen=True)
class VelocityFile:
    """A velocity file, and the ways in which its text can be read, the most usual first."""

    path: Path
    readings: Sequence[Interpretation]

    def functions(self, record: Record | None) -> tuple[dict[int, Profile], str]:
        """The functions by CMP number in the record's units, and a note of what was understood.

        With no record, times are in milliseconds if any exceeds 30, and the most usual reading is taken.
        """
        found = each_that_works(partial(self._either_way, picks, record) for picks in self.readings)
        found = [one for one in found if one.picks.in_order] or found
        found = [one for one in found if record and one.fits(record)] or found
        best, *others = [one for one in found if one.picks.usual] or found
        if record and not all(map(best.same_as, others)):
            raise InputError(
                f"{self.path}: its commas or points may be decimal marks, or may separate thousands or columns. "
                "Write the numbers with decimal points and no separators of thousands."
            )
        if record:
            self._warn(best, record)
        return best.functions, self._describe(best)

    def _either_way(self, picks: Interpretation, record: Record | None) -> list[_Understood]:
        """The picks understood, with the columns exchanged if they are plainly the wrong way round."""
        if not (np.abs(np.array(picks.rows, float)) < LARGEST).all():
            raise InputError(f"{self.path} holds a number that is undefined or far too large. Correct it.")
        if not picks.guessed_columns or picks.steepness < DOUBTFUL_ORDER:
            return [self._understand(picks, record)]
        turned = replace(picks, rows=[(cmp, b, a) for cmp, a, b in picks.rows], kind=f"{picks.kind}, columns exchanged")
        found = each_that_works(partial(lambda one: [self._understand(one, record)], one) for one in (picks, turned))
        if not record or (len(found) == 1 and (found[0].picks is picks or picks.steepness > REVERSED_ORDER)):
            return found
        raise InputError(f"{self.path}: it is not clear which column is the time and which the velocity. {HEAD}")

    def _time_unit(self, times: np.ndarray, record: Record | None) -> str:
        """The unit of times that have none stated: the one in which they are about as long as the record."""
        names = ["us", "ns", "ps"] if record and record.frame.radar else ["s", "ms", "us"]
        last = float(times.max())
        lengths = last / record.end if record and record.end > 0 else 0
        if lengths > 1e3 * LONGEST:
            return names[2]
        if lengths < SURELY_SMALLER and not (last > LATEST_SECONDS and (lengths > 2 or not record)):
            if lengths > LONGEST and len(times) > 1:
                raise InputError(f"{self.path}: times up to {last:g} may be in {names[0]} or in {names[1]}. {HEAD}")
            return names[0]
        if ((times > 0) & (times < last / 200) & (times % 1 > 0)).any() and last > LATEST_SECONDS:
            raise InputError(
                f"{self.path}: the times mix {names[0]} and {names[1]}, or have separators of thousands. "
                "Write plain numbers in one unit, and state it in a heading."
            )
        return names[1]

    def _understand(self, picks: Interpretation, record: Record | None) -> _Understood:
        values, stated, radar = np.array(picks.rows, float), picks.units, bool(record and record.frame.radar)
        if radar and picks.kind == OWN_CARDS:
            stated = Units("ns", "m/us")
        time, velocity = (
            stated.time or self._time_unit(values[:, 1], record),
            stated.velocity or "m/" + "u" * radar + "s",
        )
        length, per = velocity.split("/")
        second, speed = RADAR_TIME if radar else 1.0, METRES[length] / SECONDS[per]
        low, high = values[:, 2].min(), values[:, 2].max()
        slowest = record.length / record.end / second if record and record.end > 0 else 0
        if low <= 0 or high > WIDEST_RANGE * low or not slowest < high * speed <= LIGHT * 1.01:
            cause = (
                "slow for these traces"
                if high * speed <= slowest
                else "fast"
                if high * speed > LIGHT
                else "wide a range"
            )
            raise InputError(
                f"{self.path}: velocities run from {low:g} to {high:g} {velocity}, which is "
                f"{'impossible' if low <= 0 else f'too {cause}'}. Check the numbers, their unit and their order. {HEAD}"
            )
        ticks = second / SECONDS[time] / (1 + stated.one_way)  # the file's units in one of the record's
        functions = {cmp: self._function(cmp, t, v, picks.ordered) for cmp, (t, v) in picks.by_cmp().items()}
        return _Understood(
            picks,
            Units(time, velocity, stated.one_way),
            {cmp: Profile(tuple(t / ticks), tuple(v * speed * second)) for cmp, (t, v) in functions.items()},
        )

    def _function(self, cmp: int, times: np.ndarray, velocities: np.ndarray, ordered: bool) -> np.ndarray:
        """One CMP's (2, picks) times and velocities, sorted."""
        where, steps, order = f"{self.path}{f', CMP {cmp}' * bool(cmp)}", np.diff(times), np.argsort(times)
        several = "If these are several functions, give each its CMP number."
        if not np.diff(times[order]).all():
            twice = times[order][1:][np.diff(times[order]) == 0][0]
            raise InputError(f"{where}: the time {twice:g} has two velocities. Keep one. {several}")
        # Rows in any order are accepted if they make one rising curve, which functions that were run together do not.
        mixed = (steps > 0).any() and (np.diff(velocities[order]) < 0).any()
        if (steps < 0).any() and (ordered or mixed):
            at = int(np.argmax(steps < 0))
            raise InputError(
                f"{where}: the time {times[at + 1]:g} follows {times[at]:g}. Correct or sort them. {several}"
            )
        if times.max() <= 0 < len(times) - 1:
            raise InputError(f"{where}: the times are negative. Give them as positive downwards.")
        return np.array([times[order], velocities[order]])

    def _describe(self, found: _Understood) -> str:
        _, times, velocities = np.array(found.picks.rows).T
        stated, units, cmps = found.picks.units, found.units, list(found.functions)
        count = f"{len(cmps):,} functions at CMPs {cmps[0]} to {cmps[-1]}" if len(cmps) > 1 else "one function"
        return (
            f"Read {self.path} as {found.picks.kind}: {count}, with {'one' if units.one_way else 'two'}-way times of "
            f"{times.min():g} to {times.max():g} {units.time}{' (assumed)' * (not stated.time)} and RMS velocities of "
            f"{velocities.min():g} to {velocities.max():g} {units.velocity}{' (assumed)' * (not stated.velocity)}."
        )

    def _warn(self, found: _Understood, record: Record) -> None:
        if record.frame.feet and not found.picks.units.velocity:
            log.warning(
                "The survey is in feet, but %s states no unit and is read as m/s. State ft/s or m/s in a comment.",
                self.path,
            )
        if not found.fits(record):
            log.warning(
                "The times in %s run to %g %s, and the record ends at %g. Check their unit.",
                *(self.path, found.end, "us" if record.frame.radar else "s", record.end),
            )


def written_functions(
    functions: Mapping[int, tuple[np.ndarray, np.ndarray]], time: float, velocity: float
) -> dict[int, list[tuple[str, str]]]:
    """The functions that have picks, with times and velocities multiplied by these factors, as text."""
    return {
        cmp: [
            (f"{round(time * float(t), 9):.6g}", f"{(v := velocity * float(value)):{'.0f' if v >= 1000 else '.4g'}}")
            for t, value in zip(*picks, strict=True)
        ]
        for cmp, picks in functions.items()
        if len(picks[0])
    }
