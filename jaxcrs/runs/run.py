"""The public class for reading a finished run folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import Place
from jaxcrs.runs.section_titles import meaning, of_event
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.survey import Survey, gathered

if TYPE_CHECKING:  # these import JAX, which reading a section as an array does not need
    from jaxcrs.coherence.stacks import Stack
    from jaxcrs.core.aperture import Aperture
    from jaxcrs.core.attributes import Events
    from jaxcrs.core.gathers import Gathers, Region, Section
    from jaxcrs.inversion.space import SearchSpace
    from jaxcrs.io.sources import Paths
    from jaxcrs.traveltime.crs import Operator


class Run:
    """The results in a run folder. Sections are read when they are asked for.

    A Run is accepted wherever the path of a run folder is. It also gives back what the library's functions take:
    ``run["stack"]`` is a :class:`Section`, and there are :meth:`gathers`, :meth:`events` and :meth:`stack`.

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
        aperture: the widest :class:`Aperture` of its stack. For OCT, it is the one that a dip window is fitted to.
        space: the :class:`SearchSpace` of its search.
        operator: its traveltime operator.
    """

    def __init__(self, folder: Place) -> None:
        self._stored = stored = StoredRun.open(folder)
        self.folder, self.kind, self.names, self.time = stored.folder, stored.kind, stored.names, stored.time
        self.notes, self.warnings = stored.notes, stored.warnings
        self.settings: Document = stored.settings.plain()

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

    def __getitem__(self, name: str) -> Section:
        from jaxcrs.core.gathers import Section

        return Section(self.section(name), self.time, self._stored.grid.spacing)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def _bins(self, region: Region | None) -> np.ndarray:
        from jaxcrs.core.checks import region_shape
        from jaxcrs.core.gathers import bin_numbers

        region_shape(region, self._stored.grid.shape)
        return bin_numbers(self._stored.grid.shape, region)

    @property
    def aperture(self) -> Aperture:
        """The widest aperture of the stack."""
        from jaxcrs.runs.reopening import run_aperture

        return run_aperture(self._stored)

    @property
    def space(self) -> SearchSpace:
        """The range of attributes that was searched."""
        from jaxcrs.runs.reopening import run_space

        return run_space(self._stored)

    @property
    def operator(self) -> Operator:
        """The traveltime operator of the stack."""
        from jaxcrs.runs.reopening import run_operator

        return run_operator(self._stored)

    def gathers(self, inputs: Paths | Survey | None = None, *, region: Region | None = None) -> Gathers:
        """Read the run's input, cleaned, preconditioned and binned as it was for the run.

        Args:
            inputs: where the input is now, if it has moved, or the survey if it was made from arrays.
            region: the bins to read, as a range for each bin axis; by default all.

        Returns:
            Gathers with (*bins, largest fold, samples) amplitudes, and with each trace's number and stations.
        """
        from jaxcrs.runs.reopening import rebinned

        bins = self._bins(region)
        return rebinned(self._stored, self._stored.survey(inputs)).numbered_gathers(bins)

    def events(self, *, region: Region | None = None) -> Events:
        """Read the attributes of all the run's events, in ``region``: a range for each bin axis, by default all.

        Returns:
            :class:`Events` of (events, *bins, samples) arrays: a (s/m), B and C (s^2/m^2), and weights. For OCT they
            hold the slope (s/m) and velocity (m/s) at the first output offset.
        """
        from jaxcrs.runs.reopening import run_events

        return run_events(self._stored, self._bins(region))

    def stack(self, *, region: Region | None = None) -> Stack:
        """Read the stack with its diagnostics, in ``region``: a range for each bin axis, by default all.

        Returns:
            A :class:`Stack` of (*bins, samples) arrays. Its ``parts`` hold each event's section, coherence and fold.
        """
        from jaxcrs.coherence.stacks import Stack
        from jaxcrs.core.gathers import Section

        stored, bins = self._stored, self._bins(region)
        numbers = range(stored.events)

        def read(*names: str) -> Any:
            return np.stack([gathered(stored.file(name + stored.suffix), bins) for name in names])

        whole = read("stack")
        each = read(*(f"event-{number + 1}" for number in numbers)) if stored.events > 1 else whole
        coherence, fold = (read(*(of_event(name, number) for number in numbers)) for name in ("coherence", "fold"))
        reliability: Any = stored.reliability(bins) if "reliability" in self else None
        parts = Stack(Section(each, self.time, stored.grid.spacing), coherence, fold)
        return Stack(Section(whole[0], self.time, stored.grid.spacing), coherence[0], fold[0], parts, reliability)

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
        coordinates: Document = {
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
