"""The options of an attribute search."""

from dataclasses import dataclass

import optax

from jaxcrs.errors import InputError, unknown

STEPS = 3  # default number of refinement steps
SEARCHES = ("joint", "biparametric")


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """How :func:`find_events` searches.

    Attributes:
        dips: how many events of distinct slope to keep at each sample.
        denoise: give zero weight to events that are no more coherent than what the search finds in pure noise.
        search: "joint" for all three attributes at once, or "biparametric" for slope and C, and then B alone.
        steps: refinement steps; zero keeps the grid's values.
        optimizer: any optax optimizer for refinement; by default Gauss-Newton.
        regularize: the weight of a smoothness term along events in a joint refinement; about 1 to 10.
        errors: compute standard errors too.
        node_stride: bins from one searched column to the next; by default 0.4 of the aperture's half-width,
            or 0.7 in a volume.
        azimuth: in place of :attr:`Gathers.azimuth`. Across that direction the data cannot measure C, which is then set
            so that ``a a^T + C`` is isotropic.
        fill: where the best trial is no better than noise, or is not borne out by the nearest bins and offsets, take
            attributes that are interpolated from the events above and below. A stack then lines up no noise.
    """

    dips: int = 1
    denoise: bool = False
    search: str = "joint"
    steps: int = STEPS
    optimizer: optax.GradientTransformation | None = None
    regularize: float = 0.0
    errors: bool = False
    node_stride: int | None = None
    azimuth: float | None = None
    fill: bool = True

    def __post_init__(self) -> None:
        if self.search not in SEARCHES:
            raise unknown(self.search, SEARCHES, "search")
        if (
            self.dips < 1
            or self.steps < 0
            or self.regularize < 0
            or (self.node_stride is not None and self.node_stride < 1)
        ):
            raise InputError(f"dips and node_stride must be at least 1, and steps and regularize at least 0: {self}.")
