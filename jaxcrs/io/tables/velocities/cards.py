"""VFUNC and HANDVEL cards: a card with a CMP number, and then pairs of time and velocity."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.tables.delimited import Line, is_number, to_number
from jaxcrs.io.tables.velocities.lines import decimal_marks, unexpected
from jaxcrs.io.tables.velocities.picks import (
    OWN_CARDS,
    REVERSED_ORDER,
    Interpretation,
    each_that_works,
    written_functions,
)
from jaxcrs.io.tables.velocities.wording import Units, stated_units
from jaxcrs.survey.frame import Frame

CARD = re.compile(r"[\s\"',;]*(VFUNC|HANDVEL)(?![a-z])", re.IGNORECASE)
PAIRS_ON_A_LINE = 4
OWN_TITLE = re.compile(r" (NMO velocity of coherent events|Migration velocity): time in ms, velocity in m/s")


def _is_card(line: Line) -> bool:
    return not line.comment and bool(CARD.match(line.text))


def is_vfunc(lines: list[Line]) -> bool:
    """Whether these are the lines of a file of cards."""
    return any(map(_is_card, lines))


def _cards(path: Path, lines: list[Line], separators: str) -> dict[int, list[str]]:
    """The numbers of each CMP's function, as text."""
    functions: dict[int, list[str]] = {}
    numbers: list[str] | None = None
    for line in lines:
        words = re.findall(f"[^{separators}]+", CARD.sub("", line.text, 1) if _is_card(line) else line.text)
        if _is_card(line):
            if not words or not re.fullmatch(r"-?\d{1,9}([.,]0*)?", words[0]):
                raise unexpected(path, line, "a CMP number on the card", "Write it as in: VFUNC 100.")
            if len(words) == 2:
                raise unexpected(path, line, "one CMP number", "Cards by inline and crossline are not read.")
            if (cmp := int(re.split("[.,]", words.pop(0))[0])) in functions:
                raise InputError(f"{path}, line {line.number}: CMP {cmp} has a second function. Keep one for each.")
            numbers = functions[cmp] = []
        if not all(map(is_number, words)):
            raise unexpected(path, line, "pairs of time and velocity", "Correct it, or begin it with * as a comment.")
        if numbers is None:
            raise unexpected(path, line, "a card before the first pairs", "Add one, as in: VFUNC 100.")
        numbers += words
    if odd := [cmp for cmp, numbers in functions.items() if len(numbers) % 2 or not numbers]:
        raise InputError(f"{path}: VFUNC {odd[0]} does not hold whole pairs of time and velocity. Complete them.")
    return functions


def _picks(path: Path, lines: list[Line], separators: str, units: Units, kind: str) -> list[Interpretation]:
    functions, readings = _cards(path, lines, separators), []
    for mark in decimal_marks([word for words in functions.values() for word in words], path):
        values = {cmp: [to_number(word, mark) or 0.0 for word in words] for cmp, words in functions.items()}
        rows = [(cmp, *pair) for cmp, v in values.items() for pair in zip(v[::2], v[1::2], strict=True)]
        usual = mark == "." and not any("," in line.text for line in lines)
        picks = Interpretation(rows, units, kind, ordered=True, usual=usual)
        readings.append(replace(picks, guessed_columns=not units.time and picks.steepness > REVERSED_ORDER))
    return readings


def vfunc_picks(path: Path, lines: list[Line]) -> list[Interpretation]:
    """The ways to read a file of cards. A comma may part two numbers, or be within one."""
    first = next(line.number for line in lines if _is_card(line))

    def is_remark(line: Line) -> bool:
        is_title = line.number < first and re.search(r"[^\W\d]", line.text)
        return bool(line.comment or is_title or re.fullmatch(r"\W*(END|EOF)\W*", line.text, re.IGNORECASE))

    units = stated_units(path, (line.text for line in lines if is_remark(line)))
    kind = OWN_CARDS if OWN_TITLE.match(lines[0].text) else "VFUNC cards"
    cards = [line for line in lines if not is_remark(line)]
    ways = [r"\s;|\"',", *[r"\s;|\"'"] * any(re.search(r"\d,\d", line.text) for line in cards)]
    return each_that_works(partial(_picks, path, cards, separators, units, kind) for separators in ways)


def format_vfunc(functions: Mapping[int, tuple[np.ndarray, np.ndarray]], title: str, frame: Frame) -> str:
    """VFUNC cards, from times (s) and velocities (m/s) by CMP number."""
    lines = [f"* {title}: " + ("time in ns, velocity in m/us" if frame.radar else "time in ms, velocity in m/s")]
    for cmp, picks in written_functions(functions, 1e3, 1).items():
        pairs = [f" {time:>7} {velocity:>7}" for time, velocity in picks]
        lines.append(f"VFUNC   {cmp:8d}")
        lines += ["".join(pairs[k : k + PAIRS_ON_A_LINE]) for k in range(0, len(pairs), PAIRS_ON_A_LINE)]
    return "\n".join(lines) + "\n"
