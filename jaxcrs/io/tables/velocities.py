"""RMS velocity against time, from a table, cards or parameters, in the units of the record that it is for."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.errors import InputError
from jaxcrs.inspection.guide import GuidePicks, PendingGuide
from jaxcrs.io.atomic import Place
from jaxcrs.io.tables.cells import read_lines
from jaxcrs.io.tables.table import read_table
from jaxcrs.io.tables.units import size_of
from jaxcrs.io.tables.velocity_cards import read_cards, read_sunmo
from jaxcrs.io.tables.velocity_tables import TIME_FORM, axis_column, cmp_numbers, counted, functions_of, velocity_column
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.survey import Survey

log = logging.getLogger("jaxcrs")

LIGHT = 299_792_458  # m/s
RADAR_TIME = 1e-6  # seconds in the unit of time of radar and ultrasound records
WIDEST_RANGE = 100  # the largest accepted ratio of a file's highest velocity to its lowest
LATEST_SECONDS = 30  # a later time with no unit is in seconds only if the record is about that long
# A function may end at up to 20 record lengths. From 100, it is a tenth of the record in the next smaller unit.
LONGEST, SURELY_SMALLER = 20, 100
TURNED = 1.25  # with no headings, velocities that grow this many times as fast as their times may be the times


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


def _time_unit(path: Path, times: np.ndarray, record: Record) -> str:
    """The unit of times that have none stated: the one in which they are about as long as the record."""
    names = ["us", "ns", "ps"] if record.frame.radar else ["s", "ms", "us"]
    last = float(times.max())
    lengths = last / record.end if record.end > 0 else 0
    if lengths > 1e3 * LONGEST:
        return names[2]
    if lengths < SURELY_SMALLER and not (last > LATEST_SECONDS and lengths > 2):
        if lengths > LONGEST and len(times) > 1:
            raise InputError(f"{path}: times up to {last:g} may be in {names[0]} or in {names[1]}. {TIME_FORM.advice}")
        return names[0]
    if ((times > 0) & (times < last / 200) & (times % 1 > 0)).any() and last > LATEST_SECONDS:
        raise InputError(f"{path}: the times mix {names[0]} and {names[1]}. Write them in one unit. {TIME_FORM.advice}")
    return names[1]


def _check_speeds(path: Path, velocities: np.ndarray, unit: str, slowest: float) -> None:
    low, high = velocities.min(), velocities.max()
    faults = {
        "impossible": low <= 0,
        "too slow for these traces": high * size_of(unit) <= slowest,
        "too fast": high * size_of(unit) > 1.01 * LIGHT,
        "too wide a range": high > WIDEST_RANGE * low,
    }
    if fault := next(filter(faults.get, faults), None):
        raise InputError(
            f"{path}: velocities run from {low:g} to {high:g} {unit}, which is {fault}. "
            f"Check the numbers, their unit and their order. {TIME_FORM.advice}"
        )


def _sorted(where: str, pairs: np.ndarray, *, any_order: bool) -> np.ndarray:
    """One function's (2, picks) times and velocities, sorted, and with each pick once."""
    times, velocities = ordered = np.unique(pairs, axis=1)
    several, steps = "If these are several functions, give each its CMP number.", np.diff(pairs[0])
    if not np.diff(times).all():
        raise InputError(
            f"{where}: the time {times[np.diff(times).argmin()]:g} has two velocities. Keep one. {several}"
        )
    # Rows in any order are accepted if they make one rising curve, which functions that were run together do not.
    if (steps < 0).any() and (not any_order or ((steps > 0).any() and (np.diff(velocities) < 0).any())):
        earlier, later = pairs[0, np.argmax(steps < 0) :][:2]
        raise InputError(f"{where}: the time {later:g} follows {earlier:g}. Correct or sort them. {several}")
    if times[-1] <= 0 < len(times) - 1:
        raise InputError(f"{where}: the times are negative. Give them as positive downwards.")
    return ordered


