"""Geometry from SPS files (Shell Processing Support, revisions 0 and 2.1): points, and their relations."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.geometry.placement import Placement
from jaxcrs.io.geometry.records import Records, listing, rows_of, span
from jaxcrs.io.tables.text import read_text
from jaxcrs.io.tables.units import LENGTHS

KINDS = {"S": "source points", "R": "receiver points", "X": "relations"}  # by the first letter of a line
SUFFIX = re.compile(r"\.[srx](ps|\d*)$", re.IGNORECASE)  # as in .s, .r, .x; .sps, .rps, .xps; and .s01, .r01, .x01
# The first and last column of each field, from 1, by revision.
MAP = {"x": (47, 55), "y": (56, 65), "elevation": (66, 71)}
POINT_COLUMNS = {
    "2.1": {"line": (2, 11), "point": (12, 21), "index": (24, 24), "code": (25, 26), "static": (27, 30),
            "depth": (31, 34), "uphole": (39, 40), **MAP},
    "0": {"line": (2, 17), "point": (18, 25), "index": (26, 26), "code": (27, 28), "static": (29, 32),
          "depth": (33, 36), "uphole": (41, 42), **MAP},
}  # fmt: skip
KILLED, MARKER = "KL", "PM"  # the codes of a point that is not to be used, and of a permanent marker
RELATION_COLUMNS = {
    "2.1": {
        "tape": (2, 7), "record": (8, 15), "line": (18, 27), "point": (28, 37), "index": (38, 38),
        "first_channel": (39, 43), "last_channel": (44, 48), "channel_step": (49, 49),
        "receiver_line": (50, 59), "first_point": (60, 69), "last_point": (70, 79), "receiver_index": (80, 80),
    },
    "0": {
        "tape": (2, 7), "record": (8, 11), "line": (14, 29), "point": (30, 37), "index": (38, 38),
        "first_channel": (39, 42), "last_channel": (43, 46), "channel_step": (47, 47),
        "receiver_line": (48, 63), "first_point": (64, 71), "last_point": (72, 79), "receiver_index": (80, 80),
    },
}  # fmt: skip
DEFAULTS = dict.fromkeys(("static", "depth", "uphole"), 0.0) | {
    "index": 1.0,
    "receiver_index": 1.0,
    "channel_step": 1.0,
    "elevation": np.nan,
}  # of fields left blank

LAP = 1e9  # more than any record number
Card = tuple[Path, int, str]  # a line of a file, with its number


def sps_set(named: list[Path]) -> list[Path]:
    """The files named or, for one alone, the files of the same name beside it that make up its set."""
    if len(named) > 1 or not SUFFIX.search(named[0].name):
        return named
    stem, rest = named[0].stem.lower(), named[0].suffix[2:].lower()
    wanted = [f"{stem}.{kind.lower()}{rest}" for kind in KINDS]
    return sorted(path for path in named[0].parent.iterdir() if path.name.lower() in wanted)


def _cards(paths: list[Path]) -> dict[str, list[Card]]:
    """The lines of the files, by their kind. Those of kind H are the headers."""
    cards: dict[str, list[Card]] = {kind: [] for kind in (*KINDS, "H")}
    for path in paths:
        for number, text in enumerate(map(str.lstrip, read_text(path).split("\n")), 1):
            if text[:1] in cards and not (text[0] in "SR" and MARKER in (text[24:26], text[26:28])):
                cards[text[0]].append((path, number, text))
    if lacking := [f"{what} (lines that begin with {kind})" for kind, what in KINDS.items() if not cards[kind]]:
        raise InputError(
            f"--sps: there are no {lacking[0]} in {', '.join(path.name for path in paths)}. "
            "Name all three files, with commas between them."
        )
    return cards


def _fields(cards: list[Card], columns: dict[str, tuple[int, int]], lines: dict[str, int]) -> dict[str, np.ndarray]:
    """The fields of some lines as numbers. Line names are numbered in ``lines``, which gains any new ones."""

    def value(card: Card, name: str) -> float:
        first, last = columns[name]
        text = card[2][first - 1 : last].strip()
        if name == "code":
            return text == KILLED
        if name.endswith(("line", "tape")):
            return lines.setdefault(str(float(text)) if re.fullmatch(r"-?\d+\.?\d*", text) else text, len(lines))
        if not text and name in DEFAULTS:
            return DEFAULTS[name]
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)", text):
            raise InputError(
                f"{card[0]}, line {card[1]}: the {name.replace('_', ' ')} in columns {first}-{last} is {text!r}, not a "
                "number. SPS has fixed columns: export the file again as revision 2.1."
            )
        return float(text)

    return {name: np.array([value(card, name) for card in cards], float) for name in columns}


def _key(line: np.ndarray, point: np.ndarray, index: np.ndarray) -> np.ndarray:
    """One sortable value for a station's line, point number and index, which counts the times that it was moved."""
    return 10 * line + index.clip(min=1) + 1j * np.round(point, 2)


@dataclass(frozen=True)
class _Tables:
    """The fields of the source points, the receiver points and the relations."""

    revision: str
    source: dict[str, np.ndarray]
    receiver: dict[str, np.ndarray]
    relation: dict[str, np.ndarray]


