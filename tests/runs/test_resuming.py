"""A product goes on from its saved blocks after a kill, and an output that cannot fit is refused before the work."""

import pickle
import shutil

import numpy as np
import pytest
from lines import SETTINGS

from jaxcrs import InputError, commands
from jaxcrs.core.verdict import Verdict
from jaxcrs.io.stamps import STAMPS
from jaxcrs.runs.blocks import executor, resuming
from jaxcrs.runs.blocks.saved import SavedBlocks


@pytest.fixture
def computed(monkeypatch):
    """The tiles that products compute. The job is killed once there are ``computed.most`` of them."""

    class Tiles(list):
        most = None

    tiles = Tiles()

    def counted(each, wanted, *arguments, **keywords):
        tiles.extend(some := wanted[: tiles.most])
        yield from executor.computed(each, some, *arguments, **keywords)
        if tiles.most:
            raise KeyboardInterrupt

    monkeypatch.setattr(resuming, "computed", counted)
    return tiles


def saved(folder):
    return sorted(path for path in (folder / STAMPS).glob("*.blocks/**/*") if path.is_file())


def killed_after_one_block(computed, run, output):
    computed.clear()
    computed.most = 1
    with pytest.raises(KeyboardInterrupt):
        commands.spread(run.folder, output)
    computed.most = None
    assert not output.exists()
    (block,) = saved(output.parent)
    return block


@pytest.mark.parametrize("damaged", [False, True])
def test_a_killed_product_computes_only_what_was_not_saved(run, tmp_path, computed, damaged):
    whole, resumed = tmp_path / "a" / "spread.sgy", tmp_path / "b" / "spread.sgy"
    commands.spread(run.folder, whole)
    tiles = list(computed)
    block = killed_after_one_block(computed, run, resumed)
    if damaged:
        block.write_bytes(block.read_bytes()[:-100] + b"?" * 100)
    computed.clear()
    commands.spread(run.folder, resumed)
    assert computed == (tiles if damaged else tiles[1:])
    assert resumed.read_bytes() == whole.read_bytes()
    assert saved(resumed.parent) == saved(whole.parent) == []


def test_blocks_of_other_settings_are_never_used(run, tmp_path, computed):
    killed_after_one_block(computed, run, tmp_path / "spread.sgy")
    first = computed.pop()
    commands.spread(run.folder, tmp_path / "spread.sgy", midpoint_aperture=75)
    assert computed[0] == first
    assert saved(tmp_path) == []


def with_free_bytes(monkeypatch, free):
    usage = shutil.disk_usage(".")._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)


def test_outputs_that_cannot_fit_are_refused_before_any_block(run, line, tmp_path, computed, monkeypatch):
    with_free_bytes(monkeypatch, line.stat().st_size * 9 // 10)
    for command, source in [
        (commands.enhance, run.folder),
        (commands.statics, run.folder),
        (commands.precondition, line),
    ]:
        with pytest.raises(InputError, match=r"needs [\d.]+ MB, and the disk .* has [\d.]+ MB free"):
            command(source, tmp_path / "new" / "out.sgy")
    assert computed == []
    assert not (tmp_path / "new").exists()


def test_a_run_that_cannot_fit_is_refused_after_its_first_block(run, line, tmp_path, monkeypatch):
    size = sum(path.stat().st_size for path in run.folder.glob("*.sgy"))
    with_free_bytes(monkeypatch, size // 2)
    with pytest.raises(InputError, match="Make room"):
        commands.stack(line, tmp_path / "run", **SETTINGS)
    assert not list(tmp_path.rglob("*.sgy"))


def test_a_saved_block_can_hold_only_data(tmp_path):
    blocks = SavedBlocks(tmp_path)
    blocks.save((0,), (Verdict(0.5, 0.25), {"stack": np.arange(6.0).reshape(2, 3)[:, 1]}))
    verdict, sections = blocks.read((0,))
    assert verdict.gain == 0.5 and sections["stack"].tolist() == [1, 4]
    blocks.save((1,), tmp_path)
    with pytest.raises(pickle.UnpicklingError, match="no place in a saved block"):
        blocks.read((1,))
