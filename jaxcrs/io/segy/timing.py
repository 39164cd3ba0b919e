"""The time axis of some files, from headers that may be missing or disagree."""

import re

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.segy.headers import SCALARS, scale_factor
from jaxcrs.io.segy.layout import MAX_SAMPLES
from jaxcrs.io.segy.tracefile import FileScan, TraceFile

# Seconds in one unit of the headers' interval, by --time-unit. For radar (ps, ns) it is microseconds, not seconds.
TICKS = {None: 1e-6, "us": 1e-6, "ps": 1e-6, "ns": 1e-3}


def _usual(interval: float) -> bool:
    """Whether this is a customary sample interval, in microseconds."""
    return interval % 250 == 0 or interval in (10, 20, 25, 40, 50, 100, 125, 200)


def file_interval(file: TraceFile, scan: FileScan, reading: Reading, notes: list[str]) -> float:
    """A file's sample interval, s."""
    if reading.interval:
        return reading.interval
    if reading.time_unit is None and re.search(r"\bGPR\b|\bRADAR\b|PICOSEC|NANOSEC", file.layout.text.upper()):
        raise InputError(
            f"{file.path}: the text header speaks of radar, whose interval is seldom in microseconds. "
            "Give --time-unit ps, ns or us."
        )
    values, counts = np.unique(scan.columns["interval"][scan.columns["interval"] > 0], return_counts=True)
    declared = file.layout.interval
    own = float(values[counts.argmax()]) if values.size else 0
    if values.size > 1 and _usual(float(values[np.argsort(counts)[-2]])) and np.sort(counts)[-2] > 0.02 * counts.sum():
        raise InputError(
            f"{file.path}: the traces have different sample intervals ({values[:4].tolist()}). "
            "Resample them to one, or give the true one with --interval."
        )
    found = {value for value in (declared, 0 if file.layout.exact_interval else own) if value}
    if own % 1 and abs(own - declared) < 1:  # a trace header's extension holds what the binary header has rounded
        found = {own}
    if len(found) == 2:
        found = {value for value in found if _usual(value)} or found
        if len(found) == 2:
            raise InputError(
                f"{file.path}: the binary header gives an interval of {declared:g} and the trace headers {own:g} "
                "microseconds. Give the true one in seconds with --interval."
            )
        notes.append(
            f"The binary header gives an interval of {declared:g} and the trace headers {own:g}; "
            f"{min(found):g} was trusted, as the other is no usual interval."
        )
    if not found:
        raise InputError(
            f"{file.path}: no header gives the sample interval. Give it in seconds, such as --interval 0.004."
        )
    # The field is read as unsigned, so a negative interval shows as 65536 minus its size.
    if min(found) > 32767 and not _usual(min(found)) and _usual(65536 - min(found)) and not file.layout.exact_interval:
        raise InputError(
            f"{file.path}: the sample interval is negative ({min(found) - 65536:g}). "
            "Give the true one in seconds with --interval."
        )
    if min(found) < 10 and reading.time_unit is None and file.layout.kind != "SEG-2":
        raise InputError(
            f"{file.path}: an interval of {min(found):g} microseconds is more likely in another unit. "
            "Give it in seconds with --interval, or confirm it with --time-unit us."
        )
    return round(found.pop() * TICKS[reading.time_unit], 15)


def common_interval(files: list[TraceFile], scans: list[FileScan], reading: Reading, notes: list[str]) -> float:
    """The sample interval of some files, s, which must be the same in all."""
    steps = {file_interval(file, scan, reading, notes): file.path for file, scan in zip(files, scans, strict=True)}
    if len(steps) > 1:
        raise InputError(
            f"The sample intervals differ: {', '.join(f'{step:g} s in {path}' for step, path in steps.items())}. "
            "Resample the files to one, or name only those of one interval."
        )
    return next(iter(steps))


def time_units(file: TraceFile, scan: FileScan, reading: Reading) -> np.ndarray:
    """Seconds in one count of each trace's time words. The time scalar (bytes 215-216) does not apply in SU."""
    scalar = scan.columns["time_scalar"].astype(int)
    scaled = file.layout.kind == "SEG-Y" and np.isin(np.abs(scalar), SCALARS).all()
    return scale_factor(scalar * scaled) * 1e3 * TICKS[reading.time_unit]


def file_delays(file: TraceFile, scan: FileScan, reading: Reading) -> np.ndarray:
    """The time of each trace's first sample, s."""
    return np.asarray(np.nan_to_num(scan.columns["delay"]) * time_units(file, scan, reading))


def common_axis(delay: np.ndarray, samples: np.ndarray, step: float, notes: list[str]) -> TimeAxis:
    """The axis that holds every live trace, given each one's delay and sample count."""
    start = float(delay.min())
    count = int(np.ceil(((delay - start) / step + samples).max() - 1e-6))
    if count > min(MAX_SAMPLES, 8 * samples.max()):
        raise InputError(
            f"The traces' delays run from {start:g} to {delay.max():g} s, which would take {count:,} samples; "
            "the limit is eight times a trace's length. "
            "If bytes 109-110 are no delay, name a field that is zero, such as --header delay=113."
        )
    if np.ptp(delay) or np.ptp(samples):
        notes.append(
            f"The traces differ in delay or length, and were laid on one axis of {count:,} samples from {start:g} s."
        )
    return TimeAxis(round(start, 12), step, count)
