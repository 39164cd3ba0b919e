"""Source and receiver positions, from coordinates, offsets and CDP numbers that may be missing or disagree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.geometry.coordinate_scale import ScaleCheck
from jaxcrs.io.geometry.one_end import Track, Unsigned, other_ends
from jaxcrs.io.geometry.placement import ENDS, Placement
from jaxcrs.io.options import Reading
from jaxcrs.io.segy.headers import scale_factor
from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.lattice import centred_bins, truncated_step
from jaxcrs.survey.survey import median_position

WIDEST_MAP = 1e6  # m: geographic coordinates this far from the survey's centre must be in other units

NEAR_OVERFLOW = 0.9 * 2**31


@dataclass
class Geometry:
    """Works out trace positions from the header ``columns``. Only the ``live`` traces count in its decisions.

    ``placement`` holds what comes from outside the headers. If the ends are ``stated``, the headers are known to give
    both, so coordinates of zero are not missing ones.
    """

    columns: Mapping[str, np.ndarray]
    live: np.ndarray
    frame: Frame
    reading: Reading
    duration: float
    notes: list[str]
    placement: Placement
    stated: bool

    def __post_init__(self) -> None:
        self.offset = self.columns["offset"].astype(float) * self.frame.length  # m, signed

    def _pair(self, name: str) -> np.ndarray:
        given = self.reading.coordinate_scalar
        factor = scale_factor(self.columns["coordinate_scalar"] if given is None else given)
        return (self._unwrapped(name, "x") + 1j * self._unwrapped(name, "y")) * factor

    def _unwrapped(self, name: str, axis: str) -> np.ndarray:
        """A coordinate word. Values that have passed the largest 32-bit integer have come round to the least."""
        values, ends = self.columns[f"{name}_{axis}"].astype(float), ("source", "receiver", "cdp")
        extremes = [extreme(self.columns[f"{end}_{axis}"][self.live]) for end in ends for extreme in (np.min, np.max)]
        if self.columns[f"{name}_{axis}"].dtype.kind != "i" or not max(extremes) > NEAR_OVERFLOW < -float(
            min(extremes)
        ):
            return np.asarray(values)
        self.notes.append(f"The {axis} coordinates overflow their 32-bit words, and were continued past 2^31.")
        return np.asarray(values + 2**32 * (values < 0))

    def _centred(self, position: np.ndarray) -> np.ndarray:
        """Positions in metres, with any projection centred on them."""
        self.frame = self.frame.centred(median_position(position[self.live]))
        return self.frame.to_metres(position)

    def _varies(self, values: np.ndarray) -> bool:
        return bool((values[self.live] != values[self.live][0]).any())

    def positions(self, cmp_spacing: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Source and receiver positions, m. It also updates :attr:`frame` to the coordinate system that it used."""
        outside = self.placement.positions or self.placement.behind is not None
        source, receiver = self._from_placement() if outside else self._from_headers(cmp_spacing)
        if not self.frame.on_earth or (self.frame.geographic and np.median(np.abs(source[self.live])) > WIDEST_MAP):
            raise InputError(
                f"The coordinates are taken as {self.frame.units}, but are no longitudes and latitudes of one survey. "
                "Give their true units with --coordinate-units, or their scalar with --coordinate-scalar."
            )
        return source, receiver

    def _from_placement(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions from outside the headers. An end that is not given there comes from the headers."""
        given, units = {end: np.nan_to_num(at) for end, at in self.placement.positions.items()}, self.placement.units
        behind, shot = self.placement.behind, self.placement.record
        needed = [end for end in (ENDS if behind is None else ENDS[:1]) if end not in given]
        at_origin = self.stated and not self._varies(shot)  # the only shot is at zero
        stored = {
            end: at for end in needed if (at := self._pair(end))[self.live].any() or (at_origin and end == "source")
        }
        if units and not stored:
            self.frame = replace(self.frame, units=units, feet=units == "ft")
        elif units and (self.frame.geographic or units == "degrees") and units != self.frame.units:
            raise InputError(
                f"The {next(iter(given))}s are given in {units}, and the headers' {needed[0]}s are in "
                f"{self.frame.units}. Give both with --source-table and --receiver-table."
            )
        elif units and units != self.frame.units:
            given = {end: self.frame.from_metres(at * self.placement.length) for end, at in given.items()}
        known = given | stored
        if (
            behind is not None
            and "source" not in given
            and self._varies(shot)
            and not self._varies(self._pair("source"))
        ):
            raise InputError(
                "--streamer needs the sources' positions. Give them with --shot-positions or --source-table."
            )
        first = self._centred(known.get("source", known.get("receiver", 0j * self.offset)))
        if behind is not None:
            track = Track(first[self.live], -behind[self.live])
            return first, self._spread(track.other_ends(track.sign_of_progress(shot[self.live])))
        if len(known) == 2:
            return first, self.frame.to_metres(known["receiver"])
        (end,) = known
        if self.offset[self.live].any() and (ends := self._from_one_end(first, end, certain=True)):
            return ends
        if self._varies(self.placement.channel) and self._varies(shot if end == "receiver" else self.placement.channel):
            options = "--source-table or --shot-positions"
            options = options if end == "receiver" else "--receiver-table, --fixed-spread or --streamer"
            raise InputError(f"The headers have no {needed[0]} positions and no offsets. Give them with {options}.")
        return first, first

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """The live traces' values among all the traces, with zero for the others."""
        spread = np.zeros(len(self.live), values.dtype)
        spread[self.live] = values
        return spread

    def _from_one_end(self, position: np.ndarray, end: str, *, certain: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """Both ends, from the positions of one ``end``, m, and the offsets. None if those seem to be midpoints."""
        numbers = self.placement.record, self.placement.channel, self.columns["cdp"]
        record, channel, cdp = (values[self.live].astype(float) for values in numbers)
        other = other_ends(position[self.live], end, self.offset[self.live], record, channel, cdp, certain, self.notes)
        if other is None:
            return None
        return (position, self._spread(other)) if end == "source" else (self._spread(other), position)

    def _is_section(self, source: np.ndarray, receiver: np.ndarray) -> bool:
        """Whether traces are stacked, though each keeps the ends of one that went into it, as sustack leaves them."""
        live = self.live
        if self.offset[live].any() or not (self._varies(source) and self._varies(receiver)):
            return False
        bins = self.columns["cdp"] if self._varies(self.columns["cdp"]) else source + receiver
        if len(np.unique(bins[live])) < live.sum() or not (source != receiver)[live].any():
            return False
        if (self.columns["horizontal_stack"][live] > 1).any():
            self.notes.append(
                "The traces have offset 0, one for each CMP, and a fold at bytes 33-34, so they were taken as stacked. "
                "Their source and receiver coordinates gave only the midpoints."
            )
            return True
        if self._varies(self.columns["cdp"]):
            self.notes.append(
                "The traces have offset 0 and one for each CDP, but separate sources and receivers, so they were taken "
                "as prestack. If they are stacked, set their fold (bytes 33-34) above 1."
            )
        return False

    def _from_headers(self, cmp_spacing: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Positions from the best headers there are: both ends, else midpoints or one end, else bin numbers."""
        source, receiver, offset, live = self._pair("source"), self._pair("receiver"), self.offset, self.live
        has = [self.stated or bool(end[live].any()) for end in (source, receiver)]
        separate, moves = (source != receiver)[live].any(), self._varies(source) or self._varies(receiver)
        if all(has) and (moves or live.sum() == 1) and (separate or not self._varies(offset)):
            if self.stated and self._varies(self.placement.record) and not self._varies(source):
                self.notes.append("All the records have one source position. If the source moved, give --source-table.")
            ends = self._from_ends(source, receiver)
            midpoint = (ends[0] + ends[1]) / 2
            return (midpoint, midpoint) if self._is_section(*ends) else ends
        if has[0] != has[1] and moves and self._varies(offset):  # one station at the origin, if the offsets agree
            distance = np.abs(self.frame.to_metres(receiver + source))
            if np.quantile(np.abs(distance - np.abs(offset))[live], 0.9) < 1:
                return self._from_ends(source, receiver)
        end, only = ("source", source) if has[0] else ("receiver", receiver)
        centre = next(
            (at for at in [self._pair("cdp"), *[only] * (not separate or not all(has))] if self._varies(at)), None
        )
        if centre is only and self._varies(offset):
            try:
                if ends_found := self._from_one_end(self._centred(only), end, certain=not all(has)):
                    return ends_found
            except Unsigned:
                if cmp_spacing is None or not self._varies(self.columns["cdp"]):
                    raise
                centre = None
        midpoint = self._from_numbers(cmp_spacing) if centre is None else self._centred(centre)
        if not self._varies(offset):
            offset = 0 * offset
        elif centre is only:
            self.notes.append(
                "Each trace has only one position. These were taken as the midpoints, and the offset header was "
                "trusted, along the line. If they are the sources' positions, give --streamer."
            )
        else:
            self.notes.append(
                "There are no source and receiver coordinates, so the offset header was trusted, along the line."
            )
        half = offset / 2 * principal_direction(midpoint[self.live])
        return midpoint - half, midpoint + half

    def _from_numbers(self, spacing: float | None) -> np.ndarray:
        """Midpoints from bin numbers alone."""
        self.frame, columns = self.frame.in_lengths(), self.columns
        both = self._varies(columns["inline"]) and self._varies(columns["crossline"])
        numbers = [columns["crossline"] + 1j * columns["inline"]] if both else []
        numbers += [columns[name] for name in ("cdp", "crossline", "inline")]
        number = next((number for number in numbers if self._varies(number)), None)
        if number is None:
            offsets = columns["offset"][self.live]
            if len(offsets) == 1 or (
                self._varies(columns["offset"])
                and (columns["cdp"][self.live].all() or len(np.unique(offsets)) == len(offsets))
            ):
                return np.zeros(len(self.live), complex)  # a single CMP
            raise InputError(
                "The traces have no coordinates and no CDP numbers, so they cannot be placed. Give the geometry with "
                "--source-table and --receiver-table, with --sps, or with --shot-positions and --streamer or "
                "--fixed-spread. If it is at other header bytes than 73-88, 181-188 or 21, name them with --header, "
                "such as --header source_x=181."
            )
        if spacing is None:
            raise InputError(
                "The traces have bin numbers but no coordinates. Give the distance between CMPs with --cmp-spacing."
            )
        real, imaginary = (part.astype(np.int64) for part in (number.real, number.imag))
        steps = [max(int(np.gcd.reduce(part[self.live] - part[self.live].min())), 1) for part in (real, imaginary)]
        self.notes.append(f"There are no coordinates, so the bin numbers were trusted, {spacing:g} m apart.")
        if not both and (step := truncated_step(real[self.live] / steps[0])):
            self.notes.append(f"They advance by {step * steps[0]:.3g} on average, and each step was taken as one CMP.")
            return self._spread(centred_bins(real[self.live] / steps[0], step)[0] * spacing + 0j)
        return (real / steps[0] + 1j * imaginary / steps[1]) * spacing

    def _from_ends(self, source: np.ndarray, receiver: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions from source and receiver coordinates, checked against the offset header."""
        scalar = self.columns["coordinate_scalar"]
        check = ScaleCheck(scalar, self.live, self.frame, self.reading, self.duration, self.notes)
        ends = check.checked(source, receiver, np.abs(self.offset))
        self.frame = check.frame
        return ends