@dataclass(frozen=True, eq=False)
class VelocityFile:
    """A file's picks as it writes them. The record that they are for settles any unit that it does not state.

    Attributes:
        path: the file.
        kind: its format, in words.
        picks: each CMP's (2, picks) times and velocities. A file that has no CMP numbers has one function, under 0.
        units: of time and of velocity, where they are stated.
        one_way: whether the times are one-way.
    """

    path: Path
    kind: str
    picks: dict[int, np.ndarray]
    units: tuple[str | None, str | None]
    one_way: bool

    def functions(self, record: Record) -> tuple[dict[int, Profile], str]:
        """The functions by CMP number in the record's units, and a note of what was understood."""
        times, velocities = np.hstack(list(self.picks.values()))
        if record.frame.feet and not self.units[1]:
            raise InputError(
                f"{self.path} states no unit, and the survey is in feet, so the velocities may be in ft/s or in m/s. "
                "Say which in a heading, or in a comment such as: # velocity in ft/s"
            )
        second = RADAR_TIME if record.frame.radar else 1.0
        time = self.units[0] or _time_unit(self.path, times, record)
        speed = self.units[1] or ("m/us" if record.frame.radar else "m/s")
        _check_speeds(self.path, velocities, speed, record.length / record.end / second if record.end > 0 else 0)
        ticks = second / size_of(time) / (1 + self.one_way)  # the file's units in one of the record's
        found = {
            cmp: Profile(tuple(t / ticks), tuple(v * size_of(speed) * second)) for cmp, (t, v) in self.picks.items()
        }
        changes = np.unique(times[times > 0]) / ticks
        if len(times) > len(found) and not (changes[-1] * SURELY_SMALLER > record.end > changes[0] / LONGEST):
            message = "The times in %s run to %g %s, and the record ends at %g. Check their unit."
            log.warning(message, self.path, changes[-1], "us" if record.frame.radar else "s", record.end)
        ways = "one" if self.one_way else "two"
        assumed = [" (assumed)" * (not unit) for unit in self.units]
        return found, (
            f"Read {self.path} as {self.kind}: {counted(list(found))}, with {ways}-way times "
            f"of {times.min():g} to {times.max():g} {time}{assumed[0]} and RMS velocities of {velocities.min():g} to "
            f"{velocities.max():g} {speed}{assumed[1]}."
        )


def open_velocities(path: Path) -> VelocityFile:
    """What a velocity file's text says. Its format is recognised from its content."""
    lines = read_lines(path)
    cards = read_cards(path, lines)
    listed = cards or read_sunmo(path, lines)
    table = listed or read_table(path, lines, TIME_FORM)
    time, velocity = axis_column(table, ("time", "one-way time")), velocity_column(table, ("RMS velocity",))
    times, velocities, units = table.numbers(time), table.numbers(velocity), (table.unit(time), table.unit(velocity))
    picks = functions_of(path, cmp_numbers(table), times, velocities)
    by_order = (cards and not units[0]) or not table.headings
    if (
        by_order
        and times.min() > 0 < velocities.min()
        and velocities.max() / velocities.min() > TURNED * times.max() / times.min()
    ):
        raise InputError(f"{path}: it is not clear which column is the time and which the velocity. {TIME_FORM.advice}")
    picks = {
        cmp: _sorted(f"{path}{f', CMP {cmp}' * bool(cmp)}", own, any_order=not listed) for cmp, own in picks.items()
    }
    kind = (
        "VFUNC cards"
        if cards
        else "sunmo parameters"
        if listed
        else "a table" + " with no headings" * (not table.headings)
    )
    return VelocityFile(path, kind, picks, units, time == "one-way time")


def read_velocities(path: Path, record: Record) -> dict[int, Profile]:
    """A file's RMS velocities against two-way time, by CMP number or else under 0. What was understood is logged."""
    functions, understood = open_velocities(path).functions(record)
    log.info("%s", understood)
    return functions


def open_guide(path: Place) -> PendingGuide:
    """The velocity guide in a file."""
    file = open_velocities(Path(path))

    def for_survey(survey: Survey) -> tuple[Profile | GuidePicks, str]:
        record = Record.of(survey.time.end, float(survey.offset[survey.live].max()), 0, survey.frame)
        functions, note = file.functions(record)
        picks = tuple(
            (cmp, *pick) for cmp, one in functions.items() for pick in zip(one.times, one.values, strict=True)
        )
        return picks if len(functions) > 1 else functions.popitem()[1], note

    return PendingGuide(for_survey)
