"""VFUNC and HANDVEL cards, and the parameters of Seismic Unix's `sunmo`: reading them as tables, and writing them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.tables.cells import Row, is_number, to_number, unexpected
from jaxcrs.io.tables.table import SUMMARY, Table
from jaxcrs.io.tables.velocity_tables import TIME_FORM
from jaxcrs.survey.frame import Frame

CARD = re.compile(r"(?i)[\s\"',;]*(VFUNC|HANDVEL)(?![a-z])")
PAIRS_ON_A_LINE = 4
# `sustolt` takes the same lists as tmig and vmig. A list may go on after a comma, even on the next line.
PARAMETER = re.compile(r"(?i)\b(cdp|tnmo|vnmo|tmig|vmig)\s*=\s*((?:[^\s,=]+\s*,\s*(?=[\d.+-]))*[^\s=]*)")


def _as_table(path: Path, rows: list[Row], remarks: list[str]) -> Table:
    places = {"CMP": 0, "time": 1, "velocity": 2}
    return Table(path, TIME_FORM, rows, places, headings=list(places), remarks=remarks)


def read_cards(path: Path, lines: list[Row]) -> Table | None:
    """The picks on cards, each a CMP number and then pairs of time and velocity. None if the file has no card."""
    first = next((line.line for line in lines if not line.comment and CARD.match(line.text)), None)
    if first is None:
        return None
    functions, remarks = dict[int, list[tuple[Row, str]]](), []
    for line in lines:
        if line.comment or (line.line < first and re.search(r"[^\W\d]", line.text)) or SUMMARY.match(line.text):
            remarks.append(line.text)
            continue
        words = re.findall(r"[^\s,;\"']+", CARD.sub("", line.text, 1))
        if CARD.match(line.text):
            if not words or len(words) == 2 or not re.fullmatch(r"-?\d{1,9}(\.0*)?", words[0]):
                raise unexpected(path, line, "one CMP number, as in VFUNC 100, and no inline and crossline")
            if (cmp := int(float(words.pop(0)))) in functions:
                raise InputError(f"{path}, line {line.line}: CMP {cmp} has a second function. Keep one for each.")
            functions[cmp] = []
        if not functions or not all(to_number(word, ".") is not None and not re.match(r"0\d", word) for word in words):
            raise unexpected(path, line, "a card, and then pairs of time and velocity with no commas within them")
        functions[cmp] += [(line, word) for word in words]
    if odd := [cmp for cmp, numbers in functions.items() if len(numbers) % 2 or not numbers]:
        raise InputError(f"{path}: VFUNC {odd[0]} does not hold whole pairs of time and velocity. Complete them.")
    rows = [
        line._replace(cells=[str(cmp), time, velocity])
        for cmp, numbers in functions.items()
        for (line, time), (_, velocity) in zip(numbers[::2], numbers[1::2], strict=True)
    ]
    return _as_table(path, rows, remarks)


def read_sunmo(path: Path, lines: list[Row]) -> Table | None:
    """The picks of a parameter file, whose times are in seconds unless a comment says otherwise. None if it is none."""
    text = re.sub(r"[\\\"']", " ", "\n".join(line.text for line in lines if not line.comment))
    if not re.search(r"(?i)\b[tv](nmo|mig)\s*=", text):
        return None
    lists: dict[str, list[list[str]]] = {"c": [], "t": [], "v": []}
    for match in PARAMETER.finditer(text):
        words = [word.strip() for word in match[2].rstrip(",;").split(",")]
        if not all(map(is_number, words)) or re.compile(r"\s+[\d.]+(\s|,|$)").match(text, match.end()):
            raise InputError(
                f"{path}: {match[0][:60]!r} does not begin a list of numbers with commas, as tnmo=0,0.5,1 is."
            )
        lists[match[1][0].lower()].append(words)
    cmps, velocities = [cmp for listed in lists["c"] for cmp in listed] or ["0"], lists["v"]
    times = lists["t"] or [["0"]] * len(velocities)
    if not len(cmps) == len(set(cmps)) == len(times) == len(velocities):
        raise InputError(
            f"{path} has {len(lists['t'])} lists of times and {len(velocities)} of velocities, for "
            f"{len(set(cmps)) if lists['c'] else 'no'} CMPs. Give cdp= with one tnmo= and one vnmo= for each."
        )
    rows = []
    for number, (cmp, t, v) in enumerate(zip(cmps, times, velocities, strict=True), 1):
        if len(t) != len(v):
            raise InputError(f"{path}: function {number} has {len(t)} times and {len(v)} velocities. Give as many.")
        rows += [lines[0]._replace(cells=[cmp, *pair]) for pair in zip(t, v, strict=True)]
    table = _as_table(path, rows, [line.text for line in lines if line.comment])
    return table if table.unit("time") else replace(table, headings=["CMP", "time (s)", "velocity"])


def _written(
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


def format_vfunc(functions: Mapping[int, tuple[np.ndarray, np.ndarray]], title: str, frame: Frame) -> str:
    """VFUNC cards, from times (s) and velocities (m/s) by CMP number."""
    lines = [f"* {title}: " + ("time in ns, velocity in m/us" if frame.radar else "time in ms, velocity in m/s")]
    for cmp, picks in _written(functions, 1e3, 1).items():
        pairs = [f" {time:>7} {velocity:>7}" for time, velocity in picks]
        lines.append(f"VFUNC   {cmp:8d}")
        lines += ["".join(pairs[k : k + PAIRS_ON_A_LINE]) for k in range(0, len(pairs), PAIRS_ON_A_LINE)]
    return "\n".join(lines) + "\n"


def format_sunmo(functions: Mapping[int, tuple[np.ndarray, np.ndarray]], title: str, frame: Frame) -> str:
    """A file for `sunmo par=`, from times (s) and velocities (m/s) by CMP number.

    Lengths are in the unit of the input's offsets. Seismic Unix skips the words of the title, as they have no "=".
    """
    time, length = "us" if frame.radar else "s", "ft" if frame.feet else "m"
    lines = [f"# {title}: time in {time}, velocity in {length}/{time}"]
    written = _written(functions, 1, 1 / frame.length)
    lines += ["cdp=" + ",".join(map(str, written))] * bool(written)
    for picks in written.values():
        lines += [
            f"{name}={','.join(values)}"
            for name, values in zip(("tnmo", "vnmo"), zip(*picks, strict=True), strict=True)
        ]
    return "\n".join(lines) + "\n"
