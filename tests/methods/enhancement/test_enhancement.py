"""Partial stacks."""

import numpy as np
import pytest
from lines import (
    DIPPING,
    EARTH,
    INNER,
    MIDPOINT,
    OFFSET,
    RECEIVER,
    SETTINGS,
    SOURCE,
    F,
    X,
    field,
    ideal,
    load,
    modelled,
    save,
    snr,
)

from jaxcrs import commands
from jaxcrs.survey.tiling import Tiling
from jaxcrs.synthetic import Earth

pytestmark = pytest.mark.slow


def test_enhancement_keeps_headers_and_a_trend_with_offset(tmp_path):
    trend, earth = 1 + OFFSET[:, None] / 425, Earth(2000, (DIPPING,))
    clean = modelled(earth) * trend
    noisy = clean + modelled(Earth(2000, ()), noise=0.3)
    run = commands.stack(save(tmp_path / "l.sgy", noisy), tmp_path / "run", **SETTINGS)
    commands.enhance(run, tmp_path / "e.sgy")
    got = load(tmp_path / "e.sgy")
    assert snr(got[INNER], clean[INNER]) > snr(noisy[INNER], clean[INNER]) + 10
    for offset in np.unique(OFFSET):
        k = INNER & (offset == OFFSET)
        assert (got[k] * clean[k]).sum() / (clean[k] ** 2).sum() == pytest.approx(1, abs=0.1)
    assert np.array_equal(field(tmp_path / "e.sgy", F.FieldRecord), field(tmp_path / "l.sgy", F.FieldRecord))


def test_regular_offsets_fill_missing_shots(tmp_path):
    kept = (SOURCE < 450) | (SOURCE > 600)
    path = save(tmp_path / "l.sgy", modelled(EARTH, noise=0.3)[kept], SOURCE[kept], RECEIVER[kept])
    commands.enhance(commands.stack(path, tmp_path / "run", **SETTINGS), tmp_path / "e.sgy", offsets="110:410:100")
    offset, source = field(tmp_path / "e.sgy", F.offset), field(tmp_path / "e.sgy", F.SourceX) / 100
    assert offset.tolist() == [110, 210, 310, 410] * 110 and source + offset / 2 == pytest.approx(np.repeat(X, 4))
    missing = (source > 450) & (source < 600)
    assert snr(load(tmp_path / "e.sgy")[missing], ideal(EARTH, (source + offset / 2)[missing], offset[missing])) > 6


def test_blocks_leave_no_seams_and_the_last_bins_do_not_fade(run, tmp_path, monkeypatch):
    commands.enhance(run, tmp_path / "usual.sgy")
    covering = Tiling.covering
    monkeypatch.setattr(Tiling, "covering", lambda *given, **named: covering(*given, **named | {"largest": 15}))
    commands.enhance(run, tmp_path / "small.sgy")
    got, clean, last = load(tmp_path / "small.sgy"), modelled(EARTH), X[-4] < MIDPOINT
    assert snr(got + 1e-12, load(tmp_path / "usual.sgy")) > 60
    assert (got[last] * clean[last]).sum() / (clean[last] ** 2).sum() > 0.7
