"""Kinds of table, and what their headings mean."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jaxcrs.io.tables.units import Measure, is_unit, words_of

OTHER = "other"  # the name of the columns that only resemble a wanted one, such as "Vrms error"
# Where only spaces part the headings, these words belong to the next one, and those to the last.
BEFORE = re.compile(
    r"(?i)(one|two)(-?way)?|way|travel|rms|nmo|stacking|interval|average|measured|first|field|[ps]-wave"
)
AFTER = re.compile(r"(?i)[(\[].*|in|per|no\.?|number|id|#")


class Meaning(NamedTuple):
    """A column's name, and how certain its heading is: the lower, the more certain."""

    rank: tuple[int, int]
    name: str


@dataclass(frozen=True)
class Form:
    """A kind of table.

    Attributes:
        rules: each is a column's name, and patterns that must all match whole words of its heading. The first rule that
            fits gives a heading's meaning. Of two headings with one meaning, that of the earlier rule is used.
        measures: for the columns that have a unit, the words for them in a remark, and what they measure.
        unheaded: the columns of a table with no headings, by their number.
        example: headings that are understood, for a refusal to show.
    """

    rules: tuple[tuple[str, ...], ...]
    measures: Mapping[str, tuple[str, Measure]]
    unheaded: Mapping[int, tuple[str, ...]]
    example: str

    @property
    def advice(self) -> str:
        """How to head such a table."""
        return f"Head the columns, as in: {self.example}."

    def meaning(self, heading: str) -> Meaning | None:
        """What a heading names, or None if it is no wanted column."""
        words = words_of(heading) or "no" * (heading == "#")
        for rank, (name, *patterns) in enumerate(self.rules):
            if all(re.search(rf"\b({pattern})\b", words) for pattern in patterns):
                return None if name == OTHER else Meaning((rank, len(words.split())), name)
        return None


def spaced_headings(text: str) -> list[list[str]]:
    """The ways to part headings that only spaces separate, the surest first. "Two-way time (ms)" may be one."""
    tokens = re.findall(r"[(\[][^)\]]*[)\]]|\"[^\"]*\"|[^\s(\[]+", text)
    ways = [re.split(r"\s{2,}(?![\s(\[])|\t", text.strip())]
    if all(map(is_unit, tokens)):
        return [tokens]
    for qualified in (True, False):
        joined: list[str] = []
        for before, token in zip(["", *tokens], tokens, strict=False):
            if joined and (AFTER.fullmatch(token) or is_unit(token) or (qualified and BEFORE.fullmatch(before))):
                joined[-1] += f" {token}"
            else:
                joined.append(token)
        ways.append(joined)
    return ways
