"""What a velocity file's headings and comments say: which quantities it holds, and in which units."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.io.tables.headings import COUNTING, LENGTHS, TIMES, unit_of

# The words that name each quantity, and those that say which kind of it is meant.
QUANTITIES = {
    "time": "t t0 to time times twt twtt owt tnmo tmig tzero traveltime ttime twotime zeit laufzeit temps tiempo tempo "
    "tijd tid czas время 时间",
    "velocity": "v vel vels velo veloc velocity velocities speed vs vp geschwindigkeit geschw vitesse vitesses "
    "velocidad velocidade velocita snelheid hastighet predkosc скорость 速度",
    "depth": "z depth depths md tvd tvdss tvdsd tvdkb elevation elev thickness tiefe teufe profondeur profundidad "
    "profundidade profondita diepte глубина 深度",
    "cmp": "cdp cmp cdps cmps ensemble bin",
    "place": "sp shot shotpoint station x y easting northing inline iline il xline crossline xl line location position "
    "distance trace well",
    "other": "layer horizon pick offset sample samples eta semblance amplitude dt delta error err std sigma "
    "uncertainty min max diff difference gradient slowness frequency date ratio",
}
KINDS = {
    "RMS": "rms nmo stack stacking stk mig migration moveout root",
    "interval": "int interval intervall intervalle intervalo intervalar intervalica dix inst instantaneous sonic i",
    "average": "avg ave av average mean",
    "one-way": "owt oneway 1way",
    "two-way": "twt twtt twoway 2way",
}
_QUANTITY, _KIND = (
    {word: key for key, words in table.items() for word in words.split()} for table in (QUANTITIES, KINDS)
)
LEADING = (*_KIND, "travel", "zero", "vertical", "picked", "square")  # words that come before "time" or "velocity"
TRAILING = ("in", "per", *COUNTING)
_SHORTHANDS = {"fps": "ft/s", "ftps": "ft/s", "fts": "ft/s", "mps": "m/s", "kps": "km/s", "kmps": "km/s", "kms": "km/s"}
_OTHER_UNITS = {"f": "ft", "kft": "kft", "kilofeet": "kft", "in": "in", "ps": "ps", "nsec": "ns", "\u03bcsec": "us"}
METRES, SECONDS = LENGTHS | {"kft": 1e3 * LENGTHS["ft"]}, TIMES | {"ps": 1e-12}
_WORD = r"[^\W\d_]+"
_RATIO = re.compile(
    rf"(?<![^\W\d_])(?=({_WORD})\.?(?:\s*/\s*|[\s_]per[\s_]|[\s_.*\u00b7\u22c5]+)({_WORD})(\^?\{{?-1)?)"
)


@dataclass(frozen=True)
class Units:
    """The units that a file states, such as "ms" and "ft/s", and whether its times are one-way."""

    time: str | None = None
    velocity: str | None = None
    one_way: bool = False


@dataclass(frozen=True)
class Column:
    """A heading, the key in ``QUANTITIES`` of what it names, the key in ``KINDS`` of its kind, and its unit."""

    heading: str
    quantity: str | None = None
    kind: str | None = None
    unit: str | None = None


def _unit(word: str) -> str:
    return _OTHER_UNITS.get(word) or unit_of(word) or ""


def _plain(text: str) -> str:
    """Lower-case text without accents, with words that were run together parted, and "two-way" as one word."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).lower()
    text = "".join(char for char in unicodedata.normalize("NFD", text) if not unicodedata.combining(char))
    text = re.sub(r"(?<![a-z])(k?m|ft)s\^?\{?-1", r"\1/s", text)
    text = re.sub(r"root[\W_]*mean[\W_]*square", "rms", text)
    return re.sub(r"(one|two|1|2)[\W_]*way", r" \1way ", text)


