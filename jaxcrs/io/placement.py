"""Geometry from outside the headers, and the headers that carry it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jaxcrs.io import headers, words
from jaxcrs.survey.frame import Frame

ENDS = ("source", "receiver")


@dataclass
class Placement:
    """What tables, SPS files or a layout say of each trace. Whatever they leave out comes from the headers.

    Attributes:
        record: field record numbers.
        channel: channel numbers.
        missing: the traces that they do not list, by the words for that in a note.
        positions: complex positions in ``units``, by end: source or receiver.
        units: m, ft or degrees.
        elevations: elevations in metres, by end.
        polarity: 1, or -1 for a trace to reverse.
        delay: the time of the first sample, with NaN where the header's holds.
        files: the files that were read, each with the name of the setting that gave it.
    """

    record: np.ndarray
    channel: np.ndarray
    missing: dict[str, np.ndarray] = field(default_factory=dict)
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    units: str | None = None
    elevations: dict[str, np.ndarray] = field(default_factory=dict)
    polarity: np.ndarray | None = None
    delay: np.ndarray | None = None
    files: list[tuple[str, Path]] = field(default_factory=list)

    @property
    def unlisted(self) -> np.ndarray:
        """Which traces have no place."""
        return np.logical_or.reduce([np.zeros(len(self.record), bool), *self.missing.values()])


class PlacedHeaders:
    """Puts a survey's geometry into its traces' headers, so that a copy of them needs no tables.

    ``elevation`` is (traces, 2), in metres. ``old_length`` is the metres in a unit of the headers' own depths.
    """

    def __init__(
        self,
        placement: Placement,
        frame: Frame,
        source: np.ndarray,
        receiver: np.ndarray,
        elevation: np.ndarray,
        old_length: float,
    ) -> None:
        self.record, self.channel, self.unlisted = placement.record, placement.channel, placement.unlisted
        self.frame, self.source, self.receiver = frame, source, receiver
        self.elevation, self.old_length = elevation / frame.length, old_length
        written = frame.written().from_metres(np.concatenate([source, receiver]))
        self.scalar = words.fitting_scalar(np.concatenate([written.real, written.imag]))
        self.new_heights = bool(placement.elevations) or old_length != frame.length
        self.height_scalar = max(words.fitting_scalar(self.elevation), -1000)

    def __call__(self, index: np.ndarray, header: np.ndarray) -> np.ndarray:
        """Change these traces' (traces, 240) header bytes. A trace that has no place is marked dead."""
        source, receiver, old = self.source[index], self.receiver[index], headers.fields_of(header)
        values = words.coordinate_words(
            self.frame, self.scalar, source=source, receiver=receiver, cdp=(source + receiver) / 2
        )
        auxiliary = (old["code"] > 2) & (old["code"] < 11)
        values |= {
            "shot": self.record[index],
            "channel": self.channel[index],
            "offset": words.signed_offset(receiver - source) / self.frame.length,
            "code": np.where(self.unlisted[index] & ~auxiliary, 2, old["code"]),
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
