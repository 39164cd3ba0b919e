"""Common-Reflection-Surface seismic processing in JAX.

The names listed here are public, with :mod:`jaxcrs.commands` and :mod:`jaxcrs.synthetic`; the rest is private.
Each is imported when it is first used, so importing jaxcrs is instant and changes no JAX setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxcrs._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxcrs import commands as commands
    from jaxcrs import synthetic as synthetic
    from jaxcrs.coherence.semblance import semblance as semblance
    from jaxcrs.errors import InputError as InputError
    from jaxcrs.imaging.all_angles import all_angles_stack as all_angles_stack
    from jaxcrs.imaging.apex import migrate_apex as migrate_apex
    from jaxcrs.imaging.conflicting import stack_events as stack_events
    from jaxcrs.imaging.diffractions import diffraction_weight as diffraction_weight
    from jaxcrs.imaging.kirchhoff import migrate_kirchhoff as migrate_kirchhoff
    from jaxcrs.imaging.multipath import multipath_stack as multipath_stack
    from jaxcrs.imaging.oct import crp_gathers as crp_gathers
    from jaxcrs.imaging.oct import oct_stack as oct_stack
    from jaxcrs.imaging.partial import partial_stack as partial_stack
    from jaxcrs.imaging.spectrum import velocity_spectrum as velocity_spectrum
    from jaxcrs.imaging.spread import spread as spread
    from jaxcrs.imaging.stack import Stack as Stack
    from jaxcrs.imaging.stack import fresnel_half_width as fresnel_half_width
    from jaxcrs.imaging.stack import stack as stack
    from jaxcrs.imaging.velocity import migration_velocity as migration_velocity
    from jaxcrs.io.options import Reading as Reading
    from jaxcrs.io.reader import read as read
    from jaxcrs.nouns.aperture import Aperture as Aperture
    from jaxcrs.nouns.attributes import Attributes as Attributes
    from jaxcrs.nouns.attributes import Events as Events
    from jaxcrs.nouns.axes import Profile as Profile
    from jaxcrs.nouns.axes import TimeAxis as TimeAxis
    from jaxcrs.nouns.ellipses import VolumeWavefield as VolumeWavefield
    from jaxcrs.nouns.gathers import Gathers as Gathers
    from jaxcrs.nouns.gathers import Points as Points
    from jaxcrs.nouns.gathers import Section as Section
    from jaxcrs.nouns.vectors import Matrix as Matrix
    from jaxcrs.nouns.vectors import Vector as Vector
    from jaxcrs.nouns.wavefield import Wavefield as Wavefield
    from jaxcrs.nouns.wavefield import from_wavefield as from_wavefield
    from jaxcrs.nouns.wavefield import to_wavefield as to_wavefield
    from jaxcrs.runs.run import Run as Run
    from jaxcrs.search.dip_window import DipWindow as DipWindow
    from jaxcrs.search.find import find_events as find_events
    from jaxcrs.search.grid import grid_search as grid_search
    from jaxcrs.search.nodes import Picks as Picks
    from jaxcrs.search.oct_grid import find_trajectories as find_trajectories
    from jaxcrs.search.refine import refine as refine
    from jaxcrs.search.smoothing import smooth_attributes as smooth_attributes
    from jaxcrs.search.space import Bounds as Bounds
    from jaxcrs.search.space import SearchSpace as SearchSpace
    from jaxcrs.search.strategy import Strategy as Strategy
    from jaxcrs.search.uncertainty import standard_errors as standard_errors
    from jaxcrs.search.uncertainty import wavefield_errors as wavefield_errors
    from jaxcrs.survey.binned import to_gathers as to_gathers
    from jaxcrs.survey.survey import Survey as Survey
    from jaxcrs.traveltime.crs import Diffraction as Diffraction
    from jaxcrs.traveltime.crs import FourthOrder as FourthOrder
    from jaxcrs.traveltime.crs import hyperbolic as hyperbolic
    from jaxcrs.traveltime.crs import nonhyperbolic as nonhyperbolic
    from jaxcrs.traveltime.oco import OctAttributes as OctAttributes
    from jaxcrs.traveltime.oco import OffsetContinuation as OffsetContinuation
    from jaxcrs.traveltime.oco import oco_trajectory as oco_trajectory

_PUBLIC = {
    "errors": "InputError",
    "nouns.aperture": "Aperture",
    "nouns.attributes": "Attributes Events",
    "nouns.axes": "Profile TimeAxis",
    "nouns.ellipses": "VolumeWavefield",
    "nouns.gathers": "Gathers Points Section",
    "nouns.vectors": "Matrix Vector",
    "nouns.wavefield": "Wavefield from_wavefield to_wavefield",
    "traveltime.crs": "Diffraction FourthOrder hyperbolic nonhyperbolic",
    "traveltime.oco": "OctAttributes OffsetContinuation oco_trajectory",
    "survey.survey": "Survey",
    "survey.binned": "to_gathers",
    "coherence.semblance": "semblance",
    "search.space": "Bounds SearchSpace",
    "search.strategy": "Strategy",
    "search.nodes": "Picks",
    "search.grid": "grid_search",
    "search.refine": "refine",
    "search.find": "find_events",
    "search.smoothing": "smooth_attributes",
    "search.uncertainty": "standard_errors wavefield_errors",
    "search.dip_window": "DipWindow",
    "search.oct_grid": "find_trajectories",
    "imaging.stack": "Stack fresnel_half_width stack",
    "imaging.conflicting": "stack_events",
    "imaging.all_angles": "all_angles_stack",
    "imaging.spread": "spread",
    "imaging.diffractions": "diffraction_weight",
    "imaging.partial": "partial_stack",
    "imaging.spectrum": "velocity_spectrum",
    "imaging.apex": "migrate_apex",
    "imaging.kirchhoff": "migrate_kirchhoff",
    "imaging.velocity": "migration_velocity",
    "imaging.oct": "crp_gathers oct_stack",
    "imaging.multipath": "multipath_stack",
    "io.options": "Reading",
    "io.reader": "read",
    "runs.run": "Run",
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted([*_HOME, "commands", "synthetic"])


def __getattr__(name: str) -> Any:
    if name in _HOME:
        return getattr(import_module(f"jaxcrs.{_HOME[name]}"), name)
    if name in __all__:
        return import_module(f"jaxcrs.{name}")
    raise AttributeError(f"module 'jaxcrs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