def _tables(cards: dict[str, list[Card]]) -> _Tables:
    """Read the lines by the revision that they state or, as that is often absent or stale, by the other."""
    stated = next((text for _, _, text in cards["H"] if text.startswith("H00")), "2.1")
    errors = []
    for revision in ("2.1", "0") if re.search(r"2\.1", stated) else ("0", "2.1"):
        lines: dict[str, int] = {}
        try:
            source, receiver = (_fields(cards[kind], POINT_COLUMNS[revision], lines) for kind in "SR")
            return _Tables(revision, source, receiver, _fields(cards["X"], RELATION_COLUMNS[revision], lines))
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _point_rows(points: dict[str, np.ndarray], cards: list[Card], wanted: np.ndarray) -> np.ndarray:
    """The row of each wanted station, or -1. A station that is listed twice must be in one place."""
    listed, position = _key(points["line"], points["point"], points["index"]), points["x"] + 1j * points["y"]
    first = rows_of(listed, listed)
    if (moved := position != position[first]).any():
        (path, number, _), earlier = cards[moved.argmax()], cards[first[moved.argmax()]][1]
        raise InputError(f"{path}: lines {earlier} and {number} put one point in two places. Keep one.")
    return rows_of(listed, wanted)


def _laps(record: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each row, in how many lower groups its record number occurs."""
    pairs, member = np.unique(record + 1j * group, return_inverse=True)
    return np.asarray(np.arange(len(pairs)) - np.searchsorted(pairs.real, pairs.real))[member]


def _relation_rows(relation: dict[str, np.ndarray], cards: list[Card], placement: Placement) -> np.ndarray:
    """The relation that holds each trace's record and channel, or -1."""
    record, first, last = (relation[name] for name in ("record", "first_channel", "last_channel"))
    # Record numbers may start again on each tape. The input's nth record of a number is then that of the nth tape.
    record, wanted = record + LAP * _laps(record, relation["tape"]), placement.record.astype(float)
    if (record >= LAP).any():
        wanted += LAP * _laps(wanted, np.cumsum(np.diff(wanted, prepend=np.nan) != 0))
    step = relation["channel_step"].clip(min=1)
    used = np.flatnonzero(np.isin(record, wanted))
    counts = (np.abs(last - first) // step + 1).astype(int)[used]
    row = np.repeat(used, counts)
    rank = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    listed = record[row] + 1j * (first[row] + rank * (step * np.sign(last - first))[row])
    earlier = row[rows_of(listed, listed)]
    if (differs := np.logical_or.reduce([values[row] != values[earlier] for values in relation.values()])).any():
        (path, number, _), other = cards[row[differs.argmax()]], cards[earlier[differs.argmax()]][1]
        raise InputError(
            f"{path}: lines {other} and {number} are for the same record and channel, and differ. Keep one."
        )
    found = rows_of(listed, wanted + 1j * placement.channel)
    if (found < 0).all():
        raise InputError(
            f"{cards[0][0]} lists channels {span(listed.imag)}, and the input has {span(placement.channel)}. "
            "Check that they are of one survey, or name the channels' bytes with --header channel=BYTE."
        )
    return np.where(found >= 0, row[found], -1)


def _units(headers: list[Card], default: str) -> str:
    """The unit of the map grid, from its factor to metres in header H201, or else from its name in H20."""
    for _, _, text in headers:
        if text.startswith("H201") and (factor := re.search(r"\d*\.\d+", text[4:])):
            if not (known := [unit for unit in ("m", "ft") if abs(float(factor[0]) / LENGTHS[unit] - 1) < 1e-4]):
                raise InputError(
                    f"--sps: the grid's unit is {factor[0]} m (H201). Convert the files to metres or feet."
                )
            return known[0]
    said = " ".join(text[4:] for _, _, text in headers if re.match(r"H20[ 0\D]", text)).upper()
    return "ft" if re.search(r"F[EO]+T|\bFT", said) else "m" if re.search(r"MET|\bM\b", said) else default


def place_by_sps(paths: list[Path], records: Records, units: str, notes: list[str]) -> Placement:
    """Place traces by a set of SPS files. ``units`` are those of lengths if the files state none."""
    cards = _cards(paths)
    tables, name = _tables(cards), cards["X"][0][0].name
    placement = Placement(records.matching(tables.relation["record"], name, notes), records.channel)
    rows = _relation_rows(tables.relation, cards["X"], placement)
    unlisted, own = rows < 0, {field: values[rows] for field, values in tables.relation.items()}
    placement.missing[f"are not in {name} (of records {listing(placement.record[unlisted])})"] = unlisted
    channels = own["last_channel"] - own["first_channel"]
    share = (placement.channel - own["first_channel"]) / np.where(channels, channels, 1)
    point = own["first_point"] + share * (own["last_point"] - own["first_point"])
    wanted = {
        "source": (tables.source, "S", _key(own["line"], own["point"], own["index"])),
        "receiver": (tables.receiver, "R", _key(own["receiver_line"], point, own["receiver_index"])),
    }
    placement.units = _units(cards["H"], "ft" if units == "ft" else "m")
    for end, (points, kind, keys) in wanted.items():
        at = _point_rows(points, cards[kind], keys)
        absent = (at < 0) & ~unlisted
        what = f"have a {end} that is not in {cards[kind][0][0].name} (points {listing(keys.imag[absent])})"
        placement.missing[what] = absent
        placement.missing[f"have a {end} that is coded {KILLED}"] = (points["code"][at] > 0) & ~unlisted & ~absent
        times = {f"{end}_{name}": points[name][at] / 1e3 for name in ("static", "uphole") if points[name].any()}
        placement.times |= times
        if end == "source" and points["depth"].any():
            placement.depth = points["depth"][at] * placement.length
        placement.positions[end] = (points["x"] + 1j * points["y"])[at]
        if not np.isnan(points["elevation"]).all():
            placement.elevations[end] = points["elevation"][at] * placement.length
    notes.append(
        f"The SPS files were read as revision {tables.revision}, in {placement.units}: "
        + ", ".join(f"{len(cards[kind]):,} {what}" for kind, what in KINDS.items())
        + "."
    )
    return placement
