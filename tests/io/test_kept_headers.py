"""Traces that are written in the input's order keep every header word that there is no reason to change."""

import numpy as np
from segy import coordinates, end_on, noise, write

from jaxcrs import commands

S, G = end_on(8, 8)


def headers_of(path, count=100):
    start = 0 if path.suffix == ".su" else 3600
    return np.fromfile(path, np.uint8, offset=start).reshape(-1, 240 + 4 * count)[:, :240]


def test_precondition_keeps_the_headers(tmp_path):
    source = write(tmp_path / "in.sgy", noise(len(S)), cdp=(S + G) / 25 + 1100, spare=77, **coordinates(S, G))
    commands.precondition(source, tmp_path / "out.sgy", agc=0.1, clean="all")
    np.testing.assert_array_equal(headers_of(tmp_path / "out.sgy"), headers_of(source))
