"""Time migration."""

import numpy as np
import pytest
from lines import FULL, SETTINGS, STEP, TIMES, X, load, modelled, save, snr
from scipy.signal import hilbert

from jaxcrs import InputError, commands
from jaxcrs.synthetic import Earth, Plane

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("method", ["apex", "kirchhoff"])
def test_migration_puts_a_plane_and_a_point_in_their_true_places(run, tmp_path, method):
    commands.migrate(run, tmp_path / "m.sgy", method=method)
    image = load(tmp_path / "m.sgy")
    # Unmigrated, the plane is two samples earlier than this.
    assert np.median(STEP * (140 + image[30:70, 140:].argmin(1)) - (620 + 0.15 * X[30:70]) / 1000) == pytest.approx(
        0, abs=0.002
    )
    envelope = np.abs(hilbert(image))[:, 100:140]
    assert np.unravel_index(envelope.argmax(), envelope.shape) == pytest.approx((52, 17.5), abs=1.6)
    assert np.median(image[FULL, 75]) == pytest.approx(1, abs=0.15)


def test_migration_velocity_is_the_rms_velocity_and_can_be_replaced(tmp_path):
    earth = Earth(1900, (Plane(280), Plane(500, 0.1), Plane(850)), gradient=0.6)
    run = commands.stack(save(tmp_path / "l.sgy", modelled(earth, noise=0.3)), tmp_path / "run", **SETTINGS)
    commands.migrate(run, tmp_path / "m.sgy")
    tau = TIMES[75:195]
    rms = 1900 * np.sqrt(np.expm1(0.6 * tau) / (0.6 * tau))
    assert np.abs(load(tmp_path / "m-velocity.sgy")[FULL, 75:195] / rms - 1).max() < 0.02
    for ending, least in (("sgy", 60), ("vfunc", 20)):
        commands.migrate(run, tmp_path / f"{ending}.sgy", migration_velocity=tmp_path / f"m-velocity.{ending}")
        assert snr(load(tmp_path / f"{ending}.sgy") + 1e-9, load(tmp_path / "m.sgy")) > least


def test_the_same_product_again_keeps_an_edited_velocity(run, tmp_path):
    commands.migrate(run, tmp_path / "m.sgy")
    made, cards = (tmp_path / "m.sgy").stat().st_mtime_ns, tmp_path / "m-velocity.vfunc"
    cards.write_text("mine")
    commands.migrate(run, tmp_path / "m.sgy")
    with pytest.raises(InputError, match=r"already exists|was changed"):
        commands.migrate(run, tmp_path / "m.sgy", migration_aperture=300)
    assert cards.read_text() == "mine" and (tmp_path / "m.sgy").stat().st_mtime_ns == made
    with pytest.raises(InputError, match="was changed"):
        commands.migrate(run, tmp_path / "m.sgy", overwrite=True)
    cards.unlink()
    commands.migrate(run, tmp_path / "m.sgy", overwrite=True)
    assert "VFUNC" in cards.read_text()
