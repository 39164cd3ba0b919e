"""A smooth migration velocity from the attributes of a line or a volume."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import jax
import numpy as np

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Section, bin_numbers
from jaxcrs.core.shapes import Array, PerSample, Real
from jaxcrs.core.vectors import dot, mean, outer
from jaxcrs.errors import InputError
from jaxcrs.methods.migration.residual_moveout import Moveout, is_flatter
from jaxcrs.traveltime.crs import apex

CELL_BINS, CELL_SAMPLES = 16, 8  # size of a cell of the velocity grid
LATERAL, VERTICAL = 1.0, 0.02  # weights of the roughness penalties, relative to the data weight of a well-measured cell
OUTLIER = 0.02  # a cell whose velocity differs from the smooth field by this fraction has its weight halved
# Steep events are the most affected by lateral velocity change and ray bending, so a sample's weight is multiplied by
# this power of C / (a^2 + C), which is cos^2(dip) in constant velocity. The value is empirical.
DIP_WEIGHT_POWER = 3
WELL_MEASURED_QUANTILE = 0.9  # of the cells' weights, which are divided by it; empirical
UPDATES = 2  # of a velocity, by the residual moveout of its image gathers


@jax.jit
def _at_apexes(attributes: Attributes, t0: Real) -> tuple[jax.Array, ...]:
    """Each sample's squared slope, 4 / V^2, and the time of its apex and the displacement to it along each bin axis."""
    displacement, time = apex(attributes, t0)
    total = mean(outer(attributes.slope) + attributes.nip_curvature)
    return dot(attributes.slope, attributes.slope), total, time, *jax.tree.leaves(displacement)


