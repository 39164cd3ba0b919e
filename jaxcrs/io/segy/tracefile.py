"""One SEG-Y or SU file: reading its traces on demand, and scanning its headers and amplitudes in one pass."""

import hashlib
import mmap
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.segy import extension, headers, words
from jaxcrs.io.segy.layout import detect
from jaxcrs.io.segy.samples import (
    FORMATS,
    IBM,
    IEEE,
    INTEGER,
    decode,
    looks_like_ibm,
    looks_like_ieee,
    looks_like_integers,
)
from jaxcrs.survey.survey import root_mean_square

NAMES = {IBM: "IBM", IEEE: "IEEE", INTEGER: "int32"}  # the 4-byte formats, which are often mislabelled as each other
MEASURED = {"rms": float, "checksum": float, "invalid": np.int32, "leading_zeros": np.int32}
READ_BYTES = 4 << 20  # bytes read at a time


@dataclass(frozen=True)
class FileScan:
    """What one pass over a file finds.

    Attributes:
        columns: one value for each trace: the header fields and those in :data:`MEASURED`.
        sha256: the file's hash.
        beyond_headers: whether the columns hold geometry that the file's standard trace headers do not.
        ends_stated: whether sources and receivers are known to have positions, so that zero is one of them.
    """

    columns: dict[str, np.ndarray]
    sha256: str
    beyond_headers: bool = False
    ends_stated: bool = False


def measured(samples: np.ndarray) -> dict[str, np.ndarray]:
    """The :data:`MEASURED` columns of some traces. Samples that are not finite are counted, and set to zero."""
    invalid, count = ~np.isfinite(samples), np.zeros(len(samples), np.int32)
    if invalid.any():
        samples[invalid], count[:] = 0, invalid.sum(1)
    # The checksum, a sum weighted by this ramp, serves to find duplicate traces.
    ramp = np.linspace(0, 1e-3, samples.shape[1], dtype=np.float32)
    return {
        "rms": root_mean_square(samples),
        "checksum": np.einsum("ij,j->i", samples, ramp),
        "invalid": count,
        "leading_zeros": (samples != 0).argmax(1),
    }


