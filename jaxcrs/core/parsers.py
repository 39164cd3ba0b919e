"""Parsers of settings. Each takes the text that a user types, or the value itself, and checks it."""

import math
import os
import re
from collections.abc import Callable
from typing import Any

from jaxcrs.core.axes import Profile
from jaxcrs.core.units import FOOT
from jaxcrs.errors import InputError, unknown

Parser = Callable[[Any], Any]


def number(low: float = -math.inf, high: float = math.inf, *, above: bool = False, unit: str = "") -> Parser:
    """A parser of numbers from ``low`` (excluded if ``above``) to ``high``. Metres and m/s may be typed in ft."""

    def parse(value: Any) -> float:
        text, factor = str(value).strip().lower(), 1.0
        if unit.startswith("m") and (suffix := re.search(r"\s*(ft|m)(/s)?$", text)):
            text = text[: suffix.start()]
            factor = FOOT if suffix[1] == "ft" else 1.0
        try:
            result = float(text) * factor
        except ValueError:
            raise InputError(
                f"expected a number{' in ' + unit if unit else ''}, written with a decimal point."
            ) from None
        if not (math.isfinite(result) and (low < result if above else low <= result) and result <= high):
            limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
            limits += [f"at most {high:g}"] if high < math.inf else []
            raise InputError(f"it must be {' and '.join(limits) or 'finite'} {unit}".rstrip() + ".")
        return result

    return parse


def integer(low: int, high: int) -> Parser:
    """A whole number from ``low`` to ``high``."""

    def parse(value: Any) -> int:
        result = number(low, high)(value)
        if result != int(result):
            raise InputError("it must be a whole number.")
        return int(result)

    return parse


def switch(value: Any) -> bool:
    """True or false."""
    if not isinstance(value, bool):
        raise InputError("it must be true or false.")
    return value


def choice(*words: str) -> Parser:
    """One of these words."""

    def parse(value: Any) -> str:
        if str(value) not in words:
            raise unknown(str(value), words, "value")
        return str(value)

    return parse


def word_or(word: str, other: Parser) -> Parser:
    """A parser that accepts this word, and passes any other value to ``other``."""
    return lambda value: word if isinstance(value, str) and value.strip() == word else other(value)


def span(element: Parser) -> Parser:
    """A parser of ``LOW:HIGH`` ranges."""

    def parse(value: Any) -> tuple[float, float]:
        parts = list(value) if isinstance(value, list | tuple) else str(value).split(":")
        if len(parts) != 2:
            raise InputError("expected two numbers, as LOW:HIGH.")
        low, high = map(element, parts)
        if low >= high:
            raise InputError("the first number must be below the second.")
        return low, high

    return parse


def series(element: Parser) -> Parser:
    """``A,B,C``, where each may be ``FIRST:LAST:STEP`` with LAST included."""

    def parse(value: Any) -> tuple[float, ...]:
        values: list[float] = []
        for item in value if isinstance(value, list | tuple | range) else str(value).split(","):
            parts = [element(part) for part in str(item).split(":")]
            if len(parts) == 3 and parts[0] <= parts[1] and 0 < parts[2] >= (parts[1] - parts[0]) / 1e4:
                parts = [parts[0] + k * parts[2] for k in range(int((parts[1] - parts[0]) / parts[2] + 1e-9) + 1)]
            elif len(parts) != 1:
                raise InputError("expected A,B,... or FIRST:LAST:STEP, with FIRST <= LAST and at most 10,000 steps.")
            values += parts
        if not values:
            raise InputError("expected at least one value.")
        return tuple(sorted(set(values)))

    return parse


def profile(element: Parser, along: Parser | None = None) -> Parser:
    """A constant, or ``TIME:VALUE`` pairs with commas between them."""

    def parse(value: Any) -> Profile:
        if isinstance(value, Profile):
            return Profile(value.times, tuple(map(element, value.values)))
        if not isinstance(value, list | tuple) and ":" not in str(value):
            return Profile.of(element(value))
        pairs = value if isinstance(value, list | tuple) else [pair.split(":") for pair in value.split(",")]
        if any(not isinstance(pair, list | tuple) or len(pair) != 2 for pair in pairs):
            raise InputError("expected one number, or pairs such as 1.3:30,3.5:150.")
        return Profile(tuple((along or seconds)(pair[0]) for pair in pairs), tuple(element(pair[1]) for pair in pairs))

    return parse


def rows(form: str, *columns: Parser) -> Parser:
    """A parser of rows such as ``A:B:C,A:B:C``, with one parser for each column. ``form`` is shown in errors."""

    def parse(value: Any) -> tuple[tuple[float, ...], ...]:
        items = value if isinstance(value, list | tuple) else str(value).split(",")
        table = [item if isinstance(item, list | tuple) else str(item).split(":") for item in items]
        if not table or any(len(row) != len(columns) for row in table):
            raise InputError(f"expected {form}, or several with commas between them.")
        return tuple(tuple(column(cell) for column, cell in zip(columns, row, strict=True)) for row in table)

    return parse


def is_typed_function(value: Any) -> bool:
    """Whether a velocity is given as numbers, as opposed to the name of a file."""
    return not isinstance(value, os.PathLike) and (
        not isinstance(value, str) or bool(re.fullmatch(r"\d[\d.:,e+\-\sftm/s]*", value))
    )


seconds = number(-100, 100, unit="s")
record_time = number(-1e6, 1e6, unit="s")  # for radar and ultrasound it counts microseconds, which may be many
distance = number(0, 1e6, unit="m")
positive_distance = number(0, 1e6, above=True, unit="m")
speed = number(0, 1e9, above=True, unit="m/s")
