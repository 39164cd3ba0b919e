"""The dominant frequency and the bandwidth of a survey."""

import numpy as np

from jaxcrs.survey.grid import Binning
from jaxcrs.survey.signal import spectrum_summary
from jaxcrs.survey.survey import Survey

SPECTRUM_TRACES = 1024  # the most traces on which the spectrum is measured
# (sqrt(5) - 1) / 2. Its multiples, modulo 1, sample the traces evenly without locking onto the period of the fold.
GOLDEN_FRACTION = 0.6180339887
BANDWIDTH_ANCHOR = 1.15  # bandwidth over frequency is rounded to this empirical ratio times a power of sqrt(2)


def _rounded(value: float, steps_per_octave: int) -> float:
    return float(f"{2 ** (round(np.log2(value) * steps_per_octave) / steps_per_octave):.2g}")


def measure_spectrum(survey: Survey, binning: Binning) -> tuple[float, float]:
    """The dominant frequency and the bandwidth, Hz, from traces all over the survey.

    They are rounded to an eighth and a half of an octave, so that similar lines share their compiled kernels.
    """
    live = np.flatnonzero(binning.bin >= 0)
    ordered = live[np.lexsort((np.abs(binning.half_offset[live]), binning.bin[live]))]
    chosen = ordered[np.unique((np.arange(SPECTRUM_TRACES) * GOLDEN_FRACTION % 1 * len(live)).astype(int))]
    frequency, bandwidth = spectrum_summary(np.asarray(survey.traces[chosen]), survey.time.step)
    frequency = min(_rounded(frequency, 8), 0.5 / survey.time.step)
    return frequency, frequency * _rounded(bandwidth / frequency / BANDWIDTH_ANCHOR, 2) * BANDWIDTH_ANCHOR
