"""A SEG-2 file as a file of traces: its keywords become SEG-Y trace headers, and its samples are descaled."""

import hashlib
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.seg2 import blocks as seg2
from jaxcrs.io.segy import headers, words
from jaxcrs.io.segy.layout import FileLayout
from jaxcrs.io.segy.samples import IEEE
from jaxcrs.io.segy.timing import TICKS
from jaxcrs.io.segy.tracefile import FileScan, TraceFile, measured

UNITS = {"INCH": 0.0254, "CENTIMET": 0.01, "CM": 0.01, "MILLIMET": 0.001, "MM": 0.001}  # metres in each, by its start
FEET = ("FEET", "FOOT", "FT")
# SEG-Y trace identification codes for words in TRACE_TYPE. -1 is SEG-Y's "other", and any word not listed is data.
TRACE_TYPES = {"DEAD": 2, "BREAK": 4, "UPHOLE": 5, "SWEEP": 6, "PILOT": 6, "TEST": -1, "AUX": -1, "TRIGGER": 4}
# The same for the words that name a sensor's component, in any of COMPONENT_KEYWORDS.
COMPONENT_KEYWORDS = ("REGISTRATION_DIRECTION", "COMPONENT", "RECEIVER_COMPONENT", "RECEIVER")
COMPONENTS = {
    r"HYDROPHONE": 11,
    r"Z|V|VERTICAL": 12,
    r"Y|T|N|H2|SH|TRANSVERSE|CROSS ?LINE|NORTH": 13,
    r"X|L|R|E|H1|SV|LONGITUDINAL|RADIAL|IN ?LINE|EAST|HORIZONTAL": 14,
}
PRETRIGGER_AS_DELAY = re.compile(r"SUMMIT[ _]*X", re.IGNORECASE)  # recorders whose DELAY has the wrong sign
RADAR_INTERVAL = 1e-7  # s: data sampled more finely than this are radar or ultrasound


@dataclass(frozen=True)
class Seg2Layout(FileLayout):
    """The layout of a SEG-2 file. ``stored_as`` names its sample formats, and ``samples`` is the longest trace's."""

    stored_as: str = ""

    def describe(self) -> str:
        """The format in a few words."""
        return f"SEG-2, {'big' if self.order == '>' else 'little'}-endian, {self.stored_as}"


def _trace_code(keywords: dict[str, str]) -> int:
    """The SEG-Y trace identification code that a trace's keywords amount to."""
    kind = keywords.get("TRACE_TYPE", "").upper()
    if code := next((code for name, code in TRACE_TYPES.items() if name in kind), 0):
        return code
    for keyword in COMPONENT_KEYWORDS:
        text = keywords.get(keyword, "").upper().replace("_", " ").replace("-", "")
        for pattern, code in COMPONENTS.items() if text else ():
            # RECEIVER is free text, in which a single letter is as likely to be part of a geophone's model name.
            if (match := re.search(rf"\b({pattern})\b", text)) and (
                keyword != "RECEIVER" or len(match[0]) > 2 or match[0] in ("SH", "SV")
            ):
                return code
    return 1


class _Keywords:
    """The keywords of a file's traces, as numbers. A keyword of the file holds for every trace that lacks it."""

    def __init__(self, path: Path, blocks: seg2.Blocks) -> None:
        self.path = path
        self.traces = [blocks.keywords | own for own in blocks.trace_keywords]

    def _values(self, keyword: str, text: str, strict: bool) -> list[float]:
        # Recorders with a continental locale write decimal commas. Beside a decimal point, a comma separates values.
        plain = text.replace(",", " " if "." in text or ", " in text else ".")
        values = []
        for part in plain.split():
            try:
                values.append(float(part))
            except ValueError:
                break
        if all(map(math.isfinite, values)) and (values or not text):
            return values
        if strict:
            raise InputError(
                f"{self.path}: the SEG-2 keyword {keyword} is {text!r}, not a number. Export the record again."
            )
        return []

    def numbers(self, keyword: str, default: float, count: int = 1, *, strict: bool = False) -> np.ndarray:
        """(count, traces) values of a keyword. Text that is no number is an error if ``strict``, else is ignored."""
        texts = [keywords.get(keyword, "") for keywords in self.traces]
        parsed = {text: (self._values(keyword, text, strict) + [default] * count)[:count] for text in set(texts)}
        return np.array([parsed[text] for text in texts], float).T

    def whole(self, keyword: str) -> np.ndarray:
        """A keyword that numbers something, for each trace. It is zero where it is absent or fits no header word."""
        values = np.rint(self.numbers(keyword, 0)[0])
        return np.where(np.abs(values) < words.LARGEST_WORD, values, 0).astype(np.int32)