def _take_speed_units(text: str) -> tuple[list[str], str]:
    """The units of speed in plain text, and the text without them. One that follows a number is not listed."""
    found = []
    for match in reversed(list(_RATIO.finditer(text))):
        start, end = match.start(1), max(match.end(2), match.end(3))
        length, time = _unit(match[1]), _unit(match[2])
        divided = re.search("/|per|-1", text[match.end(1) : match.start(2)] + (match[3] or ""))
        if length in METRES and time in SECONDS and (divided or (time == "s" and length != "in")):
            found += [f"{length}/{time}"] * (not re.search(r"(^|\W)[\d.,]*\d\s*$", text[:start]))
            text = text[:start] + " " * (end - start) + text[end:]
    shorthand = rf"(?<![a-z])({'|'.join(_SHORTHANDS)})(?![a-z])"
    return found + [_SHORTHANDS[word] for word in re.findall(shorthand, text)], re.sub(shorthand, " ", text)


def bare_unit(text: str) -> str | None:
    """The unit of time or of speed that this text is, if it is nothing else."""
    speeds, rest = _take_speed_units(_plain(text))
    if speeds:
        return None if re.search(r"\w", rest) else speeds[0]
    return unit if (unit := _unit(rest.strip("()[]{}. "))) in SECONDS else None


def words_of(text: str) -> list[str]:
    """The words of a heading, with those such as "vrms" and "intvel" parted."""
    kinds = "|".join(_KIND)
    words: list[str] = []
    for word in re.findall(r"[^\W_]+", _plain(text)):
        word = word if word in _QUANTITY else re.sub(r"(?<=\D)\d+$", "", word)
        joined = re.fullmatch(f"(v|vel|velocity)({kinds})|({kinds})(v|vel|velocity|geschwindigkeit)", word)
        joined = joined or re.fullmatch(r"(time|twt|owt)(ms|s|sec|msec|ns|us)|(cdp|cmp)(no|num|number)", word)
        words += filter(None, joined.groups()) if joined else [word]
    return words


def column_of(heading: str) -> Column:
    """What a heading says of its column. One that names several quantities, as a title may, names none."""
    speeds, rest = _take_speed_units(_plain(heading))
    words = words_of(rest)
    named = {
        _QUANTITY[word] for word in words if word in _QUANTITY and (word != "to" or (words[0] == word and not speeds))
    }
    kinds = [kind for kind in KINDS if kind in map(_KIND.get, words)]
    units = [unit for word in words if (unit := _unit(word)) and word != "in"]
    if named & {"time", "velocity"}:
        named -= {"other"} if {"pick", "horizon"} & set(words) else set()
        kinds = ["interval"] if "layer" in words else kinds
        named -= {"other"} if "layer" in words or {"zero", "offset"} <= set(words) else set()
    if "other" in named or ("cmp" in named and len(named) > 1 and "place" in named):
        return Column(heading, "other")
    if not named:
        by_unit = {"time" if unit in SECONDS else "depth" for unit in units}
        named = {"velocity"} if speeds or set(kinds) & {"RMS", "interval", "average"} else by_unit
        named = named or ({"time"} if kinds else set())
    if len(named) != 1:
        return Column(heading)
    (quantity,) = named
    if quantity == "time":
        if "interval" in kinds:
            return Column(heading, "other")
        kind = next((kind for kind in kinds if kind.endswith("way")), None)
        return Column(heading, quantity, kind, next((unit for unit in units if unit in SECONDS), None))
    if quantity == "velocity":
        # Under "velocity", ms can only be m/s, and a length alone is per second.
        loose = ["m/s" if unit == "ms" else f"{unit}/s" for unit in units if unit in ("ms", *METRES)]
        alone = len(units) == 1 and not re.search(r"/|per\b", rest)
        kind = next((kind for kind in ("interval", "average", "RMS") if kind in kinds), None)
        return Column(
            heading, quantity, kind or ("interval" if "vp" in words else None), next(iter(speeds + loose * alone), None)
        )
    return Column(heading, quantity)


