"""The columns of a table of velocities, against time or against depth."""

import re
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.tables.headings import OTHER, Form
from jaxcrs.io.tables.table import SEMICOLONS, Table
from jaxcrs.io.tables.units import LENGTH, SPEED, TIME, Measure, words_of

VELOCITY = r"v\d*|vels?|velo|velocity|velocities|speed|vp|geschwindigkeit|vitesses?|velocidade?|velocita"
_TIME = r"t0?|times?|traveltime|tnmo|tmig|timems|zeit|laufzeit|temps|tiempo|tempo"


def _kind(name: str, words: str) -> tuple[tuple[str, ...], ...]:
    """The rules for a kind of velocity, as in "RMS velocity", "Vrms", "rmsvel" and "RMS"."""
    return (name, VELOCITY, words), (name, f"(v|vel)({words})|({words})(v|vel|velocity)|^({words})(?=$| ({LENGTH}))")


RULES = (
    (OTHER, "errors?|err|std|sigma|uncertainty|min|max|diff|difference|delta|dt|gradient|ratio|slowness|transit"),
    (OTHER, "thickness|semblance|vp vs|time interval|interval time|water|weathering|replacement|source|receiver"),
    ("shear velocity", "vs|vsh|shear|s wave|s velocity"),
    *_kind("interval velocity", "int|interval|dix|inst|instantaneous|sonic|layer|formation"),
    *_kind("average velocity", "a|avg|ave|av|average|mean"),
    *_kind("RMS velocity", "rms|nmo|stack|stacking|stk|root mean square"),
    ("P velocity", "vp|p wave|p velocity|compressional"),
    ("velocity", f"{VELOCITY}|vmig"),
    ("one-way time", "owt|(one|1) ?way"),
    ("time", "twtt?|(two|2) ?way"),
    ("time", _TIME),
    ("depth", "tvd(ss|sd)?|vertical depth"),
    ("depth", "z|depths?|md|tiefe|teufe|profondeur|profundidade?"),
    ("CMP", "c[dm]p(no)?|ensemble|bin"),
    *((name, words) for name, words in (("inline", "inline|iline|il"), ("crossline", "crossline|xline|xl"))),
    *((name, words) for name, words in (("x", "x|easting|distance"), ("y", "y|northing"))),
    ("place", "sp|shot|shotpoint|station|line|location|position|trace|well"),
    ("velocity", f"^{SPEED.pattern}$"),
    ("time", f"^({TIME})$"),
    ("depth", f"^({LENGTH})$"),
)
KINDS = ("RMS velocity", "interval velocity", "P velocity", "average velocity", "shear velocity")
MEASURES: dict[str, tuple[str, Measure]] = {
    **dict.fromkeys(("time", "one-way time"), ("times?|twt|owt", "time")),
    **dict.fromkeys(("velocity", *KINDS), ("velocity|velocities", "speed")),
    "depth": ("depths?", "length"),
}
PLACES = ("inline", "crossline", "x", "y", "place")


def _form(axis: str, example: str) -> Form:
    return Form(RULES, MEASURES, {2: (axis, "velocity"), 3: ("CMP", axis, "velocity")}, example)


TIME_FORM, DEPTH_FORM = _form("time", "CMP, TWT (ms), Vrms (m/s)"), _form("depth", "CMP, Depth (m), Vint (m/s)")


def velocity_column(table: Table, wanted: tuple[str, ...]) -> str:
    """The name of the column that holds one of the ``wanted`` kinds of velocity, the first by preference."""
    if name := next((name for name in wanted if name in table.places), None):
        return name
    if "velocity" in table.places:  # of no stated kind, unless a remark says
        said = {name: text for text in table.remarks for name in _remarked(table.form, text)}
    else:
        said = {name: table.heading(name) for name in table.places}
    if not said.keys() & set(wanted) and (kind := next((kind for kind in KINDS if kind in said), None)):
        raise InputError(
            f"{table.path} holds {kind[:-1]}ies ({said[kind].strip()[:60]!r}), and {wanted[0][:-1]}ies are needed. "
            f"Convert them, or correct the heading. {table.form.advice}"
        )
    if "velocity" not in table.places:
        raise InputError(
            f"{table.path} has no column of velocity among {', '.join(table.unused([]))}. {table.form.advice}"
        )
    return "velocity"