class TraceFile:
    """A file of traces. It is open only while it is being read, and never written."""

    def __init__(self, path: Path, reading: Reading | None = None) -> None:
        self.path, self.reading = path, reading or Reading()
        self.layout = layout = detect(path, allow_truncated=self.reading.allow_truncated)
        self.stamp = self._stamp()
        if layout.moved and not self.reading.header:
            try:
                self.reading = replace(self.reading, header=layout.moved)
            except InputError as error:
                raise InputError(
                    f"{path}: its layout stanza is not understood ({error}) Give --header yourself."
                ) from None
            note = f"The layout stanza puts header fields at other bytes, and was followed: {', '.join(layout.moved)}."
            self.layout = layout = replace(layout, notes=(*layout.notes, note))
        if self.reading.sample_format:
            if layout.format not in NAMES:
                raise InputError(
                    f"--sample-format is for 4-byte samples, and {path} is {layout.describe()}. Leave it out."
                )
            codes = {name.lower(): code for code, name in NAMES.items()}
            self.layout = replace(layout, format=codes[self.reading.sample_format])
        elif layout.format in (IBM, IEEE):
            self._check_label()

    def _check_label(self) -> None:
        """Correct the format code if the samples' bit patterns are those of another 4-byte format."""
        layout = self.layout
        raw = self._records(np.unique(np.linspace(0, layout.traces - 1, 16).astype(int)))[:, layout.header :]
        if looks_like_integers(raw, layout.order):
            true = INTEGER
        elif (looks_like_ieee if layout.format == IBM else looks_like_ibm)(raw, layout.order):
            true = IEEE if layout.format == IBM else IBM
        else:
            return
        label, other = NAMES[layout.format], NAMES[true]
        note = f"The samples are labelled {label} but have the bit patterns of {FORMATS[true][2]}s"
        if layout.traces > 1:
            note += f", and were read as {other}. --sample-format {label.lower()} overrides this."
            layout = replace(layout, format=true)
        else:
            note += f". One trace is too little to overrule the label; --sample-format {other.lower()} does."
        self.layout = replace(layout, notes=(*layout.notes, note))

    def _stamp(self) -> tuple[int, int]:
        status = self.path.stat()
        return status.st_size, status.st_mtime_ns

    def _check_unchanged(self) -> None:
        if self._stamp() != self.stamp:
            raise InputError(f"{self.path} changed while it was being read. Run again once it is complete.")

    def _records(self, index: np.ndarray) -> np.ndarray:
        return self._part(index, 0, self.layout.stride, scattered=False)

    def _part(self, index: np.ndarray, first: int, stop: int, *, scattered: bool = True) -> np.ndarray:
        """The bytes from ``first`` to ``stop`` of these traces, which may be ``scattered`` all over the file."""
        self._check_unchanged()
        layout = self.layout
        with self.path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if scattered and hasattr(mmap, "MADV_RANDOM"):  # or the system would read far around every page
            mapped.madvise(mmap.MADV_RANDOM)
        return np.ndarray((layout.traces, layout.stride), np.uint8, mapped, layout.start)[index, first:stop]

    def window(self, index: np.ndarray, first: int, stop: int) -> np.ndarray:
        """``self[index][:, first:stop]``, without reading the other samples."""
        layout, size = self.layout, FORMATS[self.layout.format][0]
        raw = self._part(index, layout.header + size * first, layout.header + size * stop)
        return np.nan_to_num(decode(raw, layout.format, layout.order), posinf=0, neginf=0)

    def fields(self, index: np.ndarray) -> np.ndarray:
        """These traces' named header fields, from the bytes that the reading settings give, without their samples."""
        return self._part(index, 0, headers.SIZE).view(headers.dtype(self.layout.order, self.reading.header or ()))[
            :, 0
        ]

    def _samples(self, records: np.ndarray) -> np.ndarray:
        return decode(records[:, self.layout.header :], self.layout.format, self.layout.order)

    def _decoded(self, index: np.ndarray) -> np.ndarray:
        return self._samples(self._records(index))

    def __getitem__(self, index: np.ndarray) -> np.ndarray:
        """These traces' samples, with zeros for any that are not finite."""
        samples = self._decoded(index)
        invalid = ~np.isfinite(samples)
        if invalid.any():
            samples[invalid] = 0
        return samples

    def headers(self, index: np.ndarray) -> np.ndarray:
        """These traces' (traces, 240) header bytes, big-endian."""
        raw = self._records(index)[:, : headers.SIZE]
        return np.ascontiguousarray(raw if self.layout.order == ">" else raw[:, headers.SWAP])

    def scan(self) -> FileScan:
        """Read the whole file once, to collect its headers, each trace's statistics and its hash."""
        layout, digest = self.layout, hashlib.sha256()
        view = headers.dtype(layout.order, self.reading.header or (), layout.stride)
        columns = {name: np.zeros(layout.traces, view[name].newbyteorder("=")) for name in headers.READ}
        columns |= {name: np.zeros(layout.traces, np.int32) for name in words.SCANNED if name not in columns}
        columns |= {name: np.zeros(layout.traces, kind) for name, kind in MEASURED.items()}
        extended = {name: np.zeros(layout.traces) for name in extension.FIELDS if layout.header > headers.SIZE}
        step = max(READ_BYTES // layout.stride, 1)
        with self.path.open("rb") as file, ThreadPoolExecutor(1) as hasher:
            digest.update(file.read(layout.start))
            for first in range(0, layout.traces, step):
                part = slice(first, min(first + step, layout.traces))
                data = file.read((part.stop - first) * layout.stride)
                hashed = hasher.submit(digest.update, data)
                fields, records = np.frombuffer(data, view), np.frombuffer(data, np.uint8).reshape(-1, layout.stride)
                found = measured(self._samples(records)) | {name: fields[name] for name in headers.READ}
                found |= {name: words.word(records, byte, layout.order) for name, byte in words.EXTRA.items()}
                for name, values in found.items():
                    columns[name][part] = values
                for name, values in extension.extended_values(records, layout.order).items() if extended else ():
                    extended[name][part] = values
                hashed.result()
        for name in headers.moved_fields(self.reading.header or ()) & set(extended):
            extended[name][:] = 0  # the user has said where the true value is
        overridden = bool(extended) and extension.override(columns, extended)
        return FileScan(columns, digest.hexdigest(), overridden or self.reading.header == layout.moved)