def has_unknown_unit(column: Column) -> bool:
    """Whether a heading holds something in the place of a unit that is none, or a factor such as "x 1000"."""
    text = _plain(column.heading)
    if re.search(r"(?<![^\W_])x?(10+|10\^-?\d|1e-?\d)(?![^\W_])", text):
        return True
    remarks = words_of(" ".join(re.findall(r"[(\[].*|/.*", text)))
    return column.unit is None and any(word not in (*_QUANTITY, *LEADING, *TRAILING) for word in remarks)


def _time_units(text: str) -> list[str]:
    """The units of time that plain text gives for times, as opposed to "sampled at 4 ms" or "second pass"."""
    tokens, units = re.findall(r"[^\W_]+|[(\[]", text), []
    for before, word in zip(["", *tokens], tokens, strict=False):
        if (unit := _unit(word)) in SECONDS and not before.isdigit() and word != "second":
            introduced = before in ("(", "[", "in", "unit", "units") or _QUANTITY.get(before) == "time"
            units += [unit] * (introduced or word not in ("s", "us", "ns", "ps"))
    return units


def _only(path: Path, units: set[str], quantity: str) -> str | None:
    if len(units) > 1:
        raise InputError(f"{path} gives {quantity} in {' and in '.join(sorted(units))}. State one unit, and use it.")
    return next(iter(units), None)


def not_rms(path: Path, kind: str, evidence: str) -> InputError:
    """The error for interval or average velocities."""
    return InputError(
        f"{path} holds {kind} velocities ({evidence.strip()[:60]!r}), and RMS or NMO velocities are needed. "
        "Convert them, or head the column Vrms if that is what they are."
    )


def not_time(path: Path, evidence: str) -> InputError:
    """The error for velocities against depth."""
    return InputError(
        f"{path} gives velocity against depth ({evidence.strip()[:60]!r}). "
        "Convert it to RMS velocity against two-way time."
    )


def stated_units(
    path: Path, remarks: Iterable[str], time: Column | None = None, velocity: Column | None = None
) -> Units:
    """The units in a file's headings, or else in its titles and comments.

    Raises:
        InputError: if these say that the file holds anything but RMS velocity against time.
    """
    times, speeds, ways = set[str](), set[str](), set[str]()
    for remark in remarks:
        found, rest = _take_speed_units(_plain(remark))
        words = words_of(rest)
        named, text = set(map(_QUANTITY.get, words)), " ".join(words)
        if "RMS" not in map(_KIND.get, words) and not (velocity and velocity.kind):
            for kind in ("interval", "average"):
                names = "|".join(word for word in KINDS[kind].split() if word != "i")
                if re.search(rf"\b({names}) (v|vel\w*)\b|\b(v|vel\w*|type) ({names})\b(?! \d)", text):
                    raise not_rms(path, kind, remark)
        against_depth = re.search(
            r"(?<!water )(?<!source )(?<!shot )(?<!common )\bdepths?\b(?! (of )?\d| conver| migr)", text
        )
        names_depth = {"depth", "velocity"} <= named and not {"depth", "elevation"} & set(words)
        if (against_depth or names_depth) and "time" not in named and not time:
            raise not_time(path, remark)
        about_units = bool({"unit", "units"} & set(words))
        if found or about_units or "time" in named or bare_unit(remark):
            times |= set(_time_units(rest)) | (SECONDS.keys() & {bare_unit(remark) or ""})
        in_feet = {"ft", "feet", "imperial", "english"} & set(words) and (
            about_units or re.search(r"vel\w* in f", text)
        )
        speeds |= set(found or ["ft/s"] * bool(in_feet))
        ways |= {kind for word in words if (kind := _KIND.get(word, "")).endswith("way")}
    way = time.kind if time and time.kind else _only(path, {f"{way} time" for way in ways}, "times")
    return Units(
        time.unit if time and time.unit else _only(path, times, "times"),
        velocity.unit if velocity and velocity.unit else _only(path, speeds, "velocities"),
        bool(way and way.startswith("one")),
    )
