"""Recording elevation statics in trace headers, and recognising them, so that they are not applied twice.

The surface elevations stay as they are. The datum goes to bytes 53-60, the replacement velocity to bytes 93-94, and
the shifts are added to the statics at bytes 99-104.
"""

from dataclasses import replace

import numpy as np

from jaxcrs.io.segy import headers
from jaxcrs.io.segy.notices import warn_once
from jaxcrs.io.segy.time_words import LARGEST_SIGNED, add_statics, time_unit
from jaxcrs.io.sources import SAMPLED, FileTraces
from jaxcrs.survey.survey import RecordedStatics, Survey

AT_DATUM = "Elevation statics are applied: datum at byte 53, velocity 93, statics 99."  # a line of the text header
DATUM_FIELDS = ("source_datum", "receiver_datum")
RECORD = (*DATUM_FIELDS, "replacement_velocity", "source_static", "receiver_static", "total_static")
HEIGHTS = slice(40, 68)  # the bytes of the seven elevations and depths that share the elevation scalar
HEIGHT_SCALARS = (1, -10, -100, -1000)  # the coarsest that holds the datum is used
BATCH = 2048  # headers read at a time


def _bytes_of(fields: np.dtype, names: tuple[str, ...]) -> set[int]:
    assert fields.fields is not None
    return {fields.fields[name][1] + k for name in names for k in range(fields[name].itemsize)}


class DatumRecord:
    """Writes a survey's elevation statics into its traces' headers.

    Args:
        survey: the traces that were shifted. It must have elevations.
        level: the datum's elevation at each trace, m.
        velocity: the replacement velocity, m/s.
        moved: the fields that were read at non-standard bytes, as for ``--header``.
    """

    def __init__(self, survey: Survey, level: np.ndarray, velocity: float, moved: tuple[str, ...]) -> None:
        assert survey.elevation is not None
        self.live = survey.live
        self.statics = 1e3 * (level[:, None] - survey.elevation) / velocity * survey.live[:, None]
        self.level, self.velocity = level / survey.frame.length, velocity / survey.frame.length
        counts = {scalar: self.level[survey.live] / headers.scale_factor(scalar) for scalar in HEIGHT_SCALARS}
        exact = (scalar for scalar, count in counts.items() if np.abs(count - np.rint(count)).max() < 1e-6)
        self.scalar = next(exact, HEIGHT_SCALARS[-1])
        standard, used = headers.dtype(">"), headers.dtype(">", moved)
        self.possible = not _bytes_of(standard, RECORD) & _bytes_of(used, headers.READ)
        self.rescalable = not any("elevation" in item for item in moved)
        if not self.possible:
            warn_once(
                "The datum is not recorded in the output, as --header reads other fields from its bytes (53-60, 93, "
                "99-104). Do not give --datum for these traces again."
            )

    def _refine_scalar(self, header: np.ndarray) -> None:
        """Change any elevation scalar that is too coarse for the datum, and the words that depend on it."""
        scalar, words = headers.fields_of(header)["elevation_scalar"], header[:, HEIGHTS].view(">i4")
        factor = headers.scale_factor(scalar) / headers.scale_factor(self.scalar)
        refined = np.rint(words * factor[:, None])
        rows = (factor > 1) & (np.abs(refined).max(1) <= np.iinfo(np.int32).max)
        words[rows], scalar[rows] = refined[rows], self.scalar

    def write(self, header: np.ndarray, index: np.ndarray, unit: np.ndarray) -> None:
        """Record the statics in the headers of the traces ``index``, whose time words count in ``unit`` ms."""
        if not self.possible:
            return
        live = self.live[index]
        part = header[live]
        if self.rescalable:
            self._refine_scalar(part)
        level = self.level[index[live]] / headers.scale_factor(headers.fields_of(part)["elevation_scalar"])
        velocity = min(self.velocity, LARGEST_SIGNED)
        headers.set_fields(part, dict.fromkeys(DATUM_FIELDS, level) | {"replacement_velocity": velocity})
        add_statics(part, self.statics[index[live]], unit[live])
        header[live] = part


def _datum_of(header: np.ndarray, length: float) -> np.ndarray:
    """The (traces, 2) elevations of the source's and the receiver's datum, m."""
    fields = headers.fields_of(header)
    scale = headers.scale_factor(fields["elevation_scalar"]) * length
    return np.column_stack([fields[name] * scale for name in DATUM_FIELDS])


def _shifted_to_datum(header: np.ndarray, surface: np.ndarray, length: float, su: bool) -> bool:
    """Whether the total static applied is nearer to what the headers' datum and velocity call for than to zero."""
    fields = headers.fields_of(header)
    if not len(header) or (fields["replacement_velocity"] <= 0).any():
        return False
    needed = 1e3 * (_datum_of(header, length) - surface).sum(1) / (fields["replacement_velocity"] * length)
    needed, applied = np.rint(needed / (1 if su else time_unit(header))), fields["total_static"].astype(float)
    return bool(np.sum((applied - needed) ** 2) <= np.sum(applied**2))


def at_recorded_datum(survey: Survey) -> Survey:
    """The survey with the elevations of its datum, in any file whose headers record that it was shifted there."""
    traces, length = survey.traces, survey.frame.length
    if survey.elevation is None or not isinstance(traces, FileTraces):
        return survey
    elevation, velocity = survey.elevation.copy(), 0.0
    for file, first, end in zip(traces.files, traces.starts, traces.starts[1:], strict=False):
        live = first + np.flatnonzero(survey.live[first:end])
        some = live[:: len(live) // SAMPLED + 1]
        su = file.layout.kind == "SU"
        if AT_DATUM in file.layout.text or _shifted_to_datum(traces.headers(some), elevation[some], length, su):
            velocity = headers.fields_of(traces.headers(some))["replacement_velocity"].max(initial=0) * length
            for part in np.array_split(live, len(live) // BATCH + 1):
                elevation[part] = _datum_of(traces.headers(part), length)
    if np.array_equal(elevation, survey.elevation):
        return survey
    low, high = (f"{extreme(elevation[survey.live]):g}" for extreme in (np.min, np.max))
    note = (
        f"The headers record elevation statics to a datum at {low if low == high else f'{low} to {high}'} m, "
        "so they are not applied again."
    )
    recorded = RecordedStatics(survey.elevation, float(velocity)) if velocity > 0 else None
    return replace(survey, elevation=elevation, recorded=recorded, notes=(*survey.notes, note))