def _remarked(form: Form, remark: str) -> list[str]:
    """The quantities that the phrases of a title or a comment name."""
    phrases = [
        phrase for phrase in re.split(r"[,;\t]", remark) if not re.search(r"(?i)(sampl\w+|c[dm]p) interval", phrase)
    ]
    return [meaning.name for phrase in phrases if (meaning := form.meaning(phrase))]


def axis_column(table: Table, wanted: tuple[str, ...]) -> str:
    """The name of the column of times or of depths, whichever is ``wanted``."""
    name = next((name for name in wanted if name in table.places), None)
    other, words = ("depth", "depths?|tvd") if "time" in wanted else ("time", "times?|twt")
    said = [words_of(text) for text in table.remarks if not table.headings]
    against = [text for text in said if re.search(rf"(?<!water )\b({words})\b(?! \d)", text) and wanted[0] not in text]
    if against or (name is None and any(other in column for column in table.places)):
        raise InputError(f"{table.path} gives velocity against {other}. Convert it to velocity against {wanted[0]}.")
    if name is None:
        raise InputError(
            f"{table.path} has no column of {wanted[0]} among {', '.join(table.unused([]))}. {table.form.advice}"
        )
    one_way = "one-way time" in wanted and any("one-way time" in _remarked(table.form, text) for text in table.remarks)
    stated = bool(table.headings) and re.search(r"twt|two|2", words_of(table.heading(name)))
    if one_way and not stated:
        table.places["one-way time"] = table.places[name]
        return "one-way time"
    return name


def cmp_numbers(table: Table) -> np.ndarray:
    """Each row's CMP number, or NaN if there are none. Functions that only other columns tell apart are refused."""
    cmps = table.numbers("CMP", whole=True, gaps=True) if "CMP" in table.places else np.array(table.labels)
    # The number may stand on a function's first row only.
    cmps = cmps[np.maximum.accumulate(np.where(np.isnan(cmps), 0, np.arange(len(cmps))))]
    if np.isnan(cmps[0]) and not np.isnan(cmps[-1]):
        raise InputError(f"{table.path}, line {table.rows[0].line} has no CMP number. Fill it in.")
    # With no headings, "1 500 2000" may hold thousands, and a first column that never repeats is no CMP number.
    rows = np.unique(cmps, return_counts=True)[1]
    doubtful = rows.min() < 2 or cmps.max() < 10 if table.form is TIME_FORM else rows.max() < 2 < len(rows)
    if "CMP" in table.places and not table.headings and doubtful:
        raise InputError(
            f"{table.path} has three columns, and the first is not surely of CMP numbers. "
            f"{table.form.advice} {SEMICOLONS}"
        )
    for name in (name for name in PLACES if name in table.places):
        places = {(cmp, cell) for cmp, cell in zip(np.nan_to_num(cmps), table.cells(name), strict=True) if cell}
        if len(places) > len({cmp for cmp, _ in places}):
            raise InputError(
                f"{table.path} has functions at several values of {table.heading(name)!r}. "
                "Give each function its own number in a column headed CMP."
            )
    return cmps


def functions_of(path: Path, cmps: np.ndarray, axis: np.ndarray, values: np.ndarray) -> dict[int, np.ndarray]:
    """Each CMP's (2, picks) times or depths and velocities, in the order of the rows. With no CMPs, one under 0."""
    if not (np.abs(np.r_[axis, values, np.nan_to_num(cmps)]) < 1e12).all():
        raise InputError(f"{path} holds a number that is undefined or far too large. Correct it.")
    order = np.argsort(cmps := np.nan_to_num(cmps), kind="stable")
    numbers, starts = np.unique(cmps[order], return_index=True)
    return dict(zip(map(int, numbers), np.split(np.array([axis, values])[:, order], starts[1:], 1), strict=True))


def counted(cmps: list[int]) -> str:
    """How many functions there are, and where, in words."""
    return f"{len(cmps):,} functions at CMPs {cmps[0]} to {cmps[-1]}" if len(cmps) > 1 else "one function"
