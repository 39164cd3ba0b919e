"""Units, as headings and remarks spell them."""

import re
import unicodedata
from typing import Literal

from jaxcrs.core.units import FOOT

Measure = Literal["length", "time", "speed"]

LENGTHS = {
    "m": 1.0,
    "ft": FOOT,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "usft": 1200 / 3937,
    "kft": 1e3 * FOOT,
    "inch": 0.0254,
}
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
SPELLINGS = {
    "m": "met(?:er|re)s?|masl",
    "usft": "ftus|us survey (?:feet|foot|ft)",
    "ft": "feet|foot",
    "km": "kilomet(?:er|re)s?",
    "cm": "centimet(?:er|re)s?",
    "mm": "millimet(?:er|re)s?",
    "inch": "inches",
    "s": "secs?|seconds|(?<=per )second",
    "ms": "msecs?|millisec(?:ond)?s?",
    "us": "\u03bcs|[u\u03bc]secs?|microsec(?:ond)?s?",
    "ns": "nsecs?|nanosec(?:ond)?s?",
    "m s": "mps|ms 1",
    "km s": "km?ps|kms",
    "ft s": "ft?ps|fts|f s",
}
LENGTH, TIME = ("|".join(units) for units in (LENGTHS, TIMES))
SPEED = re.compile(rf"\b({LENGTH}) (?:per )?({TIME})\b(?: 1\b)?")
UNKNOWN = re.compile(r"\b(h|hrs?|hours?|mins?|minutes?|mi|miles?|yds?|yards?|fathoms?|samples?|x?100+|x10|1e\d*)\b")


def words_of(text: str) -> str:
    """A text's words in lower case, with single spaces between them, no accents, and one spelling for each unit."""
    text = unicodedata.normalize("NFD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).replace("(in)", "inch").lower())
    text = " ".join(re.findall(r"[^\W_]+", "".join(char for char in text if not unicodedata.combining(char))))
    for unit, spellings in SPELLINGS.items():
        text = re.sub(rf"\b({spellings})\b", unit, text)
    return text


def size_of(unit: str) -> float:
    """A unit such as "ft", "ms" or "km/s", in metres and seconds."""
    first, _, per = unit.partition("/")
    return (LENGTHS | TIMES)[first] / TIMES.get(per, 1.0)


def is_unit(text: str) -> bool:
    """Whether a text is a unit and nothing else."""
    return bool(re.fullmatch(rf"{LENGTH}|{TIME}|{SPEED.pattern}|deg(rees?)?", words_of(text)))


def heading_unit(heading: str, measure: Measure) -> str | None:
    """The unit that a heading states, if any. Raises ValueError if that is unknown, or is no unit of the measure."""
    words = words_of(heading)
    if measure == "speed" and (speed := SPEED.search(words)) and not UNKNOWN.search(words):
        return f"{speed[1]}/{speed[2]}"
    # The first word is the column's name, as in "h" and "s x", unless it is all that there is.
    rest = words if is_unit(heading) else words.partition(" ")[2]
    found = re.findall(rf"\b({LENGTH}|{TIME})\b", rest)
    if measure == "speed":  # "ms" can only be m/s here, and a length alone is per second
        found = ["m/s" if unit == "ms" else f"{unit}/s" if unit in LENGTHS else "" for unit in found]
    else:
        found = [unit * (unit in (TIMES if measure == "time" else LENGTHS)) for unit in found]
    if UNKNOWN.search(rest) or len(set(found)) > 1 or not all(found):
        raise ValueError(heading)
    return found[0] if found else None


def remarked_units(remark: str, noun: str, measure: Measure) -> set[str]:
    """The units that a title or a comment gives for a quantity, as in "time in ms", but not "sampled at 4 ms"."""
    words = words_of(remark)
    speeds = {
        f"{found[1]}/{found[2]}" for found in SPEED.finditer(words) if not re.search(r"\d $", words[: found.start()])
    }
    if measure == "speed" and speeds:
        return speeds
    units = TIME if measure == "time" else LENGTH
    stated = rf"(?:\b(?:units?|{noun})(?: (?:are|is|in|and|all|{LENGTH}|{TIME}))*? |^(?=\w+$))({units})\b"
    return {unit + "/s" * (measure == "speed") for unit in re.findall(stated, SPEED.sub("speed", words))}
