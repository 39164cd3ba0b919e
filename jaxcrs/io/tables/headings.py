"""What the headings of a source or receiver table mean, however they are spelt."""

import re
from dataclasses import dataclass

from jaxcrs.core.units import FOOT

LENGTHS = {"m": 1.0, "ft": FOOT, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "usft": 1200 / 3937}  # metres in each
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}  # seconds in each
_UNIT_SPELLINGS = {
    "m": "m|met(er|re)s?|masl|mamsl",
    "ft": "ft|feet|foot",
    "usft": "usft|ftus",
    "km": "km|kilomet(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "in": "inch(es)?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millisec(ond)?s?",
    "us": "us|\u03bcs|usecs?|microsec(ond)?s?",
    "ns": "ns|nanosec(ond)?s?",
    "degrees": "deg|degrees?|dd",
}
# Each column's spellings, without spaces. Where a table has several, the first listed is used.
_SHARED = {
    "x": "x easting east utme sx gx rx xs xr xg distance dist inlinedistance chainage position pos location loc",
    "y": "y northing north utmn sy gy ry ys yr yg",
    "longitude": "longitude lon long lng",
    "latitude": "latitude lat",
    "elevation": "elevation elev z selev gelev sz gz rz zs zr zg height altitude alt ele topography topo h",
    "polarity": "polarity pol sign",
    "delay": "delay delrt delaytime recordingdelay delayrecordingtime triggerdelay timedelay",
}
SPELLINGS = {
    "source": {
        "record": "record fieldrecord ffid fldr fieldfile ffn shotrecord rec shot source src shotpoint sp",
        "file": "filename file",
        "station": "station stn sta stat peg flag",
        **_SHARED,
    },
    "receiver": {
        "channel": "channel chan ch chn tracf trace",
        "station": "station stn sta stat peg flag receiver geophone phone rcv rec recv group sensor hydrophone point",
        "record": "record fieldrecord ffid fldr shot",
        **_SHARED,
    },
}
_STATION, _CHANNEL = "(station|stat|stn|sta|peg|receiver|recv|rcv|rec|geophone|phone|group)", "(channel|chan|ch)"
FIRST_STATION = re.compile(
    f"(first|1st|start|from)(live|active)?({_STATION}|{_CHANNEL}){_STATION}?|"
    f"{_CHANNEL}1{_STATION}|{_STATION}(of|at)?(first{_CHANNEL}|{_CHANNEL}1)"
)
COUNTING = ("number", "num", "no", "nr", "id", "index", "idx")  # words that add nothing to a heading such as "shot no."
# Words that add nothing beside another, as in "source x coordinate".
_ENDS = {
    "source": ("source", "shot", "src", "sou", "sp", "s"),
    "receiver": ("receiver", "geophone", "rec", "rcv", "recv", "group", "station", "sensor", "r", "g"),
}
_FILLERS = ("coordinate", "coord", "position", "pos", "location", "loc", "utm", "local", "surface", "in", "asl", "of")


@dataclass(frozen=True)
class Heading:
    """A column's meaning, the rank of its spelling (lower is more certain), and its unit if it states one."""

    name: str
    rank: int
    unit: str | None = None


def unit_of(text: str) -> str | None:
    """The unit that a word names, if it names one."""
    text = text.strip("()[]{}. ").lower()
    return next((unit for unit, pattern in _UNIT_SPELLINGS.items() if re.fullmatch(pattern, text)), None)


def heading_of(cell: str, end: str) -> Heading | None:
    """The meaning of a heading in the table of an ``end``, source or receiver. None if it has none."""
    name, bracketed = re.fullmatch(r"([^(\[]*)(.*)", cell, re.DOTALL).groups()  # type: ignore[union-attr]
    parts = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    remarks = re.findall(r"[^\W_]+", bracketed.lower())
    unit = "in" if remarks == ["in"] else next(filter(None, map(unit_of, remarks)), None)
    if len(parts) > 1 and unit_of(parts[-1]):
        unit = unit_of(parts.pop())
    plain = [part for part in parts if part not in COUNTING]
    short = [part for part in plain if part not in _FILLERS]
    spellings = ["".join(words) for words in (parts, plain, short)]
    spellings += ["".join(part for part in words if part not in _ENDS[end]) for words in (plain, short)]
    # Words that were run together, as in "shotno" and "sourcex".
    affixes = "|".join(word for word in (*COUNTING, *_FILLERS, *_ENDS[end]) if len(word) > 1)
    spellings.append(re.sub(f"(?<=.)({affixes})$", "", spellings[0]))
    spellings.append(re.sub(f"^({affixes})", "", spellings[0]))
    if end == "source" and FIRST_STATION.fullmatch(spellings[1]):
        return Heading("first_station", int("station" not in spellings[1]))
    for spelling in spellings:
        for column, known in SPELLINGS[end].items():
            if spelling in known.split():
                return Heading(column, known.split().index(spelling), unit)
    if parts and not plain:  # a bare "no." or "id" numbers the rows, unless another column does
        return Heading("number", 0)
    return None
