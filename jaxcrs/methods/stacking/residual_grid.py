"""The trials of the search for further events."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxcrs.coherence.significance import noise_level
from jaxcrs.coherence.wavelets import Windows
from jaxcrs.core.aperture import Aperture
from jaxcrs.core.attributes import Attributes
from jaxcrs.core.gathers import Gathers, as_position
from jaxcrs.core.shapes import Array, Real
from jaxcrs.core.vectors import isotropic
from jaxcrs.inversion.slant import SlantStack
from jaxcrs.inversion.space import SearchSpace
from jaxcrs.inversion.trial_sums import TrialWindow
from jaxcrs.inversion.trials import SlopeGroups, Slopes
from jaxcrs.methods.stacking.offset_classes import offset_ranks
from jaxcrs.traveltime.crs import Diffraction, Operator

NEAR_SHARE = 2 / 3  # the share of the offset classes that is searched
# Trial values of C, as shares of the first event's a^2 + C. That is the C of a flat event in the same velocity, and dip
# lowers it.
NIP_SHARES = np.linspace(0.15, 1.25, 8, dtype=np.float32)
NORMAL_SHARES = (0.0, 0.7)  # trial values of B, as shares of the middle of the range of C: a plane and a diffractor
SCAN_SAMPLES = 4  # trials are stacked at this many times between one node and the next


def _normal_shares(operator: Operator) -> np.ndarray:
    return np.array(NORMAL_SHARES[-1:] if isinstance(operator, Diffraction) else NORMAL_SHARES, np.float32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ResidualTrials:
    """What the range of a search sets: the trial ``slopes``, and the noise ``level`` of so many trials."""

    slopes: SlopeGroups
    level: Array

    @classmethod
    def covering(cls, gathers: Gathers, aperture: Aperture, space: SearchSpace, operator: Operator) -> "ResidualTrials":
        """The trials for a search space. Of the gathers, only the bin size and spectrum are read."""
        slopes = Slopes.covering(gathers, aperture, space)
        count = len(slopes.lattice) * len(_normal_shares(operator)) * len(NIP_SHARES)
        level = noise_level(aperture.window * gathers.period, gathers.bandwidth, count)
        return cls(slopes.grouped(), np.asarray(level, np.float32))


class ResidualGrid:
    """What the residual search of every column of some gathers has in common: its trials and its noise level."""

    def __init__(
        self, gathers: Gathers, aperture: Aperture, space: SearchSpace, trials: ResidualTrials, operator: Operator
    ) -> None:
        self.gathers, self.aperture, self.space, self.operator = gathers, aperture, space, operator
        self.windows = windows = Windows.of(gathers)
        ranks = offset_ranks(gathers, operator)
        self.classes = int((ranks < NEAR_SHARE * (ranks.max() + 1)).sum())
        self.near = aperture.neighbourhood(gathers.shape, gathers.spacing)
        self.normal, self.level, slopes = _normal_shares(operator), jnp.asarray(trials.level), trials.slopes.room
        self.slope, self.groups = jax.lax.stop_gradient(trials.slopes.values), trials.slopes.count
        self.window = TrialWindow(windows.nodes, aperture.window * gathers.period, SCAN_SAMPLES)
        # On relief a bin's shift depends on both parts of the slope at once, so chords cannot be stacked apart.
        level = gathers.relief is None
        self.slant = SlantStack(self.near, slopes, Slopes.edge_step(gathers), self.window, by_chords=level)
        self.first = self.slant.starts(self.slope)

    def attributes(self, slope: jax.Array, normal_share: jax.Array, nip: Real, t0: Real) -> Attributes:
        """The attributes of some trials at these times."""
        low, high = self.space.nip_range(t0)
        axes = len(self.gathers.shape)
        return Attributes(as_position(slope), isotropic(normal_share * (low * high) ** 0.5, axes), isotropic(nip, axes))
