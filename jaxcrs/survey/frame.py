"""The input's coordinate system, so that outputs can be written in it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxcrs.core.units import FOOT

UNIT_CODES = {"m": 1, "ft": 1, "arcsec": 2, "degrees": 3, "dms": 4}  # SEG-Y's codes, at trace bytes 89-90
EQUATORIAL_RADIUS, ECCENTRICITY_SQUARED = 6378137.0, 6.69437999e-3  # WGS 84


def _to_degrees(values: np.ndarray, units: str) -> np.ndarray:
    if units != "dms":
        return values / 3600 if units == "arcsec" else values
    # SEG-Y packs degrees, minutes and seconds as DDDMMSS.
    size = np.abs(values)
    return np.sign(values) * (size // 1e4 + size % 1e4 // 100 / 60 + size % 100 / 3600)


def _from_degrees(values: np.ndarray, units: str) -> np.ndarray:
    if units != "dms":
        return values * 3600 if units == "arcsec" else values
    seconds = np.round(np.abs(values) * 3600, 3)
    return np.sign(values) * (seconds // 3600 * 1e4 + seconds % 3600 // 60 * 100 + seconds % 60)


@dataclass(frozen=True)
class Frame:
    """How header values map to metres. A position is a complex number: easting + i northing.

    Attributes:
        units: of coordinates: m, ft, arcsec, degrees or dms.
        feet: whether offsets and elevations are in feet.
        longitude: for geographic coordinates, the origin of the local tangent-plane projection, degrees.
        latitude: that origin's latitude, degrees.
        radar: times are in microseconds where they would be in seconds, and headers count picoseconds.
    """

    units: str = "m"
    feet: bool = False
    longitude: float = 0.0
    latitude: float = 0.0
    radar: bool = False

    @property
    def length(self) -> float:
        """Metres in one unit of offset or elevation."""
        return FOOT if self.feet else 1.0

    @property
    def geographic(self) -> bool:
        """Whether coordinates are longitudes and latitudes."""
        return self.units not in ("m", "ft")

    def in_lengths(self) -> "Frame":
        """This frame with its coordinates taken as metres or feet, whichever its offsets are in."""
        return Frame("ft" if self.feet else "m", self.feet, radar=self.radar)

    def written(self) -> "Frame":
        """The frame of output headers. Degrees become arcsec, because the finest scalar resolves only 11 m of them."""
        return replace(self, units="arcsec") if self.units == "degrees" else self

    def centred(self, position: complex) -> "Frame":
        """This frame with the origin of its projection at a position given in header units."""
        if not self.geographic:
            return self
        longitude, latitude = _to_degrees(np.array([position.real, position.imag]), self.units).tolist()
        return Frame(self.units, self.feet, longitude, latitude, self.radar)

    @property
    def on_earth(self) -> bool:
        """Whether the projection's origin is a valid longitude and latitude, away from the poles."""
        return abs(self.longitude) <= 360 and abs(self.latitude) < 89.9

    def _metres_per_degree(self) -> tuple[float, float]:
        """Metres in a degree of longitude and of latitude at the origin, from the ellipsoid's radii of curvature."""
        flattening = 1 - ECCENTRICITY_SQUARED * math.sin(math.radians(self.latitude)) ** 2
        normal = math.radians(EQUATORIAL_RADIUS) / math.sqrt(flattening)
        return normal * math.cos(math.radians(self.latitude)), normal * (1 - ECCENTRICITY_SQUARED) / flattening

    def to_metres(self, position: np.ndarray) -> np.ndarray:
        """Positions in metres, from header units."""
        if not self.geographic:
            return position * (FOOT if self.units == "ft" else 1.0)
        east, north = self._metres_per_degree()
        longitude = (_to_degrees(position.real, self.units) - self.longitude + 180) % 360 - 180
        return east * longitude + 1j * north * (_to_degrees(position.imag, self.units) - self.latitude)

    def from_metres(self, position: np.ndarray) -> np.ndarray:
        """Positions in header units, from metres."""
        if not self.geographic:
            return position / (FOOT if self.units == "ft" else 1.0)
        east, north = self._metres_per_degree()
        longitude = self.longitude + position.real / east
        latitude = self.latitude + position.imag / north
        return _from_degrees(longitude, self.units) + 1j * _from_degrees(latitude, self.units)
