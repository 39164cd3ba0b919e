"""The grid of trials that covers a search space."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import noise_level
from jaxcrs.coherence.wavelets import NODE_STEP
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.gathers import STATIC, Gathers
from jaxcrs.core.numerics import array_module
from jaxcrs.core.shapes import Array
from jaxcrs.errors import InputError
from jaxcrs.inversion.space import SearchSpace

# From one trial to the next, the time at the aperture's edge changes by at most this share of a period.
SLOPE_STEP, NIP_STEP, NORMAL_STEP = 0.3, 0.4, 0.5
# A volume's slopes can be this much farther apart. A disc has few bins at its edge in any one direction (1.25), and a
# hexagonal lattice leaves gaps no larger than a square one's with a longer step (the root of 1.5).
VOLUME_COARSENING = 1.25 * math.sqrt(1.5)
VOLUME_RIM = 0.25  # steps by which a volume's range of slopes reaches past its last whole step
HEXAGONAL = np.array([[1, 0], [0.5, math.sqrt(0.75)]])  # the two steps that make the lattice
MAX_NORMAL_STEPS = 6  # the most trial values of B on each side of zero
# The operator means little where the aperture is nearly as wide as the reflector is deep. Trials of B are therefore
# spaced for depths, V t0 / 2, of at least this many half-widths. The value is empirical.
SHALLOWEST_DEPTH = 3
NEGLIGIBLE_SAG = 0.1  # B is not searched if it moves the aperture's edge by fewer periods than this; empirical
FLAT_ENOUGH = 0.25  # periods at the aperture's edge: half a trial step of B, from within which refinement finds it
SHARED_STEPS = 16  # a line's kernels have room for a multiple of this many steps of slope, so that ranges share them
SLOPE_GROUP = 7  # a line's slopes are tried this many at a time
MOST_TRIALS = 2_000_000  # at one node; a wide search of a volume has a tenth as many


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Slopes:
    """Trial slopes: a lattice of this ``step`` (s/m), to ``steps`` steps from zero, on one or two bin ``axes``."""

    step: Array
    steps: int = field(metadata=STATIC)
    axes: int = field(metadata=STATIC)

    @classmethod
    def covering(cls, gathers: Gathers, aperture: Aperture, space: SearchSpace) -> "Slopes":
        """The coarsest slopes between which no event falls."""
        axes = len(gathers.spacing)
        rim = VOLUME_RIM if axes == 2 else 0
        steps = math.ceil((space.bound or space).max_slope * aperture.radius / cls.edge_step(gathers) - rim)
        step = space.max_slope / max(steps + rim, 1)
        return cls(array_module(step).asarray(step, np.float32), steps, axes)

    @staticmethod
    def edge_step(gathers: Gathers) -> float:
        """The most that the time at the aperture's edge changes from one trial slope to the next, s."""
        return gathers.period * SLOPE_STEP * (VOLUME_COARSENING if len(gathers.spacing) == 2 else 1)

    @property
    def lattice(self) -> np.ndarray:
        """(trials, bin axes): the slopes in steps, hexagonal in a volume. The flattest is first, to win ties."""
        along = np.arange(-2 * self.steps, 2 * self.steps + 1)
        lattice = np.stack(np.meshgrid(*[along] * self.axes, indexing="ij"), -1).reshape(-1, self.axes)
        lattice = (lattice @ HEXAGONAL[: self.axes, : self.axes]).astype(np.float32)
        lattice = lattice[np.argsort(np.linalg.norm(lattice, axis=1), kind="stable")]
        return lattice[np.linalg.norm(lattice, axis=1) <= self.steps + 0.5]

    @property
    def values(self) -> Array:
        """(trials, bin axes): the slopes, s/m."""
        return self.step * self.lattice

    @cached_property
    def distances(self) -> np.ndarray:
        """(trials, trials): between any two of them, in steps."""
        return np.asarray(np.linalg.norm(self.lattice[:, None] - self.lattice[None], axis=-1))

    @property
    def beside(self) -> np.ndarray:
        """(trials, 2 or 6): the numbers of the trials next to each, or its own for any that are off the lattice."""
        distance = self.distances
        own, count = np.arange(len(distance))[:, None], (2, 6)[self.axes - 1]
        nearest = np.argsort(distance, axis=1, kind="stable")[:, np.minimum(np.arange(1, count + 1), len(own) - 1)]
        return np.where(distance[own, nearest] < 1.5, nearest, own)  # the next ring of trials is 1.7 steps away

    def grouped(self) -> "SlopeGroups":
        """The same slopes, for a kernel that loops over groups of them. A volume's are one group."""
        used = len(self.lattice)
        room, size, order = self, used, np.arange(used)
        if self.axes == 1:  # like slopes read mostly the same samples, and so go together
            room = replace(self, steps=-(-max(self.steps, 1) // SHARED_STEPS) * SHARED_STEPS)
            size, order = SLOPE_GROUP, np.argsort(self.lattice[:, 0])
        spare = -(-len(room.lattice) // size) * size - used
        numbers = np.pad(order, (0, spare), "edge").astype(np.int32).reshape(-1, size)
        return SlopeGroups(room, numbers, np.asarray(-(-used // size), np.int32))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SlopeGroups:
    """Trial slopes in groups of one size, in arrays that have the same shape for a wider range.

    Attributes:
        room: a lattice that begins with the slopes, and may go on past them.
        numbers: (groups, size): the slopes' places in that lattice. The last is repeated to fill the array.
        count: how many of the groups are needed.
    """

    room: Slopes
    numbers: Array
    count: Array

    @property
    def values(self) -> jax.Array:
        """(groups, size, bin axes): the slopes, s/m."""
        return jnp.asarray(self.room.values)[self.numbers]


def _searched_times(gathers: Gathers) -> np.ndarray:
    return np.linspace(max(gathers.time.start, gathers.period), max(gathers.time.end, gathers.period), 200)


def _normal_steps(gathers: Gathers, aperture: Aperture, space: SearchSpace) -> int:
    """How many trial values of B are needed on each side of zero."""
    t0 = _searched_times(gathers)
    high, width = space.nip_range(t0)[1], aperture.half_width(t0)
    deep = np.maximum(t0, SHALLOWEST_DEPTH * width * np.sqrt(high))
    # The sag is the moveout that the largest B gives at the aperture's edge.
    periods = (np.sqrt(deep**2 + high * width**2) - deep).max() / gathers.period
    return min(math.ceil(max(periods / NORMAL_STEP - 0.5, min(periods - NEGLIGIBLE_SAG, 1), 0)), MAX_NORMAL_STEPS)


def _curved_nodes(gathers: Gathers, aperture: Aperture, space: SearchSpace) -> tuple[int, ...]:
    """For each trial B above zero, how many of a column's nodes need it, from the first.

    A trial is needed while the one before it falls short of the largest B's sag.
    """
    t0, steps = (
        np.maximum(gathers.time.resampled(NODE_STEP * gathers.period).values, 0),
        _normal_steps(gathers, aperture, space),
    )
    sag = np.sqrt(t0**2 + space.nip_range(t0)[1] * aperture.half_width(t0) ** 2) - t0
    short = (sag * (1 - k / steps) > FLAT_ENOUGH * gathers.period for k in range(steps))
    return tuple(int(np.flatnonzero(nodes).max(initial=0)) + 1 for nodes in short)


def _nip_range(gathers: Gathers, space: SearchSpace) -> tuple[Array, Array]:
    """The least and the greatest C that are allowed at each of the searched times."""
    t0 = _searched_times(gathers)
    return space.least_nip(t0, space.max_slope**2), space.nip_range(t0)[1]


def _nip_count(gathers: Gathers, aperture: Aperture, space: SearchSpace) -> int:
    """How many trial values of C are needed. The largest dt/dC at the far offset sets their step."""
    t0, (low, high) = _searched_times(gathers), _nip_range(gathers, space)
    reach = aperture.reach(t0)
    sensitivity = (reach**2 / (2 * np.sqrt(t0**2 + low * reach**2))).max()
    count = math.ceil((high.max() - low.min()) * sensitivity / (gathers.period * NIP_STEP))
    return max(count, 1) if count < 4 else -(-count // 8) * 8  # a multiple of 8, to fill whole vector registers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Trials:
    """The grid of a search. Its size is static, and its values may be traced.

    Attributes:
        slopes: values of a.
        nip_range: the ends of the range of C, which is cut into ``nip_count`` parts with a trial in the middle of each.
        nip_count: the number of values of C.
        curved_nodes: for each value of B above zero, how many of a column's nodes try it, from the first.
        cds: whether B is tied to C, and so is never negative.
    """

    slopes: Slopes
    nip_range: tuple[Array, Array]
    nip_count: int = field(metadata=STATIC)
    curved_nodes: tuple[int, ...] = field(metadata=STATIC)
    cds: bool = field(metadata=STATIC)

    @classmethod
    def covering(cls, gathers: Gathers, aperture: Aperture, space: SearchSpace, *, cds: bool = False) -> "Trials":
        """The coarsest grid on which no event falls between two trials."""
        plain = gathers, aperture.bound or aperture, space.bound or space
        low, high = _nip_range(gathers, space)
        low, high = (array_module(end).asarray(end, np.float32) for end in (low.min(), high.max()))
        sizes = _nip_count(*plain), _curved_nodes(*plain)
        return cls(Slopes.covering(gathers, aperture, space), (low, high), *sizes, cds)

    @property
    def slope(self) -> Array:
        """(trials, bin axes): values of a."""
        return self.slopes.values

    @property
    def normal_steps(self) -> int:
        """The number of values of B above zero."""
        return len(self.curved_nodes)

    @property
    def normal(self) -> np.ndarray:
        """Values of B, as shares of the largest C at each time. The first is zero."""
        steps = sorted(range(0 if self.cds else -self.normal_steps, self.normal_steps + 1), key=abs)
        return np.array(steps, np.float32) / max(self.normal_steps, 1)

    @property
    def nip_step(self) -> Array:
        """The spacing of the values of C."""
        return (self.nip_range[1] - self.nip_range[0]) / self.nip_count

    @property
    def nip(self) -> Array:
        """Values of C."""
        return self.nip_range[0] + self.nip_step * (np.arange(self.nip_count, dtype=np.float32) + 0.5)

    @property
    def count(self) -> int:
        """The number of trials at each point."""
        return len(self.slopes.lattice) * len(self.normal) * self.nip_count


def refuse_huge_search(gathers: Gathers, aperture: Aperture, space: SearchSpace) -> None:
    """Refuse a search whose trials would fill the memory, before any of them is listed."""
    trials = Trials.covering(gathers, aperture.bound or aperture, space.bound or space)
    slopes = (2 * trials.slopes.steps + 1) ** trials.slopes.axes
    if slopes * len(trials.normal) * trials.nip_count > MOST_TRIALS:
        raise InputError(
            f"The search would try {slopes:,} slopes, {len(trials.normal)} values of B and {trials.nip_count:,} of C "
            f"at each point, and the limit is {MOST_TRIALS:,} trials. Slopes grow with the half-width over v0, "
            "and values of C with the half-offset over the slowest velocity. Give metres and m/s, or narrow them."
        )


def search_noise_level(gathers: Gathers, aperture: Aperture, space: SearchSpace) -> float:
    """The significance that a search of this space rarely reaches on noise."""
    trials = Trials.covering(gathers, aperture.bound or aperture, space.bound or space)
    return noise_level(aperture.window * gathers.period, gathers.bandwidth, trials.count)
