"""Source and receiver positions, from coordinates, offsets and CDP numbers that may be missing or disagree."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxcrs.core.units import FOOT
from jaxcrs.errors import InputError
from jaxcrs.io.headers import scale_factor
from jaxcrs.io.options import Reading
from jaxcrs.survey.curves import principal_direction
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.survey import median_position

SPREAD_SPEED = (60, 6000)  # m/s: the plausible range of the longest offset divided by the record length
RECEIVER_STEP = (0.05, 150)  # m: the plausible range of the receiver interval
WIDEST_MAP = 1e6  # m: geographic coordinates this far from the survey's centre must be in other units
# Header offsets that differ from the coordinates' by this power of ten (a factor of 5) suggest a wrong scalar or unit.
UNIT_MISMATCH_DECADES = 0.7
# A header offset agrees with the coordinates if it is within this many metres plus this share of it (empirical).
OFFSET_SLACK, OFFSET_SLACK_SHARE = 1.5, 0.02


@dataclass
class Geometry:
    """Works out trace positions from the header ``columns``. Only the ``live`` traces count in its decisions.

    ``given`` holds the positions of either end or both, in the frame's units, that come from outside the headers.
    """

    columns: Mapping[str, np.ndarray]
    live: np.ndarray
    frame: Frame
    reading: Reading
    duration: float
    notes: list[str]
    given: Mapping[str, np.ndarray] = field(default_factory=dict)

    def _pair(self, name: str) -> np.ndarray:
        if name in self.given:
            return self.given[name]
        given = self.reading.coordinate_scalar
        factor = scale_factor(self.columns["coordinate_scalar"] if given is None else given)
        return (self.columns[f"{name}_x"].astype(float) + 1j * self.columns[f"{name}_y"].astype(float)) * factor

    def _varies(self, values: np.ndarray) -> bool:
        return bool((values[self.live] != values[self.live][0]).any())

    def positions(self, cmp_spacing: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Source and receiver positions, m. It also updates :attr:`frame` to the coordinate system that it used."""
        source, receiver = self._positions(cmp_spacing)
        if not self.frame.on_earth or (self.frame.geographic and np.median(np.abs(source[self.live])) > WIDEST_MAP):
            raise InputError(
                f"The coordinates are taken as {self.frame.units}, but are no longitudes and latitudes of one survey. "
                "Give their true units with --coordinate-units, or their scalar with --coordinate-scalar."
            )
        return source, receiver

    def _positions(self, cmp_spacing: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Positions from the best headers there are: source and receiver X Y, else midpoint X Y, else bin numbers."""
        source, receiver = self._pair("source"), self._pair("receiver")
        offset = self.columns["offset"].astype(float) * self.frame.length
        has = [bool(end[self.live].any()) for end in (source, receiver)]
        if len(self.given) == 2 or (self.given and all(has)):
            self.frame = self.frame.centred(median_position(source[self.live]))
            return self.frame.to_metres(source), self.frame.to_metres(receiver)
        separate = (source != receiver)[self.live].any()
        if all(has) and (self._varies(source) or self._varies(receiver)) and (separate or not self._varies(offset)):
            return self._from_ends(source, receiver, np.abs(offset))
        if not has[0] and self._varies(receiver) and self._varies(offset):  # a shot at the origin, if the offsets agree
            distance = np.abs(self.frame.to_metres(receiver))
            if np.median(np.abs(distance - np.abs(offset))[self.live]) < 1:
                return self._from_ends(source, receiver, np.abs(offset))
        candidates = [self._pair("cdp")]
        if has[0] and (not separate if has[1] else not self._varies(offset)):  # the only position that is given
            candidates.append(source)
        centre = next((centre for centre in candidates if self._varies(centre)), None)
        if centre is None:
            midpoint = self._from_numbers(cmp_spacing)
        else:
            self.frame = self.frame.centred(median_position(centre[self.live]))
            midpoint = self.frame.to_metres(centre)
        if not self._varies(offset):
            offset = 0 * offset
        elif centre is source:
            self.notes.append(
                "Sources and receivers have the same coordinates. They were taken as the midpoints, and the offset "
                "header was trusted, along the line. If they are the shots' positions, set the receivers' first."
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
                "The traces have no coordinates (bytes 73-88 or 181-188) and no CDP numbers (21), so they cannot "
                "be placed. If these are at other bytes, name them with --header, such as --header source_x=181."
            )
        if spacing is None:
            raise InputError(
                "The traces have bin numbers but no coordinates. Give the distance between CMPs with --cmp-spacing."
            )
        real, imaginary = (part.astype(np.int64) for part in (number.real, number.imag))
        steps = [max(int(np.gcd.reduce(part[self.live] - part[self.live].min())), 1) for part in (real, imaginary)]
        self.notes.append(f"There are no coordinates, so the bin numbers were trusted, {spacing:g} m apart.")
        return (real / steps[0] + 1j * imaginary / steps[1]) * spacing

    def _from_ends(self, source: np.ndarray, receiver: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions from source and receiver coordinates, checked against the offset header."""
        centre = median_position(source[self.live])
        checked = self.live & (offset > 0) & (source != receiver)

        def distances(frame: Frame) -> np.ndarray:
            return np.maximum(np.abs(frame.to_metres(receiver) - frame.to_metres(source)), 1e-9)

        self.frame = self.frame.centred(centre)
        if checked.sum() > self.live.sum() / 2 and self._varies(offset):
            ratio = float(np.median(offset[checked] / distances(self.frame)[checked]))
            told = self.reading.coordinate_scalar is not None or self.reading.coordinate_units
            if not told and abs(np.log10(ratio)) > UNIT_MISMATCH_DECADES:
                factor = self._reconcile(ratio, centre, lambda frame: distances(frame)[checked], offset[checked])
                source, receiver = source * factor, receiver * factor
            distance = distances(self.frame)
            if wrong := int((np.abs(distance - offset) > OFFSET_SLACK + OFFSET_SLACK_SHARE * distance)[checked].sum()):
                ratio = float(np.median(offset[checked] / distance[checked]))
                units = {"ft": 1 / FOOT, "m": FOOT}
                hint = "".join(
                    f" If the coordinates are in {unit}, give --coordinate-units {unit}."
                    for unit, r in units.items()
                    if abs(ratio * r - 1) < 0.02
                )
                self.notes.append(
                    f"{wrong:,} of {checked.sum():,} offsets disagree with the coordinates (typically {ratio:.3g} "
                    f"times the distance). The coordinates were trusted, as they give a believable spread.{hint}"
                )
        elif (
            not self.frame.radar
            and (longest := np.quantile(distances(self.frame)[self.live], 0.98)) > SPREAD_SPEED[1] * self.duration
        ):
            self.notes.append(
                f"The coordinates give offsets of {longest:,.0f} m, too long for records of {self.duration:g} s, "
                "and there is no offset header to check them against. "
                "If their scalar is wrong, give --coordinate-scalar."
            )
        return self.frame.to_metres(source), self.frame.to_metres(receiver)

    def _believable(self, offsets: np.ndarray) -> bool:
        """Whether offsets could be those of a real spread, judging by its length and its receiver interval."""
        longest = np.quantile(offsets, 0.98)
        shot = np.abs(np.diff(np.sort(offsets[:200])))
        steps = shot[shot > longest / 2000]
        regular = not steps.size or RECEIVER_STEP[0] <= np.median(steps) <= RECEIVER_STEP[1]
        return bool(regular and (self.frame.radar or SPREAD_SPEED[0] <= longest / self.duration <= SPREAD_SPEED[1]))

    def _reconcile(
        self, ratio: float, centre: complex, distances: Callable[[Frame], np.ndarray], offsets: np.ndarray
    ) -> float:
        """Decide what is wrong when header offsets are ``ratio`` times those that the coordinates give.

        It tries other coordinate units first, and then trusts whichever gives a plausible spread. It returns the factor
        by which to multiply the coordinates.
        """
        angles = (replace(self.frame, units=units).centred(centre) for units in ("degrees", "arcsec"))
        for frame in (self.frame.in_lengths(), *angles):
            if frame.on_earth and abs(np.median(offsets / distances(frame)) - 1) < 0.02:
                self.notes.append(
                    f"The coordinates are labelled as {self.frame.units}, but match the offsets as {frame.units}, "
                    "and were read so."
                )
                self.frame = frame
                return 1.0
        power = 10.0 ** round(np.log10(ratio))
        by_coordinates = self._believable(distances(self.frame))
        by_offsets = self._believable(offsets)
        if by_coordinates and not by_offsets:
            return 1.0
        if by_offsets and not by_coordinates and abs(ratio / power - 1) < 0.05 and not self.frame.geographic:
            self.notes.append(
                f"The coordinate scalar is wrong by a factor of {power:g}. The offsets were trusted, as only they "
                "give a believable spread, and the coordinates were scaled to them."
            )
            return power
        scalar = int(np.median(self.columns["coordinate_scalar"][self.live]))
        other = float(scale_factor(scalar)) * float(f"{ratio:.2g}")
        raise InputError(
            f"The offset header gives up to {offsets.max():.4g} m and the coordinates "
            f"{distances(self.frame).max():.4g} m, and either could be right. "
            f"Give --coordinate-scalar {scalar or 1} to trust the coordinates, or --coordinate-scalar "
            f"{round(other if other >= 1 else -1 / other)} to match the offsets."
        )
