"""The band-pass that is chosen for balanced traces."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from jaxcrs import Survey
from jaxcrs.inspection.inspecting import inspect
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.synthetic import Earth, Plane, line_geometry, record

EARTH = Earth(1500, (Plane(250), Plane(480, 0.05, amplitude=-1.0), Plane(800, -0.05)), 0.4)
ENDS = line_geometry(60, 40)


def band_of(rng, statics, hiss):
    shift = sum(rng.uniform(-statics, statics, len(end))[np.unique(end, return_inverse=True)[1]] for end in ENDS)
    traces = record(EARTH, *ENDS, samples=400, noise=0.3, shift=shift).traces
    traces = traces + hiss * sosfilt(butter(8, 80, "high", fs=250, output="sos"), rng.normal(size=traces.shape))
    return inspect(Survey.from_arrays(traces, *ENDS, 0.004), StackSettings()).settings.band


@pytest.mark.parametrize("statics", [0.008, 0.012])
def test_statics_do_not_make_the_signal_s_upper_band_pass_for_noise(rng, statics):
    band = band_of(rng, statics, 0)
    assert band is None or band[1] > 45


@pytest.mark.parametrize("statics", [0, 0.008])
def test_hiss_above_the_signal_is_filtered_out(rng, statics):
    assert 40 < band_of(rng, statics, 0.8)[1] < 85
