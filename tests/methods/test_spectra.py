"""Velocity spectra."""

import numpy as np
import pytest

from jaxcrs import commands


def test_a_spectrum_peaks_at_the_true_velocity(line, tmp_path):
    arrays = commands.spectrum(line, tmp_path / "s.png", cmps="30,80", velocity="1500:3000")
    assert arrays["velocity"][arrays["semblance"][:, :, 75].argmax(1)] == pytest.approx(2000, rel=0.03)
    assert np.array_equal(np.load(tmp_path / "s.npz")["semblance"], arrays["semblance"])
