"""The public class for reading a finished run folder."""

from typing import Any

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import Place
from jaxcrs.jobs.runs.section_titles import meaning
from jaxcrs.jobs.runs.stored import StoredRun


class Run:
    """The results in a run folder. Sections are read when they are asked for.

    A Run is accepted wherever the path of a run folder is.

    Args:
        folder: a folder that ``jaxcrs stack``, ``restack`` or ``oct`` wrote.

    Attributes:
        folder: where it is.
        kind: "crs" or "oct".
        names: the sections that it holds.
        time: their time axis.
        settings: every setting used, derived ones included, as :mod:`jaxcrs.commands` takes them.
        centres: (*bins,): the position of each bin's centre, easting + i northing, m.
        notes: what was noticed on reading and binning.
        warnings: what may make the result poor.
    """

    def __init__(self, folder: Place) -> None:
        self._stored = stored = StoredRun.open(folder)
        self.folder, self.kind, self.names, self.time = stored.folder, stored.kind, stored.names, stored.time
        self.notes, self.warnings = stored.notes, stored.warnings
        self.settings: dict[str, Any] = stored.settings.plain()

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def centres(self) -> np.ndarray:
        """The position of each bin's centre.

        Returns:
            A complex (*bins,) array: easting + i northing, m.
        """
        return self._stored.grid.centres

    def section(self, name: str = "stack") -> np.ndarray:
        """Read a whole section.

        Args:
            name: one of :attr:`names`.

        Returns:
            A (*bins, samples) array in the units of its file: degrees for angles, m/s for velocities, m for radii and
            widths, 1/m for curvatures, and s/m for slopes.
        """
        grid = self._stored.grid
        return self._stored.file(name)[np.arange(grid.size)].reshape(*grid.shape, -1)

    def to_xarray(self) -> Any:
        """All sections as an ``xarray.Dataset``. It needs the ``xarray`` extra.

        Returns:
            A dataset with a (cdp, time) or (inline, crossline, time) variable for each section, whose ``units``
            attribute gives its unit. Time is in seconds, and the coordinates x and y are in the input's units.
        """
        try:
            import xarray
        except ImportError:
            raise InputError("Run.to_xarray needs xarray. Install it, or jaxcrs with its 'xarray' extra.") from None
        grid, frame = self._stored.grid, self._stored.frame
        axes = ("inline", "crossline") if grid.volume else ("cdp",)
        place, units = frame.from_metres(grid.centres), {"units": frame.units}
        coordinates: dict[str, Any] = {
            **{axis: np.array(numbers) for axis, numbers in zip(axes, grid.numbers, strict=True)},
            "time": ("time", self.time.values, {"units": "s"}),
            "x": (axes, place.real, units),
            "y": (axes, place.imag, units),
        }
        sections = {
            name: ((*axes, "time"), self.section(name), {"long_name": meaning(name).title, "units": meaning(name).unit})
            for name in self.names
        }
        return xarray.Dataset(sections, coordinates)
