"""Velocity guides: one function of time, or functions at some CMPs, between which the search's corridor varies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.core.corridor import LocalSlowest
from jaxcrs.core.parsers import number, profile, record_time, speed
from jaxcrs.errors import InputError
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.survey import Survey

MOST_KNOTS = 64  # times at which functions with different picks are sampled

GuidePicks = tuple[tuple[float, ...], ...]
"""Rows of CMP number, time (s) and velocity (m/s)."""


@dataclass(frozen=True)
class PendingGuide:
    """A guide in a file. The survey settles its units: ``for_survey`` gives the guide, and what was understood."""

    for_survey: Callable[[Survey], tuple[Profile | GuidePicks, str]]


VelocityGuide = Profile | GuidePicks | PendingGuide


def parse_guide(value: Any) -> VelocityGuide:
    """A guide from S:V pairs, or from CMP:S:V rows."""
    if isinstance(value, PendingGuide):
        return value
    first = (
        value.split(",")[0].split(":")
        if isinstance(value, str)
        else value[0]
        if isinstance(value, list | tuple) and value
        else ()
    )
    if not isinstance(first, list | tuple) or len(first) != 3:
        return profile(speed)(value)
    table = [row.split(":") for row in value.split(",")] if isinstance(value, str) else value
    if any(len(row) != 3 for row in table):
        raise InputError("expected CMP:SECONDS:VELOCITY, with commas between them.")
    return tuple(
        sorted((number(-1e12, 1e12)(cmp), record_time(time), speed(velocity)) for cmp, time, velocity in table)
    )


@lru_cache(1)
def _sampled(picks: GuidePicks) -> tuple[np.ndarray, tuple[float, ...], np.ndarray]:
    """The CMP numbers, common times, and the (CMPs, times) velocities."""
    table = np.array(picks)
    cmps, starts = np.unique(table[:, 0], return_index=True)
    times = np.unique(table[:, 1])
    times = times if len(times) <= MOST_KNOTS else np.linspace(times[0], times[-1], MOST_KNOTS)
    return cmps, tuple(times.tolist()), np.array([np.interp(times, *own.T[1:]) for own in np.split(table, starts[1:])])


def guide_extremes(guide: VelocityGuide) -> tuple[Profile, Profile]:
    """The least and the greatest of a guide's velocities at each time."""
    assert not isinstance(guide, PendingGuide)
    if isinstance(guide, Profile):
        return guide, guide
    _, times, velocities = _sampled(guide)
    return Profile(times, tuple(velocities.min(0).tolist())), Profile(times, tuple(velocities.max(0).tolist()))


def places_of(cmps: np.ndarray, grid: Grid, name: object) -> np.ndarray:
    """The fractional bin numbers of the CMPs of several functions. Those of another survey are refused."""
    numbers = grid.cmp_numbers
    places = (cmps - numbers.start) / numbers.step
    outside = (places < 0) | (places > grid.size - 1)
    if outside.any() if grid.volume else (places < 0).all() or (places > grid.size - 1).all():
        raise InputError(
            f"{name} has a function at CMP {cmps[outside][0]:g}, and the CMPs are {numbers[0]} to {numbers[-1]}. "
            "Number them as at byte 21 of the sections, or give a single function."
        )
    return np.asarray(places)


def guide_corridor(guide: VelocityGuide | None, tolerance: float, grid: Grid) -> LocalSlowest | None:
    """The corridor around a guide that varies from place to place; None for any other."""
    if not isinstance(guide, tuple) or guide[0][0] == guide[-1][0]:
        return None
    cmps, times, velocities = _sampled(guide)
    order = np.argsort(places := places_of(cmps, grid, "The velocity guide"))
    slowest = tuple(map(tuple, ((1 - tolerance) * velocities[order]).round(9).tolist()))
    width, crosslines = (1 + tolerance) / (1 - tolerance), grid.shape[1] if grid.volume else 0
    return LocalSlowest(tuple(places[order].tolist()), times, slowest, width=width, crosslines=crosslines)
