"""A velocity guide holds where its picks were made."""

import numpy as np
import pytest

import jaxcrs
from jaxcrs import commands
from jaxcrs.core.corridor import place_weights
from jaxcrs.errors import InputError
from jaxcrs.inspection.stack_settings import StackSettings
from jaxcrs.synthetic import ricker


def test_weights_are_linear_along_a_line_and_held_beyond_its_places(rng):
    places, values, bins = np.array([-3, 4.5, 11, 30]), rng.normal(size=4), np.arange(40)
    np.testing.assert_allclose(place_weights(bins, places) @ values, np.interp(bins, places, values))


def test_weights_in_a_volume_reproduce_a_plane_between_ragged_places():
    inline, crossline = np.array([[1, 1, 1, 5, 5], [0, 3, 9, 0, 9]])
    rows, columns = np.mgrid[1:6, :10].reshape(2, -1)
    weights = place_weights(10 * rows + columns, 10 * inline + crossline, crosslines=10)
    np.testing.assert_allclose(weights @ (7 * inline - crossline), 7 * rows - columns, atol=1e-9)


def test_a_guide_with_places_is_stored_and_typed():
    settings = StackSettings(velocity_guide="40:0:2400,10:0:1600,10:1:1800")
    assert StackSettings(**settings.plain()) == settings
    assert [limit(1.0) for limit in settings.velocity_limits()] == pytest.approx([0.85 * 1800, 1.15 * 2400])


@pytest.mark.slow
def test_picks_choose_between_two_events_on_each_side_of_a_line(tmp_path, rng):
    """Both events cross the whole line, and the one that is not picked is the stronger."""
    source = np.repeat(25.0 * np.arange(48), 16)
    receiver = source - 50 * np.tile(np.arange(1, 17), 48)
    offset, t, west = (source - receiver)[:, None], 0.004 * np.arange(260), (source + receiver < 750)[:, None]
    slow, fast = (ricker(25 * (t - np.hypot(0.7, offset / velocity))) for velocity in (1600, 2500))
    traces = np.where(west, slow + 1.5 * fast, 1.5 * slow + fast) + 0.1 * rng.normal(size=slow.shape)
    survey = jaxcrs.Survey.from_arrays(traces, source, receiver, 0.004)
    run = commands.stack(survey, tmp_path / "run", velocity_guide="25:0:1600,40:0:2500", v0=1600, dips=1, max_angle=20)
    np.testing.assert_allclose(run.section("vnmo")[[18, 46], 175], [1600, 2500], rtol=0.05)
    with pytest.raises(InputError, match="function at CMP 900"):
        jaxcrs.prepare(survey, velocity_guide="900:0:1600,950:0:2500")
