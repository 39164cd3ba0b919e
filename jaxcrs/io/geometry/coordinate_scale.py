"""Checking the scale and the units of coordinates against the offset header."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxcrs.core.units import FOOT
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.segy.headers import scale_factor
from jaxcrs.survey.frame import Frame
from jaxcrs.survey.survey import median_position

# Where the offsets and the coordinates disagree, the longest offset divided by the record's length must be a wave's
# speed: m/s for seismic records, and m/us for ultrasound and for radar.
SPREAD_SPEEDS: dict[bool, list[tuple[float, float]]] = {False: [(60, 6000)], True: [(60e-6, 6000e-6), (3, 300)]}
WIDEST_RECEIVER_STEP = 150  # m
SHORT_SPREAD = 3  # m: whole metres cannot tell the offsets of a shorter spread apart
# Header offsets that differ from the coordinates' by this power of ten (a factor of 5) suggest a wrong scalar or unit.
UNIT_MISMATCH_DECADES = 0.7
# A header offset agrees with the coordinates if it is within this many metres plus this share of it (empirical).
OFFSET_SLACK, OFFSET_SLACK_SHARE = 1.5, 0.02


@dataclass
class ScaleCheck:
    """Settles the scale of the ``live`` traces' coordinates, and updates ``frame`` to the system that it finds.

    ``scalar`` is each trace's coordinate scalar, and ``duration`` is the length of a record.
    """

    scalar: np.ndarray
    live: np.ndarray
    frame: Frame
    reading: Reading
    duration: float
    notes: list[str]

    def checked(self, source: np.ndarray, receiver: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Source and receiver positions, m, from their coordinates, checked against the unsigned ``offset``, m."""
        centre = median_position(source[self.live])
        compared = self.live & (offset > 0) & (source != receiver)

        def distances(frame: Frame) -> np.ndarray:
            return np.maximum(np.abs(frame.to_metres(receiver) - frame.to_metres(source)), 1e-9)

        self.frame, fastest = self.frame.centred(centre), SPREAD_SPEEDS[self.frame.radar][-1][1]
        if compared.sum() > self.live.sum() / 2 and np.ptp(offset[self.live]):
            ratio = float(np.median(offset[compared] / distances(self.frame)[compared]))
            told = self.reading.coordinate_scalar is not None or self.reading.coordinate_units
            if not told and abs(np.log10(ratio)) > UNIT_MISMATCH_DECADES:
                factor = self._reconcile(ratio, centre, lambda frame: distances(frame)[compared], offset[compared])
                source, receiver = source * factor, receiver * factor
            distance = distances(self.frame)
            if wrong := int((np.abs(distance - offset) > OFFSET_SLACK + OFFSET_SLACK_SHARE * distance)[compared].sum()):
                ratio = float(np.median(offset[compared] / distance[compared]))
                units = {"ft": 1 / FOOT, "m": FOOT}
                hint = "".join(
                    f" If the coordinates are in {unit}, give --coordinate-units {unit}."
                    for unit, r in units.items()
                    if abs(ratio * r - 1) < 0.02
                )
                self.notes.append(
                    f"{wrong:,} of {compared.sum():,} offsets disagree with the coordinates (typically {ratio:.3g} "
                    f"times the distance). The coordinates were trusted, as they give a believable spread.{hint}"
                )
        elif (longest := np.quantile(distances(self.frame)[self.live], 0.98)) > fastest * self.duration:
            self.notes.append(
                f"The coordinates give offsets of {longest:,.6g} m, too long for records of {self.duration:g} s, "
                "and there is no offset header to check them against. "
                "If their scalar is wrong, give --coordinate-scalar."
            )
        return self.frame.to_metres(source), self.frame.to_metres(receiver)

    def _believable(self, offsets: np.ndarray) -> bool:
        """Whether offsets could be those of a real spread, judging by its length and its receiver interval."""
        longest = np.quantile(offsets, 0.98)
        shot = np.abs(np.diff(np.sort(offsets[:200])))
        steps = shot[shot > longest / 2000]
        regular = not steps.size or np.median(steps) <= WIDEST_RECEIVER_STEP
        return bool(regular and any(a <= longest / self.duration <= b for a, b in SPREAD_SPEEDS[self.frame.radar]))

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
        # The offset word has no scalar, so a spread of a few metres or less can only be written in a smaller unit.
        if by_coordinates and (not by_offsets or (power > 1 and distances(self.frame).max() < SHORT_SPREAD)):
            return 1.0
        if by_offsets and not by_coordinates and abs(ratio / power - 1) < 0.05 and not self.frame.geographic:
            self.notes.append(
                f"The coordinate scalar is wrong by a factor of {power:g}. The offsets were trusted, as only they "
                "give a believable spread, and the coordinates were scaled to them."
            )
            return power
        scalar = int(np.median(self.scalar[self.live]))
        other = float(scale_factor(scalar)) * float(f"{ratio:.2g}")
        raise InputError(
            f"The offset header gives up to {offsets.max():.4g} m and the coordinates "
            f"{distances(self.frame).max():.4g} m, and either could be right. "
            f"Give --coordinate-scalar {scalar or 1} to trust the coordinates, or --coordinate-scalar "
            f"{round(other if other >= 1 else -1 / other)} to match the offsets."
        )
