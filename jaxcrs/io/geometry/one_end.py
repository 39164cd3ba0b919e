"""The other end of each trace, from the position of one end and the offset along the line."""

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.survey.curves import arc_length, backbone, is_straight, principal_direction, processing_line, project
from jaxcrs.survey.survey import grain, stations

IN_STEP = 0.9  # within a gather, true CDP numbers correlate with the signed offsets at least this well
FEWER_STATIONS = 0.7  # one sign of the offsets is the true one if it needs less than this share of the stations


class Unsigned(InputError):
    """The offsets of a split spread have no signs, so they cannot place one end from the other."""


class Track:
    """The line through the known ends of some traces: straight, or smooth over half of their longest ``offset``.

    Attributes:
        along: each end's distance along the line, m.
        station: a number for each distinct end.
    """

    def __init__(self, ends: np.ndarray, offset: np.ndarray) -> None:
        self.ends, self.offset, self.station = ends, offset, stations(ends, 0)
        distinct = ends[np.unique(self.station, return_index=True)[1]]
        if len(distinct) < 4 or is_straight(distinct):
            direction = principal_direction(distinct) if len(distinct) > 1 else 1
            self.path = distinct.mean() + direction * np.array([0, np.abs(offset).max()], complex)
            self.along = ((ends - self.path[0]) / direction).real
        elif (guide := backbone(distinct)) is not None:
            width = max(np.abs(offset).max() / 2, 3 * arc_length(guide)[-1] / len(guide))
            self.path = processing_line(distinct, guide, width)
            self.along = project(distinct, self.path)[0][self.station]
        else:
            raise InputError(
                "Only one end of each trace has a position, and these cover an area, so the offsets cannot place the "
                "other. Give both with --sps, or with --source-table and --receiver-table."
            )

    def _point(self, along: np.ndarray) -> np.ndarray:
        """The points at these distances along the line, which runs straight on beyond its ends."""
        distance = arc_length(self.path)
        segment = np.clip(np.searchsorted(distance, along) - 1, 0, len(self.path) - 2)
        return self.path[segment] + (along - distance[segment]) * np.exp(1j * np.angle(np.diff(self.path)[segment]))

    def other_ends(self, sign: int) -> np.ndarray:
        """The other ends, with positive offsets forward along the line if ``sign`` is 1, and backward if it is -1."""
        chord = self._point(self.along + sign * self.offset) - self._point(self.along)
        return self.ends + np.abs(self.offset) * np.exp(1j * np.angle(chord))

    def within_stations(self, values: np.ndarray) -> np.ndarray:
        """Values less their mean over the traces of the same station."""
        return values - (np.bincount(self.station, values) / np.bincount(self.station))[self.station]

    def is_constant_at_stations(self, values: np.ndarray) -> bool:
        """Whether nearly all the traces of a station share these whole numbers."""
        return bool(np.mean(np.abs(self.within_stations(values)) < 0.25) > 0.9)

    def sign_of_progress(self, order: np.ndarray) -> int:
        """1 if ``order`` grows along the line, and -1 if it falls."""
        return -1 if (self.along - self.along.mean()) @ (order - order.mean()) < 0 else 1

    def sign_by_cdp(self, cdp: np.ndarray) -> int | None:
        """The sign with which the midpoints follow the CDP numbers, or None if they do with neither."""
        numbers, offsets = self.within_stations(cdp), self.within_stations(self.offset)
        if abs(numbers @ offsets) <= IN_STEP * np.linalg.norm(numbers) * np.linalg.norm(offsets):
            return None
        if not self.station.any():
            return 1
        per_offset = numbers @ offsets / (offsets @ offsets)
        # A midpoint moves half as far as the offset grows, so the numbers grow twice as fast with the station.
        per_station = np.polyfit(self.along, cdp - per_offset * self.offset, 1)[0]
        return int(np.sign(per_station * per_offset)) if 1.4 < abs(per_station / per_offset) < 2.8 else None

    def sign_by_stations(self) -> int | None:
        """The sign that puts the other ends on clearly fewer stations, as on a fixed spread; None if neither does."""
        steps = np.diff(self.offset[np.lexsort((self.offset, self.station))])
        steps = steps[steps > grain(self.ends)]
        if not steps.size:
            return None
        forward, backward = (
            len(np.unique(np.rint((at - at.min()) / np.median(steps))))
            for at in (self.along + self.offset, self.along - self.offset)
        )
        return 1 if forward < FEWER_STATIONS * backward else -1 if backward < FEWER_STATIONS * forward else None

    def lacks_signs(self, channel: np.ndarray) -> bool:
        """Whether these are a split spread's offsets without their signs, which fall and then rise across a record."""
        if self.offset.min() < 0 < self.offset.max():
            return False
        order = np.lexsort((channel, self.station))
        # Repeated records at a station list each channel again, and add only steps of zero.
        steps = np.diff(np.abs(self.offset[order])) * (np.diff(self.station[order]) == 0)
        falls, rises = (np.bincount(self.station[order][1:], way) > 1 for way in (steps < 0, steps > 0))
        return bool(np.ptp(channel) and np.mean(falls & rises) > 0.25)


def other_ends(
    position: np.ndarray,
    end: str,
    offset: np.ndarray,
    record: np.ndarray,
    channel: np.ndarray,
    cdp: np.ndarray,
    certain: bool,
    notes: list[str],
) -> np.ndarray | None:
    """The other ends of traces whose one ``end``, source or receiver, is at ``position``. None if those are midpoints.

    Unless it is ``certain`` that the positions are that end's, they are taken so only if the numbering shows it.
    """
    if not certain and not np.ptp(record) and not np.ptp(cdp):
        return None
    try:
        track = Track(position, offset if end == "source" else -offset)
    except InputError:  # the positions cover an area, as the midpoints of a volume do
        if certain:
            raise
        return None
    gathered = not track.is_constant_at_stations(offset)
    if gathered and np.ptp(cdp) and track.is_constant_at_stations(cdp):
        return None
    sign, reason = track.sign_by_cdp(cdp), "as the CDP numbers show"
    if not (certain or sign or (gathered and np.ptp(record) and track.is_constant_at_stations(record))):
        return None
    if sign is None and track.lacks_signs(channel):
        raise Unsigned(
            f"Only the {end}s have positions, and the offsets are those of a split spread but have no signs. Give the "
            "geometry with --streamer or with tables, or give --cmp-spacing to go by any CDP numbers."
        )
    if sign is None:
        sign, reason = track.sign_by_stations(), "with the sign that needs the fewest stations"
    if sign is None:
        sign = track.sign_of_progress(record if np.ptp(record) else np.arange(len(record)))
        reason = "positive in the direction of shooting. If that is wrong, give --streamer"
        if not certain and offset.min() >= 0:
            sign, reason = -sign, "behind the ship. If that is wrong, give --streamer"
    held = f"Only the {end}s have positions" if certain else "Both coordinate pairs hold the source's position"
    other = "receivers" if end == "source" else "sources"
    notes.append(f"{held}, so the {other} were placed along the line by the offsets, {reason}.")
    return track.other_ends(sign)