def _smooth_fit(values: np.ndarray, trust: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The field that is nearest to ``values``, each with its weight, and least rough."""
    from scipy import fft, sparse
    from scipy.sparse.linalg import LinearOperator, cg

    shape, penalties = values.shape, [*[LATERAL] * (values.ndim - 1), VERTICAL]
    differences = [sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in shape]
    roughness = reduce(sparse.kronsum, [w * d.T @ d for w, d in zip(penalties, differences, strict=True)][::-1])
    # With one weight everywhere a cosine transform would solve it, which makes a good preconditioner.
    waves = np.ix_(*(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape))
    gain = 1 / (trust.mean() + sum(w * wave for w, wave in zip(penalties, waves, strict=True)))
    even = LinearOperator(roughness.shape, lambda v: fft.idctn(fft.dctn(v.reshape(shape)) * gain).ravel(), dtype=float)
    system = (roughness + sparse.diags(trust.ravel())).tocsr()
    return np.asarray(cg(system, (trust * values).ravel(), start.ravel(), rtol=1e-8, M=even)[0].reshape(shape))


class VelocityField:
    """Collects migration velocities, ``2 / sqrt(a^2 + C)`` at each sample's apex, and fills the space between them.

    In a volume ``a a^T + C`` is a matrix, and the mean of its eigenvalues is used.
    """

    def __init__(self, bins: tuple[int, ...], spacing: tuple[float, ...], time: TimeAxis, frequency: float) -> None:
        self.period = max(round(1 / frequency / time.step), 1)
        self.bins, self.spacing, self.time, self.frequency = bins, spacing, time, frequency
        self.shape = (*((n - 1) // CELL_BINS + 2 for n in bins), (time.count - 1) // CELL_SAMPLES + 2)
        self.sums = np.zeros((2, *self.shape))

    def add(self, attributes: Attributes, stack: np.ndarray, weight: np.ndarray, bins: np.ndarray) -> None:
        """Accumulate the velocities of attributes at some row-major ``bins``, each with a weight such as its coherence.

        Only the energy peak of each wavelet in ``stack`` is used. On its flanks the attributes were adjusted to avoid
        NMO stretch, so their velocities are biased.
        """
        from scipy.ndimage import gaussian_filter1d, maximum_filter1d

        energy = gaussian_filter1d(np.asarray(stack, float) ** 2, self.period / 3)
        weight = weight * (energy == maximum_filter1d(energy, 3 * self.period)) * (self.time.values > 0)
        found = jax.device_get(_at_apexes(attributes, self.time.values[(None,) * bins.ndim]))
        used = (weight > 0) & (found[1] > found[0])
        weight, bins, steepness, total, time, *moves = (
            np.broadcast_to(values, used.shape)[used] for values in (weight, bins[..., None], *found)
        )
        along = zip(np.unravel_index(bins, self.bins), moves, self.spacing, strict=True)
        places = [index + move / size for index, move, size in along]
        self.add_values(places, time, 2 / np.sqrt(total), weight * (1 - steepness / total) ** DIP_WEIGHT_POWER)

    def add_values(self, places: Sequence[np.ndarray], time: np.ndarray, values: Array, weight: Array) -> None:
        """Accumulate values at some times and ``places``, which are fractional indices along each bin axis."""
        cells = np.rint([*(place / CELL_BINS for place in places), self.time.index(time) / CELL_SAMPLES])
        inside = ((cells.T >= 0) & (self.shape > cells.T)).all(1)
        for sums, part in zip(self.sums, (weight, weight * values), strict=True):
            np.add.at(sums, tuple(cells[:, inside].astype(int)), part[inside])

    def solve(self) -> None:
        """Fit a smooth field to the accumulated velocities, giving little weight to cells that disagree with it."""
        weight = self.sums[0]
        measured = self.sums[1] / np.maximum(self.sums[0], 1e-30)
        if not weight.any():
            raise InputError("No event is coherent enough to give a migration velocity. Give --migration-velocity.")
        trust = weight = weight / np.quantile(weight[weight > 0], WELL_MEASURED_QUANTILE)
        self.field = np.full(self.shape, np.average(measured, weights=weight))
        # Iteratively reweighted least squares, with Cauchy weights.
        for _ in range(3):
            self.field = _smooth_fit(measured, trust, self.field)
            trust = weight / (1 + ((measured / self.field - 1) / OUTLIER) ** 2)

    def __getitem__(self, bins: np.ndarray) -> np.ndarray:
        """The solved field at every sample of these bins."""
        cells, past = np.divmod(np.unravel_index(bins, self.bins), CELL_BINS)
        traces = np.zeros((*bins.shape, self.shape[-1]))
        for corner in itertools.product((0, 1), repeat=len(self.bins)):
            share = math.prod(1 - np.abs(side - steps / CELL_BINS) for side, steps in zip(corner, past, strict=True))
            traces += np.expand_dims(share, -1) * self.field[tuple(map(np.add, cells, corner))]
        row, down = np.divmod(np.arange(self.time.count), CELL_SAMPLES)
        return (traces[..., row] + np.diff(traces)[..., row] * down / CELL_SAMPLES).astype(np.float32)


def flattening(
    velocity: VelocityField, measure: Callable[[VelocityField], Iterable[tuple[np.ndarray, Moveout]]]
) -> tuple[VelocityField, list[float]]:
    """Update a velocity by the residual moveout of its image gathers, for as long as that makes them flatter.

    ``measure`` migrates some blocks of bins with a velocity, and gives each with its :func:`residual_velocity`.

    Returns:
        The velocity, and the mean semblance of the wavelets in each velocity that was measured and kept.
    """
    kept, semblances = velocity, list[float]()
    for _ in range(UPDATES):
        factor, sums = VelocityField(velocity.bins, velocity.spacing, velocity.time, velocity.frequency), np.zeros(2)
        for bins, found in measure(velocity):
            *column, sample = at = np.nonzero(found.weight * (bins >= 0)[..., None])
            places, weight = np.unravel_index(bins[tuple(column)], velocity.bins), found.weight[at]
            factor.add_values(places, velocity.time.values[sample], found.value[at], weight)
            sums += weight @ found.before[at], weight.sum()
        if not sums[1] or not is_flatter(sums[0] / sums[1], semblances):
            return kept, semblances
        semblances.append(float(sums[0] / sums[1]))
        factor.solve()
        kept, velocity = velocity, copy.copy(velocity)
        velocity.field = kept.field * factor.field
    return velocity, semblances


@checked
def migration_velocity(section: Section, attributes: Attributes, weight: PerSample, *, frequency: float) -> np.ndarray:
    """A smooth time-migration velocity from the attributes. It runs on the host, not under jit.

    Args:
        section: a stack, of a line or a volume.
        attributes: its attributes.
        weight: how much each sample counts: its coherence, say, and zero where that is at the noise level.
        frequency: dominant frequency, Hz.

    Returns:
        Velocities, m/s, as a (*bins, samples) NumPy array.
    """
    bins = bin_numbers(section.samples.shape[:-1])
    field = VelocityField(bins.shape, section.spacing, section.time, frequency)
    field.add(attributes, section.samples, np.asarray(weight), bins)
    field.solve()
    return field[bins]
