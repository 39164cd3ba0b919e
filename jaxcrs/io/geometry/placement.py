"""Geometry from outside the headers, and the headers that carry it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxcrs.core.units import FOOT
from jaxcrs.io.segy import headers, su_output, words
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.survey import as_columns

ENDS = ("source", "receiver")
CORRECTED = "The polarity and delays of geometry tables are applied."  # a line of an output's text header


@dataclass
class Placement:
    """What tables, SPS files or a layout say of each trace. Whatever they leave out comes from the headers.

    Attributes:
        record: field record numbers.
        channel: channel numbers.
        missing: the traces that they do not list, by the words for that in a note.
        positions: complex positions in ``units``, by end: source or receiver.
        units: m, ft or degrees.
        behind: each receiver's distance behind its source along the line, m, if that is all that places it.
        elevations: elevations in metres, by end, with NaN for any that is not known.
        polarity: 1, or -1 for a trace to reverse.
        delays: by end, with NaN where there is none. A source's is the time of the first sample, in place of the
            header's, and a receiver's is added to that.
        times: uphole times and statics, s, by the names of the header words that they stand for.
        depth: the sources' depths under the surface, m.
        files: the files that were read, each with the name of the setting that gave it.
    """

    record: np.ndarray
    channel: np.ndarray
    missing: dict[str, np.ndarray] = field(default_factory=dict)
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    units: str | None = None
    behind: np.ndarray | None = None
    elevations: dict[str, np.ndarray] = field(default_factory=dict)
    polarity: np.ndarray | None = None
    delays: dict[str, np.ndarray] = field(default_factory=dict)
    times: dict[str, np.ndarray] = field(default_factory=dict)
    depth: np.ndarray | None = None
    files: list[tuple[str, Path]] = field(default_factory=list)

    @property
    def unlisted(self) -> np.ndarray:
        """Which traces have no place."""
        return np.logical_or.reduce([np.zeros(len(self.record), bool), *self.missing.values()])

    @property
    def length(self) -> float:
        """Metres in the unit of the positions, if that is a length."""
        return FOOT if self.units == "ft" else 1.0

    @property
    def corrects(self) -> bool:
        """Whether it changes any samples, by their polarity or their delay."""
        return bool(self.delays) or (self.polarity is not None and bool((self.polarity < 0).any()))

    def delayed(self, delay: np.ndarray) -> np.ndarray:
        """The time of each trace's first sample, given that in its header."""
        own = self.delays.get("source", delay)
        return np.where(np.isnan(own), delay, own) + np.nan_to_num(self.delays.get("receiver", 0.0))

    def heights(
        self, stored: np.ndarray, ends: tuple[np.ndarray, np.ndarray], live: np.ndarray, notes: list[str]
    ) -> np.ndarray:
        """The (traces, 2) source and receiver elevations, m, given those ``stored`` in the headers.

        A station that has none, where others have, takes that of the nearest one. Zero would give it a false static.
        """
        if not self.elevations:
            return stored
        unknown = np.where(stored[live].any(0), stored, np.nan)
        heights = np.column_stack([self.elevations.get(end, unknown[:, k]) for k, end in enumerate(ENDS)])
        known, lacking = (kind & live[:, None] for kind in (~np.isnan(heights), np.isnan(heights)))
        if lacking.any() and known.any() and heights[known].any():
            from scipy.spatial import KDTree

            positions = np.column_stack(ends)
            stations, first = np.unique(positions[known], return_index=True)
            nearest = KDTree(as_columns(stations)).query(as_columns(positions[lacking]))[1]
            heights[lacking] = heights[known][first][nearest]
            which = " and ".join(f"{end}s" for end, some in zip(ENDS, lacking.any(0), strict=True) if some)
            notes.append(f"The {which} that have no elevation were given that of the nearest station.")
        return np.nan_to_num(heights)


class PlacedHeaders:
    """Puts a survey's geometry into its traces' headers, so that a copy of them needs no tables.

    ``elevation`` is (traces, 2), in metres. ``old_length`` is the metres in a unit of the headers' own depths.
    """

    def __init__(
        self,
        placement: Placement,
        frame: Frame,
        ends: tuple[np.ndarray, np.ndarray],
        elevation: np.ndarray,
        auxiliary: np.ndarray,
        old_length: float,
    ) -> None:
        self.record, self.channel, self.dead = placement.record, placement.channel, placement.unlisted & ~auxiliary
        self.frame, (self.source, self.receiver) = frame, ends
        self.elevation, self.old_length = elevation / frame.length, old_length
        written = frame.written().from_metres(np.concatenate(ends)[np.tile(~placement.unlisted, 2)])
        self.scalar = words.fitting_scalar(np.concatenate([written.real, written.imag]))
        self.new_heights = bool(elevation.any()) or old_length != frame.length
        self.height_scalar = words.fitting_scalar(self.elevation)
        self.placed = ~placement.unlisted

    def __call__(self, index: np.ndarray, header: np.ndarray) -> np.ndarray:
        """Change these traces' (traces, 240) header bytes. A trace that has no place is marked dead."""
        source, receiver = (end[index] * self.placed[index] for end in (self.source, self.receiver))
        old = headers.fields_of(header)
        values = words.coordinate_words(
            self.frame, self.scalar, source=source, receiver=receiver, cdp=(source + receiver) / 2
        )
        values |= {
            "shot": self.record[index],
            "channel": self.channel[index],
            "offset": words.signed_offset(receiver - source) / self.frame.length,
            "code": np.where(self.dead[index], 2, old["code"]),
        }
        if self.new_heights:
            unit = headers.scale_factor(self.height_scalar)
            factor = headers.scale_factor(old["elevation_scalar"]) * self.old_length / self.frame.length / unit
            for byte in words.HEIGHTS:
                height = words.word(header, byte)
                height[:] = np.rint(height * factor).clip(-words.LARGEST_WORD, words.LARGEST_WORD)
            values |= {f"{end}_elevation": self.elevation[index, k] / unit for k, end in enumerate(ENDS)}
            values["elevation_scalar"] = self.height_scalar
        return headers.set_fields(header, values)


def is_corrected(file: TraceFile) -> bool:
    """Whether jaxcrs wrote a file with the polarity and the delays of tables applied."""
    if file.layout.kind == "SU":
        return bytes(file.headers(np.zeros(1, int))[0, su_output.MARK]) == su_output.CORRECTED
    return CORRECTED in file.layout.text
