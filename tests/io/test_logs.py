"""Tables of velocity against depth are read rightly, or refused with their cause."""

import logging

import numpy as np
import pytest

from jaxcrs.errors import InputError
from jaxcrs.io.tables.logs import read_logs

METRES, FEET = "0,1524\n304.8,3048\n", "0,5000\n1000,10000\n"
RIGHT = [
    "# a log\n304.8 3048\n0 1524\n",
    "Velocity (ft/s) Depth (ft)\n5000 0\n10000 1000\n",
    "Depth (ft)  Interval velocity (ft/s)\n" + FEET.replace(",", " "),
    "Measured depth (ft) P-wave velocity (ft/s)\n" + FEET.replace(",", " "),
    "Depth,Vp\nft,ft/s\n" + FEET,
    "# depths in feet, velocities in ft/s\n" + FEET,
    "Depth below sea level (m),Velocity (m/s)\n" + METRES,
    "Well 7\nDepth (m),Travel time (ms),Interval velocity (m/s)\n0,0,1524\n304.8,133,3048\n",
    "Depth (m),Vs (m/s),Vp (m/s)\n0,500,1524\n304.8,900,3048\n",
    "MD,TVD,Average velocity,Vrms,Vint\n0,0,1524,1524,1524\n350,304.8,2000,2100,3048\n",
    "X,Z,V\n500,0,1524\n500,304.8,3048\n",
    "Tiefe (km);Geschwindigkeit (km/s)\n0;1,524\n0,3048;3,048\n",
]
REFUSED = {
    "TWT,Vrms\n0,1500": "against time",
    "0 1500\n10 fast": "line 2",
    "Depth,Velocity\n2OO,1500\n600,1800\n": "line 2",
    "2OO,1500\n600,1800\n900,2000\n": "line 1",
    "Depth (m),Vrms (m/s)\n" + METRES: "RMS velocities",
    "Depth (m),Average velocity\n" + METRES: "average velocities",
    "Depth (m),Vs\n" + METRES: "shear velocities",
    "# RMS velocity against depth\n" + METRES: "RMS velocities",
    "Depth (ft),Velocity\n" + FEET: "in feet or in metres",
    "Depth (m),Velocity (us/ft)\n" + METRES: "not understood",
    "Depth (m),DT (us/ft)\n" + METRES: "not understood",
    "X,Depth,Velocity\n0,0,1500\n0,500,2000\n900,0,1600\n900,500,2400\n": "several values of 'X'",
    "Depth,Velocity\n0,1500\n-500,2000\n": "positive downwards",
}


@pytest.mark.parametrize("text", RIGHT)
def test_a_log_is_read_rightly(tmp_path, text, caplog):
    caplog.set_level(logging.INFO, "jaxcrs")
    (tmp_path / "log").write_text(text)
    np.testing.assert_allclose(read_logs(tmp_path / "log")[None], [[0, 304.8], [1524, 3048]])
    assert "as one function" in caplog.text


@pytest.mark.parametrize("text", REFUSED)
def test_a_log_is_refused_with_its_cause(tmp_path, text):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match=REFUSED[text]):
        read_logs(tmp_path / "log")


def test_logs_by_cmp(tmp_path):
    (tmp_path / "log").write_text("CDP;Depth (km);Vint (km/s)\n7;0;1,524\n7;0,3048;3,048\n9;0;2\n")
    logs = read_logs(tmp_path / "log")
    assert list(logs) == [7, 9]
    np.testing.assert_allclose(logs[7], [[0, 304.8], [1524, 3048]])
