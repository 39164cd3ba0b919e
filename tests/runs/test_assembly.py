"""A run's sections grow block by block, and a job goes on from whatever of them is intact."""

import numpy as np
import pytest
from lines import SETTINGS

from jaxcrs import commands
from jaxcrs.errors import InputError
from jaxcrs.runs import runner
from jaxcrs.runs.folder import BLOCKS

pytestmark = pytest.mark.slow


def interrupted(line, folder, monkeypatch, step):
    def kill(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner, step, kill)
        commands.stack(line, folder, **SETTINGS)


def resumed(line, folder, monkeypatch):
    whole, left = runner.computed, []
    monkeypatch.setattr(
        runner, "computed", lambda each, tiles, *a, **k: left.extend(tiles) or whole(each, tiles, *a, **k)
    )
    return commands.stack(line, folder, **SETTINGS), left


def test_a_kill_after_the_sections_have_their_names_costs_no_block(run, line, tmp_path, monkeypatch):
    interrupted(line, tmp_path / "run", monkeypatch, "bound_warnings")
    assert (tmp_path / "run/stack.sgy").exists()
    again, left = resumed(line, tmp_path / "run", monkeypatch)
    assert not left and np.array_equal(again.section(), run.section())


def test_only_the_block_whose_traces_were_lost_is_made_again(run, line, tmp_path, monkeypatch):
    interrupted(line, tmp_path / "run", monkeypatch, "_finish")
    (growing,) = (tmp_path / "run" / BLOCKS).glob("*/vnmo.sgy")
    growing.write_bytes(growing.read_bytes()[:-100])
    again, left = resumed(line, tmp_path / "run", monkeypatch)
    assert len(left) == 1 and np.array_equal(again.section("vnmo"), run.section("vnmo"))


def test_a_run_needs_room_for_its_sections_once(run, line, tmp_path, monkeypatch):
    size = sum(path.stat().st_size for path in run.folder.glob("*.sgy"))
    monkeypatch.setattr("jaxcrs.io.disk_space.free_bytes", lambda _: 0.9 * size)
    with pytest.raises(InputError, match="Make room"):
        commands.stack(line, tmp_path / "run", **SETTINGS)
    monkeypatch.setattr("jaxcrs.io.disk_space.free_bytes", lambda _: 1.1 * size)
    assert np.array_equal(commands.stack(line, tmp_path / "run", **SETTINGS).section(), run.section())
