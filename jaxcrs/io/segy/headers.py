"""The trace header: where its fields are, and how to scale them."""

from collections.abc import Mapping
from functools import cache
from itertools import pairwise

import numpy as np
from segyio import TraceField
from segyio.tracefield import keys

from jaxcrs.core.parsers import integer
from jaxcrs.errors import InputError, unknown

SIZE = 240  # bytes in a trace header
FIELDS = {
    "sequence": TraceField.TRACE_SEQUENCE_LINE,
    "shot": TraceField.FieldRecord,
    "channel": TraceField.TraceNumber,
    "cdp": TraceField.CDP,
    "cdp_trace": TraceField.CDP_TRACE,
    "code": TraceField.TraceIdentificationCode,
    "stacked_traces": TraceField.NStackedTraces,
    "offset": TraceField.offset,
    "receiver_elevation": TraceField.ReceiverGroupElevation,
    "source_elevation": TraceField.SourceSurfaceElevation,
    "receiver_datum": TraceField.ReceiverDatumElevation,
    "source_datum": TraceField.SourceDatumElevation,
    "elevation_scalar": TraceField.ElevationScalar,
    "coordinate_scalar": TraceField.SourceGroupScalar,
    "source_x": TraceField.SourceX,
    "source_y": TraceField.SourceY,
    "receiver_x": TraceField.GroupX,
    "receiver_y": TraceField.GroupY,
    "coordinate_units": TraceField.CoordinateUnits,
    "replacement_velocity": TraceField.SubWeatheringVelocity,
    "source_static": TraceField.SourceStaticCorrection,
    "receiver_static": TraceField.GroupStaticCorrection,
    "total_static": TraceField.TotalStaticApplied,
    "delay": TraceField.DelayRecordingTime,
    "samples": TraceField.TRACE_SAMPLE_COUNT,
    "interval": TraceField.TRACE_SAMPLE_INTERVAL,
    "weighting": TraceField.TraceWeightingFactor,
    "cdp_x": TraceField.CDP_X,
    "cdp_y": TraceField.CDP_Y,
    "inline": TraceField.INLINE_3D,
    "crossline": TraceField.CROSSLINE_3D,
    "time_scalar": TraceField.ScalarTraceHeader,
}
WRITTEN_ONLY = (
    "sequence", "cdp_trace", "receiver_datum", "source_datum", "replacement_velocity", "source_static",
    "receiver_static", "total_static", "stacked_traces",
)  # fmt: skip
READ = tuple(name for name in FIELDS if name not in WRITTEN_ONLY)
TYPES = {"int16": "i2", "int32": "i4", "float32": "f4"}
SCALARS = (0, 1, 10, 100, 1000, 10000)  # the magnitudes that SEG-Y allows for a scalar

_starts = [*sorted(set(keys.values())), SIZE + 1]
WIDTHS = {start: end - start for start, end in pairwise(_starts)}  # each field's bytes, by its first byte
SWAP = np.concatenate([np.arange(start + width - 2, start - 2, -1) for start, width in WIDTHS.items()])
"""The order in which to take a header's bytes to change its byte order."""

Word = np.ndarray | complex
"""The value of a header word: one for all traces, or one for each."""


def relocations(value: object) -> tuple[str, ...]:
    """Parse the value of ``--header``: comma-separated ``NAME=BYTE[:TYPE]`` items."""
    items = [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]
    found = tuple(part.strip() for item in items for part in item.split(",") if part.strip())
    dtype(">", found)  # raises if an item is invalid
    return found


def moved_fields(moved: tuple[str, ...]) -> set[str]:
    """The names of the fields in some ``NAME=BYTE[:TYPE]`` items."""
    return {item.partition("=")[0].strip().replace("-", "_") for item in moved}


@cache
def dtype(order: str, moved: tuple[str, ...] = (), stride: int = SIZE) -> np.dtype:
    """A structured dtype for the named fields of headers that are ``stride`` bytes apart.

    ``moved`` lists the fields that are at non-standard bytes, as ``NAME=BYTE[:TYPE]``.
    """
    places = {
        name: (int(byte), "u2" if name in ("samples", "interval") else f"i{WIDTHS[byte]}")
        for name, byte in FIELDS.items()
    }
    for item in moved:
        name, _, place = item.partition("=")
        name = name.strip().replace("-", "_")
        byte, _, kind = place.partition(":")
        if name not in READ:
            raise unknown(name, READ, "header field")
        if kind and kind not in TYPES:
            raise unknown(kind, TYPES, "type")
        if not byte:
            raise InputError("expected NAME=BYTE or NAME=BYTE:TYPE, such as source_x=181:int32.")
        kind = TYPES[kind] if kind else places[name][1]
        places[name] = (integer(1, SIZE + 1 - int(kind[1]))(byte), kind)
    offsets = [byte - 1 for byte, _ in places.values()]
    formats = [order + kind for _, kind in places.values()]
    return np.dtype({"names": list(places), "formats": formats, "offsets": offsets, "itemsize": stride})


def scale_factor(scalar: np.ndarray | float) -> np.ndarray:
    """The factor that a SEG-Y scalar stands for: n for +n, 1 / n for -n, and 1 for zero."""
    scalar = np.asarray(scalar, float)
    return np.where(scalar < 0, 1 / np.maximum(-scalar, 1), np.maximum(scalar, 1))


def fields_of(headers: np.ndarray) -> np.ndarray:
    """A view of the named fields of (traces, 240) big-endian header bytes."""
    return headers.view(dtype(">"))[:, 0]


def set_fields(headers: np.ndarray, values: Mapping[str, Word]) -> np.ndarray:
    """Put rounded values into (traces, 240) big-endian header bytes. One that does not fit is an error."""
    view = fields_of(headers)
    for name, value in values.items():
        rounded, limits = np.rint(value), np.iinfo(view.dtype[name])
        if rounded.size and not limits.min <= rounded.min() <= rounded.max() <= limits.max:
            raise InputError(
                f"A value of {np.abs(rounded).max():.0f} does not fit the trace header's {name} field "
                f"(byte {FIELDS[name]}, at most {limits.max}). Check that field and its scalar in the input."
            )
        view[name] = rounded
    return headers