class Seg2File(TraceFile):
    """A SEG-2 file. Samples are multiplied by DESCALING_FACTOR and POLARITY, and divided by STACK."""

    def __init__(self, path: Path, reading: Reading | None = None) -> None:
        self.path, self.reading = path, reading or Reading()
        self.stamp = self._stamp()
        for flag, given in (("--sample-format", self.reading.sample_format), ("--header", self.reading.header)):
            if given:
                raise InputError(f"{flag} is for SEG-Y and SU, and {path} is SEG-2. Leave it out.")
        blocks = seg2.read_blocks(path)
        notes = self._check_whole(blocks)
        self._traces, keywords = blocks.traces, _Keywords(path, blocks)
        stack = np.maximum(keywords.whole("STACK"), 1)
        descaling = keywords.numbers("DESCALING_FACTOR", 1, strict=True)[0]
        backwards = keywords.numbers("POLARITY", 1)[0] < 0
        notes += ["Traces whose SEG-2 POLARITY is -1 were reversed."] * bool(backwards.any())
        self._gain = np.where(descaling == 0, 1, descaling) / stack * np.where(backwards, -1, 1)
        units = blocks.keywords.get("UNITS", keywords.traces[0].get("UNITS", "")).upper()
        self._columns = self._fields(keywords, units) | {"vertical_stack": stack}
        located = [np.isfinite(keywords.numbers(f"{end}_LOCATION", np.nan)[0]) for end in ("SOURCE", "RECEIVER")]
        self._ends_stated = all(map(np.any, located))
        self._columns["unplaced"] = ~(located[0] & located[1])
        if PRETRIGGER_AS_DELAY.search(blocks.keywords.get("INSTRUMENT", "")) and (self._columns["delay"] > 0).any():
            self._columns["delay"] = -np.abs(self._columns["delay"])
            notes.append(
                "A Summit X recorder writes the time before the trigger as a positive DELAY, so its sign was reversed. "
                "A delay column in --source-table overrides this."
            )
        self.layout = Seg2Layout(
            "SEG-2",
            blocks.order,
            IEEE,
            start=0,
            samples=max(trace.samples for trace in self._traces),
            traces=len(self._traces),
            interval=self._interval(keywords),
            exact_interval=True,
            feet=units.startswith(FEET),
            text="".join(f"{key} {' '.join(text.split())}"[:80].ljust(80) for key, text in blocks.keywords.items()),
            notes=tuple(notes),
            stored_as=" and ".join(sorted({seg2.FORMATS[trace.format][1] for trace in self._traces})),
        )

    def _check_whole(self, blocks: seg2.Blocks) -> list[str]:
        """Refuse a file that was cut short, unless that is allowed. Returns any note on it."""
        fact = f"{self.path} is truncated: it holds {len(blocks.traces):,} whole traces of {blocks.declared:,} (SEG-2)."
        if len(blocks.traces) < blocks.declared and not (blocks.traces and self.reading.allow_truncated):
            allow = ", or pass --allow-truncated to use the whole traces" * bool(blocks.traces)
            raise InputError(f"{fact} Copy it again{allow}.")
        if not any(trace.samples for trace in blocks.traces):
            raise InputError(f"{self.path} has SEG-2 headers but no traces. Export the record again, or move it away.")
        return [fact] * (len(blocks.traces) < blocks.declared)

    @property
    def _tick(self) -> float:
        """Seconds in the unit that a SEG-Y header's interval would have under ``--time-unit``."""
        return TICKS[self.reading.time_unit] * (1e-6 if self.reading.radar else 1)

    def _interval(self, keywords: _Keywords) -> float:
        """The sample interval of the data traces, in the unit of a SEG-Y header. It is zero if none is given."""
        if self.reading.interval:
            return 0
        intervals = keywords.numbers("SAMPLE_INTERVAL", 0, strict=True)[0]
        data = (self._columns["code"] == 1) | (self._columns["code"] > 10)
        found = np.unique(intervals[(intervals > 0) & (data | ~data.any())]).tolist()
        if len(found) > 1:
            raise InputError(
                f"{self.path}: the traces have different sample intervals ({found[:4]} s). "
                "Resample them to one, or give the true one with --interval."
            )
        if found and found[0] < RADAR_INTERVAL and not self.reading.radar:
            raise InputError(
                f"{self.path}: a sample interval of {found[0]:g} s is that of radar or ultrasound. "
                "Give --time-unit ps, so that times are in microseconds."
            )
        if found and found[0] >= 0.5:
            raise InputError(
                f"{self.path}: SAMPLE_INTERVAL is {found[0]:g}, which cannot be in seconds as SEG-2 asks. "
                "Give the true one in seconds with --interval."
            )
        return round(found[0] / self._tick, 6) if found else 0

    def _fields(self, keywords: _Keywords, units: str) -> dict[str, np.ndarray]:
        """The SEG-Y fields that the keywords give, unrounded and with scalars of one."""
        count = len(keywords.traces)
        channel = keywords.whole("CHANNEL_NUMBER")
        fields = {
            "shot": keywords.whole("SHOT_SEQUENCE_NUMBER"),
            # A recorder made of several boxes may number the channels of each from 1.
            "channel": channel if len(np.unique(channel[channel > 0])) == count else np.arange(1, count + 1),
            "source_point": keywords.whole("SOURCE_STATION_NUMBER"),
            "station": keywords.whole("RECEIVER_STATION_NUMBER"),
            "cdp": keywords.whole("CDP_NUMBER"),
            "code": np.array([_trace_code(own) for own in keywords.traces]),
            "delay": keywords.numbers("DELAY", 0, strict=True)[0] / (1e3 * self._tick),
        }
        length = next((metres for name, metres in UNITS.items() if units.startswith(name)), 1.0)
        for end in ("source", "receiver"):
            x, y, z = length * keywords.numbers(f"{end.upper()}_LOCATION", 0, 3)
            if end == "receiver" and not z.any():
                z = length * keywords.numbers("DATUM", 0)[0]
            fields |= {f"{end}_x": x, f"{end}_y": y, f"{end}_elevation": z}
        return fields

    def _decoded(self, index: np.ndarray) -> np.ndarray:
        self._check_unchanged()
        samples = np.zeros((len(index), self.layout.samples), np.float32)
        with self.path.open("rb") as file, np.errstate(over="ignore", under="ignore", invalid="ignore"):
            for row, number in zip(samples, index, strict=True):
                trace = self._traces[number]
                file.seek(trace.start)
                row[: trace.samples] = trace.decode(file.read(trace.size), self.layout.order) * self._gain[number]
        return samples

    def window(self, index: np.ndarray, first: int, stop: int) -> np.ndarray:
        """These traces' samples from ``first`` to ``stop``."""
        return self[index][:, first:stop]

    def fields(self, index: np.ndarray) -> np.ndarray:
        """These traces' named header fields."""
        return headers.fields_of(self.headers(index))

    def headers(self, index: np.ndarray) -> np.ndarray:
        """These traces' keywords as (traces, 240) big-endian SEG-Y header bytes. The survey adds the geometry."""
        columns, header = self._columns, np.zeros((len(index), headers.SIZE), np.uint8)
        values = {name: columns[name][index] for name in ("shot", "channel", "cdp", "code")}
        # A time that does not fit its 16 bits is left as zero. Outputs take theirs from the time axis.
        times = {"delay": columns["delay"][index], "interval": self.layout.interval, "samples": self.layout.samples}
        values |= {name: np.where(np.abs(value) < 2**15, value, 0) for name, value in times.items()}
        words.word(header, words.SOURCE_POINT)[:] = columns["source_point"][index]
        words.word(header, words.VERTICAL_STACK)[:] = np.minimum(columns["vertical_stack"][index], 2**15 - 1)
        return headers.set_fields(header, values | {"sequence": np.asarray(index) + 1})

    def scan(self) -> FileScan:
        """Read the whole file once, to collect its fields, each trace's statistics and its hash."""
        count = self.layout.traces
        parts = [measured(self._decoded(part)) for part in np.array_split(np.arange(count), count // 256 + 1)]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        columns |= {name: self._columns.get(name, np.zeros(count, np.int16)) for name in words.SCANNED}
        with self.path.open("rb") as file:
            return FileScan(columns, hashlib.file_digest(file, "sha256").hexdigest(), True, self._ends_stated)
