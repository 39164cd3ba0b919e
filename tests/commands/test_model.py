"""The surveys that `model` writes on hills and at sea."""

import numpy as np
import pytest
import segyio

from jaxcrs import commands
from jaxcrs.errors import InputError

LINE, VOLUME = {"shots": 12, "channels": 8}, {"bins": 4, "fold": 4}
FIELDS = segyio.TraceField


def modelled(path, **settings):
    """The traces, their offsets and their (traces, 2) elevations."""
    commands.model(path, noise=0, gradient=0, v0=1500, **settings)
    with segyio.open(path, ignore_geometry=True) as file:
        assert not settings.get("relief") or set(file.attributes(FIELDS.ElevationScalar)[:]) == {-100}
        heights = [
            file.attributes(at)[:] / 100 for at in (FIELDS.SourceSurfaceElevation, FIELDS.ReceiverGroupElevation)
        ]
        return file.trace.raw[:], file.attributes(FIELDS.offset)[:], np.column_stack(heights)


@pytest.mark.parametrize("layout", [LINE, VOLUME])
def test_the_first_reflection_follows_the_elevations_in_the_headers(tmp_path, layout):
    traces, offset, elevation = modelled(tmp_path / "hills.sgy", relief=70, **layout)
    assert np.ptp(elevation) > 40 and np.abs(elevation).max() <= 70
    sample = np.hypot(offset, 2 * 337.5 + elevation.sum(1)) / 1500 / 0.004
    assert traces[np.arange(len(traces)), np.rint(sample).astype(int)].min() > 0.9


@pytest.mark.parametrize("layout", [LINE, VOLUME])
def test_multiples_are_added_to_the_same_primaries(tmp_path, layout):
    (primaries, offset, _), (both, *_) = (modelled(tmp_path / f"{n}.sgy", multiples=n, **layout) for n in (0, 1))
    near = np.abs(offset).argmin()
    bed, multiples = primaries[near].argmax(), (both - primaries)[near]
    twice = np.sqrt(4 * bed**2 - 3 * (offset[near] / 1500 / 0.004) ** 2)
    assert multiples[round(twice) - 2 : round(twice) + 3].min() == pytest.approx(-0.5, abs=0.04)
    assert not multiples[: round(twice) - 25].any()


@pytest.mark.parametrize(
    ("settings", "words"), [({"relief": 500}, "room for 270 m"), ({"relief": 9, "multiples": 1}, "one of them")]
)
def test_an_earth_that_cannot_be_is_refused(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        commands.model(tmp_path / "line.sgy", **settings)
    assert not list(tmp_path.iterdir())
