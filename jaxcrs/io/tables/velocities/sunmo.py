"""Parameter files of Seismic Unix's `sunmo`: a list of CMPs, and lists of times and velocities for each."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.tables.delimited import Line
from jaxcrs.io.tables.velocities.picks import Interpretation, written_functions
from jaxcrs.io.tables.velocities.wording import stated_units
from jaxcrs.survey.frame import Frame

# `sustolt` takes the same lists as tmig and vmig. A list may go on after a comma, even on the next line.
PARAMETER = re.compile(r"\b(cdp|tnmo|vnmo|tmig|vmig)\s*=\s*((?:[^\s,=]+\s*,\s*(?=[\d.+-]))*[^\s=]*)", re.IGNORECASE)


def is_sunmo(lines: list[Line]) -> bool:
    """Whether these are the lines of a parameter file."""
    return any(re.search(r"\b[tv](nmo|mig)\s*=", line.text, re.IGNORECASE) for line in lines if not line.comment)


def _lists(path: Path, text: str) -> dict[str, list[list[float]]]:
    """Each list of CMPs, times and velocities, under the first letter of its name."""
    lists: dict[str, list[list[float]]] = {"c": [], "t": [], "v": []}
    for match in PARAMETER.finditer(text):
        try:
            lists[match[1][0].lower()].append([float(word) for word in match[2].rstrip(",;").split(",")])
        except ValueError:
            raise InputError(
                f"{path}: {match[0][:60]!r} is not a list of numbers. Write it as in tnmo=0,0.5,1."
            ) from None
        if re.match(r"\s+[\d.]+(\s|,|$)", text[match.end() :]):
            raise InputError(f"{path}: the numbers after {match[0][:60]!r} need commas between them.")
    return lists


def sunmo_picks(path: Path, lines: list[Line]) -> list[Interpretation]:
    """The picks of a parameter file. Its times are in seconds, unless a comment says otherwise."""
    text = re.sub(r"[\\\"']", " ", "\n".join(line.text for line in lines if not line.comment))
    lists = _lists(path, text)
    cmps, velocities = [cmp for listed in lists["c"] for cmp in listed] or [0], lists["v"]
    times = lists["t"] or [[0.0]] * len(velocities)
    if not len(cmps) == len(set(cmps)) == len(times) == len(velocities) or not np.isfinite(cmps).all():
        raise InputError(
            f"{path} has {len(lists['t'])} lists of times and {len(velocities)} of velocities, for "
            f"{len(set(cmps)) if lists['c'] else 'no'} CMPs. Give cdp= with one tnmo= and one vnmo= for each."
        )
    rows = []
    for number, (cmp, t, v) in enumerate(zip(cmps, times, velocities, strict=True), 1):
        if len(t) != len(v):
            raise InputError(f"{path}: function {number} has {len(t)} times and {len(v)} velocities. Give as many.")
        rows += [(round(cmp), *pair) for pair in zip(t, v, strict=True)]
    units = stated_units(path, (line.text for line in lines if line.comment))
    return [Interpretation(rows, replace(units, time=units.time or "s"), "sunmo parameters", ordered=True)]


def format_sunmo(functions: Mapping[int, tuple[np.ndarray, np.ndarray]], title: str, frame: Frame) -> str:
    """A file for `sunmo par=`, from times (s) and velocities (m/s) by CMP number.

    Lengths are in the unit of the input's offsets. Seismic Unix skips the words of the title, as they have no "=".
    """
    time, length = "us" if frame.radar else "s", "ft" if frame.feet else "m"
    lines = [f"# {title}: time in {time}, velocity in {length}/{time}"]
    written = written_functions(functions, 1, 1 / frame.length)
    lines += ["cdp=" + ",".join(map(str, written))] * bool(written)
    for picks in written.values():
        lines += [
            f"{name}={','.join(values)}"
            for name, values in zip(("tnmo", "vnmo"), zip(*picks, strict=True), strict=True)
        ]
    return "\n".join(lines) + "\n"
