"""Measuring a line's image gathers in depth: how far each event moves from one offset to the next.

The product of two analytic traces, one conjugated, has the phase of their shift and no wavelet, so it can be averaged
over any dips. No shape is assumed for the moveout, whose wiggles are what locate a fault block.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter, maximum_filter1d
from scipy.signal import hilbert

OFFSET_GROUPS = 8  # classes of offset are merged down to so many, which have less noise
WIDEST_ANGLE = np.radians(50)  # of reflection
STEEPEST_DIP = np.radians(60)
# These are in wavelengths of the slowest rock. The window is a Gaussian, across and down.
WINDOW, GAIN_WINDOW, PICK_DEPTHS = np.array([0.4, 0.25]), 3, 0.5
PICK_COLUMNS = 2  # from one column of picks to the next
LEAST_COHERENCE = 0.6  # of an event between two offsets
LEAST_CONTINUITY = 0.5  # and from column to column
# Neighbouring shifts share an offset, so their errors correlate: by -0.5, were that offset's the only error.
SHARED_ERROR = -0.4
LEAST_VARIANCE = 0.1  # of a phase, in square radians: what interference leaves at any coherence


class Shifts(NamedTuple):
    """The events of some gathers. The first three are (picks,) arrays, and the others (picks, groups - 1).

    Attributes:
        column: which gather.
        row: which depth.
        dip: radians, positive if it deepens with x.
        shift: how much deeper it lies at each next offset, m.
        error: that of the shift, m; infinite where it was not measured.
    """

    column: np.ndarray
    row: np.ndarray
    dip: np.ndarray
    shift: np.ndarray
    error: np.ndarray


class Measured(NamedTuple):
    """The ``shifts`` of some gathers, the (1, 2) sums whose ratio is their ``semblance``, and the dips of their beds.

    The angle of the (columns, depths) ``bedding`` is twice the dip, and its magnitude is the ``weight`` of that. The
    ``stack`` is the analytic trace of each gather's narrow angles, and zero outside the rock.
    """

    shifts: Shifts
    semblance: np.ndarray
    bedding: np.ndarray
    weight: np.ndarray
    stack: np.ndarray

    @property
    def flatness(self) -> float:
        """The mean semblance of the gathers."""
        power, energy = self.semblance.sum(0)
        return float(power / (energy + 1e-30))


def grouped(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The means of neighbouring classes of offset."""
    parts = np.array_split(values, min(values.shape[axis], OFFSET_GROUPS), axis)
    return np.stack([part.mean(axis) for part in parts], axis)


def _turn(traces: np.ndarray, axis: int) -> np.ndarray:
    """The product whose angle is the change of phase in one step along an axis, about each sample."""
    traces = np.moveaxis(traces, axis, 0)
    steps = np.pad(traces[1:] * traces[:-1].conj(), [(1, 1), *[(0, 0)] * (traces.ndim - 1)])
    return np.moveaxis(steps[1:] + steps[:-1], 0, axis) / 2


def measure_gathers(
    images: np.ndarray, half_offsets: np.ndarray, below: np.ndarray, cell: np.ndarray, wavelength: float
) -> Measured:
    """Measure (columns, classes, depths) images on a grid of some ``cell``, m.

    ``below`` is (columns, depths): the depth that a straight ray would reach in the RMS velocity, m, or zero outside
    the rock.
    """

    def smoothed(values: np.ndarray, times: float = 1) -> np.ndarray:
        return np.asarray(gaussian_filter(values, times * WINDOW * wavelength / cell, axes=(0, values.ndim - 1)))

    scale = max(np.abs(images).max(), 1e-30)
    traces = hilbert(grouped(images, 1) / scale).astype(np.complex64)
    power, kept = np.abs(traces) ** 2, grouped(half_offsets)[:, None] < np.tan(WIDEST_ANGLE) * below[:, None]
    level = traces * kept / np.sqrt(smoothed(power, GAIN_WINDOW) + 1e-20)
    level_power = np.abs(level) ** 2
    strength, down = level_power.sum(1), smoothed(_turn(level, 2))
    across, energy = smoothed(_turn(level, 0).sum(1)), smoothed(strength)
    dip = np.arctan2(-np.angle(across) / cell[0], np.angle(down.sum(1)) / cell[1])
    continuity, peaks = np.abs(across) / (energy + 1e-9), gaussian_filter(strength, 1, axes=1)

    picked = (peaks == maximum_filter1d(peaks, round(PICK_DEPTHS * wavelength / cell[1]) | 1)) & (below > 0)
    picked &= (continuity > LEAST_CONTINUITY) & (np.abs(dip) < STEEPEST_DIP)
    column, row = np.nonzero(picked & (np.arange(len(picked)) % PICK_COLUMNS == 0)[:, None])
    product, own = smoothed(traces[:, 1:] * traces[:, :-1].conj())[column, :, row], smoothed(power)[column, :, row]
    squared = np.abs(product).astype(float) ** 2 / (own[:, 1:].astype(float) * own[:, :-1] + 1e-60)
    wavenumber = np.angle(down[column, 1:, row] + down[column, :-1, row]) / cell[1]
    usable = (squared > LEAST_COHERENCE**2) & (wavenumber > 1 / (10 * wavelength))
    wavenumber, squared = np.where(usable, wavenumber, 1), np.where(usable, squared, 1)
    error = np.where(usable, np.sqrt((1 - squared + LEAST_VARIANCE) / squared) / wavenumber, np.inf)
    # Two offsets of a gather that is otherwise incoherent agree by chance.
    whole = np.abs(smoothed(level[:, 1:] * level[:, :-1].conj())[column, :, row]).sum(1)
    each = smoothed(level_power)[column, :, row]
    whole = (whole / (np.sqrt(each[:, 1:] * each[:, :-1]).sum(1) + 1e-9)).clip(0.1, 1)[:, None] ** 2
    error *= np.sqrt((1 - whole + LEAST_VARIANCE / 2) / whole)
    shifts = Shifts(column, row, dip[column, row], -np.angle(product) / wavenumber, error)
    weight = continuity**4  # noise, which has none, should count neither for the dips nor for the semblance
    semblance = np.array([[(weight * np.abs(level.sum(1)) ** 2).sum(), (weight * strength * kept.sum(1)).sum()]])
    narrow = (below[:, None] - grouped(half_offsets)[:, None]).clip(0).astype(np.float32)  # it tapers to 45 degrees
    stack = scale * (narrow * traces).sum(1) / (narrow.sum(1) + 1e-9)
    return Measured(shifts, semblance, energy * weight * np.exp(2j * dip), energy * weight, stack)


def decorrelating(error: np.ndarray) -> sparse.csr_array:
    """The matrix that makes the flattened (picks, groups - 1) shifts with these errors independent, with errors of one.

    A trend across a gather then counts for more than a wiggle. Shifts that were not measured give no row.
    """
    used, size = np.isfinite(error), error.shape[1]
    beside = (np.eye(size, k=1) + np.eye(size, k=-1)) * used[:, None] * used[..., None]
    variances, axes = np.linalg.eigh(np.eye(size) + SHARED_ERROR * beside)
    blocks = (axes / np.sqrt(variances)[:, None]) @ axes.swapaxes(1, 2) / error[:, None]
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()[used.ravel()]
