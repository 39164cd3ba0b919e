"""Velocity functions as text: two columns, or VFUNC cards."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.core.units import FOOT
from jaxcrs.errors import InputError
from jaxcrs.io.text import read_text

LATEST_SECONDS = 30  # if a function has a time above this, its times are taken to be milliseconds
WIDEST_RANGE = 20  # the largest accepted ratio of a function's highest velocity to its lowest
NUMBER = re.compile(r"[+-]?(\d{1,20}(\.\d*)?|\.\d+)([eE][+-]?0?\d{1,2})?")
# A comment starts at #, or at * in the first column. A spreadsheet's #VALUE! or ##### is a bad cell, not a comment.
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+\s*[,;\t])|^\s*\*")


def _cells(line: str) -> list[str]:
    """Split a row into cells. If anything but commas separates them, a comma is a decimal mark."""
    line = line.strip()
    if '"' in line and not re.search(r"[;\t|]", line) and "," in re.sub(r'"[^"]*"', "", line):
        cells = next(csv.reader([line], skipinitialspace=True))
    elif re.search(r"[;\t|]", line):
        cells = re.split(r"[;\t|]", line)
    elif re.search(r"[^,\s]\s+[^,\s]", line) and not re.search(r",\s|\s,", line):
        cells = line.split()
    else:
        cells = line.split(",")
    cells = [cell.strip().strip("\"'").strip().rstrip(",").replace(",", ".") for cell in cells]
    return [cell for cell in cells if cell]


def _function(path: Path, pairs: list[tuple[float, float]], milliseconds: bool | None, factor: float) -> Profile:
    """A checked velocity function from (time, velocity) pairs. ``factor`` converts the velocities to m/s."""
    times, velocities = np.array(sorted(set(pairs))).T
    velocities *= factor
    if not velocities.min() >= 10 or velocities.max() > min(1e5, WIDEST_RANGE * velocities.min()):
        raise InputError(
            f"{path}: velocities run from {velocities.min():g} to {velocities.max():g}. "
            "Give time, then velocity in m/s with no thousands separator."
        )
    if milliseconds is None:
        milliseconds = bool(times.max() > LATEST_SECONDS)
        if milliseconds and ((times > 0) & (times < 10) & (times % 1 > 0)).any():
            raise InputError(
                f"{path}: the times mix seconds and milliseconds, or have thousands separators. "
                "Write plain numbers in one unit."
            )
    if not np.diff(times).all():
        raise InputError(f"{path}: the time {times[1:][np.diff(times) == 0][0]:g} has two velocities. Keep one.")
    return Profile(tuple(times / (1e3 if milliseconds else 1)), tuple(velocities))


def _vfunc(path: Path, lines: list[str]) -> dict[int, Profile]:
    functions: dict[int, list[float]] = {}
    values: list[float] | None = None
    for row, line in enumerate(lines, 1):
        words = [word for word in re.split(r"[\s,;\"]+", line) if word]
        starts = bool(words) and words[0].upper() in ("VFUNC", "HANDVEL")
        if (starts and len(words) < 2) or (
            (starts or values is not None) and not all(map(NUMBER.fullmatch, words[starts:]))
        ):
            raise InputError(
                f"{path}, line {row}: expected 'VFUNC cmp' or time and velocity pairs, but found {line.strip()[:60]!r}."
            )
        if starts:
            if (cmp := round(float(words[1]))) in functions:
                raise InputError(f"{path}, line {row}: CMP {cmp} has a second function. Keep one for each CMP number.")
            values = functions[cmp] = []
        elif values is not None:
            values += map(float, words)
    if odd := [cmp for cmp, values in functions.items() if len(values) % 2 or not values]:
        raise InputError(
            f"{path}: VFUNC {odd[0]} does not hold whole pairs of time and velocity. Use decimal points, not commas."
        )
    milliseconds = max(max(values[::2]) for values in functions.values()) > LATEST_SECONDS
    return {
        cmp: _function(path, list(zip(v[::2], v[1::2], strict=True)), milliseconds, 1.0)
        for cmp, v in sorted(functions.items())
    }


def _is_heading(line: str, cells: list[str]) -> bool:
    """Whether a row is a heading (a title, column names or units), and not a data row with a bad value."""
    if len(cells) == 2 and NUMBER.fullmatch(cells[1]):
        return bool(re.fullmatch(r"(line|cdp|cmp|well|survey)\W*", cells[0], re.IGNORECASE))
    return not re.match(r"[.+-]?\d", cells[0]) and not re.search(r'\d[\s,;|"]+\d[\d.,]*\W*$', line)


def _velocity_first(headings: list[str]) -> bool:
    """Whether the columns are named velocity, then time."""
    rows = (_cells(re.sub(r"[(\[].*?[)\]]", "", heading)) for heading in headings)
    return any(
        len(row) == 2
        and re.search(r"vel|^v(nmo|rms|stack)?(\b|_)", row[0])
        and re.search(r"time|twt|^t0?(\b|_)", row[1])
        for row in rows
    )


def read_velocities(path: Path) -> dict[int, Profile]:
    """The velocity functions of a VFUNC file by CMP number, or a two-column file's one function under number 0."""
    lines = [COMMENT.split(line)[0] for line in read_text(path).split("\n")]
    if any(re.match(r"[\s\"]*(VFUNC|HANDVEL)\b", line, re.IGNORECASE) for line in lines):
        return _vfunc(path, lines)
    pairs, headings = list[tuple[float, float]](), list[str]()
    for row, line in enumerate(lines, 1):
        cells = _cells(line)
        remarks = len(cells) == 2 or (
            len(cells) > 2 and cells[2][0].isalpha() and not re.match(r"(ft|km|ms)\b", cells[2])
        )
        if remarks and all(map(NUMBER.fullmatch, cells[:2])):
            pairs.append((float(cells[0]), float(cells[1])))
        elif cells and not pairs and _is_heading(line, cells):
            headings.append(line.lower())
        elif cells:
            raise InputError(
                f"{path}, line {row}: expected a time and a velocity, but found {line.strip()[:60]!r}. Write two plain "
                "numbers with no thousands separators, and a semicolon between them if they have decimal commas."
            )
    if not pairs:
        raise InputError(f"{path} holds no velocities. Write a time and a velocity on each line, or VFUNC cards.")
    if _velocity_first(headings):
        pairs = [(b, a) for a, b in pairs]
    words = re.sub(r"[^a-z/]+", " ", " ".join(["", *headings, ""]))
    milliseconds = True if re.search(r" (time|twt|t) (in )?(ms |msec|millis)", words) else None
    factor = (
        FOOT if re.search(r" (ft|feet)(/| per | )?s| fps ", words) else 1e3 if re.search(r" km[/ ]?s", words) else 1.0
    )
    return {0: _function(path, pairs, milliseconds, factor)}


def format_vfunc(functions: Mapping[int, tuple[np.ndarray, np.ndarray]], title: str) -> str:
    """VFUNC cards, from times (s) and velocities (m/s) by CMP number."""
    lines = [f"* {title}: time in ms, velocity in m/s"]
    for cmp, (times, velocities) in functions.items():
        pairs = [
            f"{round(1e3 * float(time), 1):>8g}{velocity:8.0f}"
            for time, velocity in zip(times, velocities, strict=True)
        ]
        lines += [f"VFUNC   {cmp:8d}"] * bool(pairs) + ["".join(pairs[k : k + 4]) for k in range(0, len(pairs), 4)]
    return "\n".join(lines) + "\n"
