"""A smooth migration velocity from the attributes of a line."""

import jax
import numpy as np

from jaxcrs.core.attributes import Attributes
from jaxcrs.core.axes import TimeAxis
from jaxcrs.core.checks import checked
from jaxcrs.core.gathers import Section
from jaxcrs.core.shapes import PerSample
from jaxcrs.errors import InputError
from jaxcrs.traveltime.crs import apex

CELL_BINS, CELL_SAMPLES = 16, 8  # size of a cell of the velocity grid
LATERAL, VERTICAL = 1.0, 0.02  # weights of the roughness penalties, relative to the data weight of a well-measured cell
OUTLIER = 0.02  # a cell whose velocity differs from the smooth field by this fraction has its weight halved

_apex = jax.jit(apex)
# Steep events are the most affected by lateral velocity change and ray bending, so a sample's weight is multiplied by
# this power of C / (a^2 + C), which is cos^2(dip) in constant velocity. The value is empirical.
DIP_WEIGHT_POWER = 3
# Cell weights are divided by this quantile of them, and then capped, so that no cell dominates. Both are empirical.
WELL_MEASURED_QUANTILE, MAX_CELL_WEIGHT = 0.9, 2


class VelocityField:
    """Collects migration velocities, ``2 / sqrt(a^2 + C)`` at each sample's apex, and fills the space between them."""

    def __init__(self, bins: int, spacing: float, time: TimeAxis, frequency: float) -> None:
        self.period = max(round(1 / frequency / time.step), 1)
        self.spacing, self.time = spacing, time
        self.shape = ((bins - 1) // CELL_BINS + 2, (time.count - 1) // CELL_SAMPLES + 2)
        self.sums = np.zeros((2, self.shape[0] * self.shape[1]))

    def add(self, attributes: Attributes, stack: np.ndarray, weight: np.ndarray, first_bin: int = 0) -> None:
        """Accumulate the velocities of (bins, samples) attributes, each with a weight such as its coherence.

        Only the energy peak of each wavelet in ``stack`` is used. On its flanks the attributes were adjusted to avoid
        NMO stretch, so their velocities are biased.
        """
        from scipy.ndimage import gaussian_filter1d, maximum_filter1d

        energy = gaussian_filter1d(np.asarray(stack, float) ** 2, self.period / 3)
        weight = weight * (energy == maximum_filter1d(energy, 3 * self.period))
        displacement, apex_time = jax.device_get(_apex(attributes, self.time.values[None]))
        slope, nip, weight, displacement, apex_time = np.broadcast_arrays(
            attributes.slope, attributes.nip_curvature, weight, displacement, apex_time
        )
        bin, sample = np.nonzero((weight > 0) & (nip > 0))
        slope = slope[bin, sample]
        nip = nip[bin, sample]
        total = slope**2 + nip
        column = np.rint((first_bin + bin + displacement[bin, sample] / self.spacing) / CELL_BINS)
        row = np.rint(self.time.index(apex_time[bin, sample]) / CELL_SAMPLES)
        inside = (column >= 0) & (column < self.shape[0]) & (row >= 0) & (self.time.values[sample] > 0)
        weight = (weight[bin, sample] * (nip / total) ** DIP_WEIGHT_POWER)[inside]
        cell = (column * self.shape[1] + row)[inside].astype(int)
        for sums, values in zip(self.sums, (weight, weight * 2 / np.sqrt(total[inside])), strict=True):
            sums += np.bincount(cell, values, len(sums))

    def solve(self) -> None:
        """Fit a smooth field to the accumulated velocities, giving little weight to cells that disagree with it."""
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        weight = self.sums[0]
        measured = self.sums[1] / np.maximum(self.sums[0], 1e-30)
        if not weight.any():
            raise InputError("No event is coherent enough to give a migration velocity. Give --migration-velocity.")
        weight = np.minimum(weight / np.quantile(weight[weight > 0], WELL_MEASURED_QUANTILE), MAX_CELL_WEIGHT)
        across, down = (sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n) for n in self.shape)
        roughness = sparse.kronsum(VERTICAL * down.T @ down, LATERAL * across.T @ across)
        trust = weight
        # Iteratively reweighted least squares, with Cauchy weights.
        for _ in range(3):
            field = spsolve((roughness + sparse.diags(trust)).tocsc(), trust * measured)
            trust = weight / (1 + ((measured / field - 1) / OUTLIER) ** 2)
        self.field = field.reshape(self.shape)

    def __getitem__(self, bins: np.ndarray) -> np.ndarray:
        """The solved field at every sample of these bins."""
        column, across = np.divmod(np.asarray(bins), CELL_BINS)
        row, down = np.divmod(np.arange(self.time.count), CELL_SAMPLES)
        traces = self.field[column] + (self.field[column + 1] - self.field[column]) * (across / CELL_BINS)[:, None]
        return (traces[:, row] + (traces[:, row + 1] - traces[:, row]) * down / CELL_SAMPLES).astype(np.float32)


@checked
def migration_velocity(section: Section, attributes: Attributes, weight: PerSample, *, frequency: float) -> np.ndarray:
    """A smooth time-migration velocity from a line's attributes. It runs on the host, not under jit.

    Args:
        section: a stack.
        attributes: its attributes.
        weight: how much each sample counts: its coherence, say, and zero where that is at the noise level.
        frequency: dominant frequency, Hz.

    Returns:
        Velocities, m/s, as a (bins, samples) NumPy array.
    """
    field = VelocityField(len(section.samples), section.spacing[0], section.time, frequency)
    field.add(attributes, section.samples, np.asarray(weight))
    field.solve()
    return field[np.arange(len(section.samples))]
