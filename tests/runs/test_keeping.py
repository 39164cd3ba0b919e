"""No command loses a user's file, calls a damaged output finished, or is blocked by what a kill left."""

import errno
import json
import logging
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from lines import SETTINGS, load

from jaxcrs import InputError, commands
from jaxcrs.commands._flow.steps import Steps
from jaxcrs.commands._shared import product
from jaxcrs.core.options import parsed
from jaxcrs.core.parsers import number
from jaxcrs.io import atomic
from jaxcrs.io.stamps import STAMPS, State, state_of
from jaxcrs.runs import folder as folders
from jaxcrs.runs import runner
from jaxcrs.runs.stored import StoredRun

CONTENT = "".join(f"{row}\n" for row in range(3000))
CARDS = "VFUNC 1\n0 1900 1500 2300\n"
SMALL = {"shots": 3, "channels": 4, "samples": 50}


@pytest.fixture
def copied(run, tmp_path):
    """A copy of the shared run, with new modification times as `cp -r` gives."""
    return shutil.copytree(run.folder, tmp_path / "run", copy_function=shutil.copyfile)


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


def killed(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("name", "content", "state"),
    [
        ("a.sgy", CONTENT, State.INTACT),
        ("a.sgy", CONTENT[:5000], State.DAMAGED),
        ("a.sgy", "mine", State.EDITED),
        ("a.sgy", CONTENT.replace("2999", "2998"), State.EDITED),
        ("a.su", CONTENT.replace("2500\n", ""), State.EDITED),
        ("a.vfunc", CONTENT[:5000], State.EDITED),
        ("a.vfunc", "", State.DAMAGED),
    ],
    ids=["rewritten", "truncated", "replaced", "one byte changed", "a late trace deleted", "rows deleted", "emptied"],
)
def test_an_edit_is_told_from_damage(tmp_path, name, content, state):
    atomic.write_text(tmp_path / name, CONTENT)
    (tmp_path / name).write_text(content)
    os.utime(tmp_path / name, (1e9, 1e9))
    assert state_of(tmp_path / name) is state


def test_overwrite_replaces_only_what_jaxcrs_wrote(tmp_path):
    commands.model(path := tmp_path / "a.su", **SMALL)
    commands.model(path, overwrite=True, **SMALL | {"shots": 4})
    shutil.copy(path, tmp_path / "field.su")
    path.write_bytes(before := path.read_bytes()[::-1])
    for name, message in (("a.su", "was changed after"), ("field.su", "no record of writing it")):
        with pytest.raises(InputError, match=message):
            commands.model(tmp_path / name, overwrite=True, **SMALL)
    assert path.read_bytes() == before


def test_any_cut_of_an_output_is_damage(tmp_path, rng):
    atomic.write_text(path := tmp_path / "a.sgy", CONTENT)
    for size in sorted(rng.integers(0, len(CONTENT), 40), reverse=True):
        cut(path, size)
        assert state_of(path) is State.DAMAGED


def test_a_file_that_is_saved_while_a_job_runs_is_kept(tmp_path):
    atomic.check_outputs([path := tmp_path / "a.sgy"], [], overwrite=True)
    path.write_text("mine")
    with pytest.raises(InputError, match="no record of writing it"):
        atomic.write_text(path, CONTENT)
    assert path.read_text() == "mine" and os.listdir(tmp_path) == ["a.sgy"]


def test_the_demo_makes_its_line_again_if_it_was_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxcrs.commands._model.stack", lambda *_, **__: None)
    commands.model(line := tmp_path / "demo-line.sgy", **SMALL)
    cut(line, 5000)
    commands.demo(tmp_path)
    assert state_of(line) is State.INTACT


def test_a_kill_between_a_stamp_and_its_file_leaves_the_old_file_recognised(tmp_path, monkeypatch):
    atomic.write_text(path := tmp_path / "a.csv", "old")
    stamp = atomic.stamp
    monkeypatch.setattr(atomic, "stamp", lambda *arguments: killed(stamp(*arguments)))
    with pytest.raises(KeyboardInterrupt):
        atomic.write_text(path, "newer")
    assert path.read_text() == "old" and state_of(path) is State.INTACT


def test_what_a_kill_left_half_written_is_removed_and_nothing_else(tmp_path):
    for name in (".a.csv.77.partial", ".a.csv.mine.partial", ".b.csv.77.partial"):
        (tmp_path / name).write_text("half")
    atomic.write_text(tmp_path / "a.csv", "whole")
    assert {path.name for path in tmp_path.glob("*.partial")} == {".a.csv.mine.partial", ".b.csv.77.partial"}


def test_errors_show_names_as_they_were_typed(tmp_path):
    with pytest.raises(OSError, match="space") as caught, atomic.atomic(tmp_path / "a.sgy") as temporary:
        raise OSError(errno.ENOSPC, "No space left on device", str(temporary))
    assert caught.value.filename == str(tmp_path / "a.sgy")
    with pytest.raises(InputError, match=r"^--guide \['v\.txt', 2\.0\]: "):
        parsed("guide", number(), [Path("v.txt"), np.float64(2)])


def test_without_flock_a_live_job_keeps_others_out_and_a_dead_one_does_not(tmp_path, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_flock)
    monkeypatch.setattr("socket.gethostname", lambda: "another-host")
    monkeypatch.setattr(folders, "LEASE_SECONDS", 1.0)
    with folders.owning(tmp_path, "run.json"):
        claim = (lease := tmp_path / STAMPS / "lease").read_bytes()
        with pytest.raises(InputError, match="Another jaxcrs job"), folders.owning(tmp_path, "run.json"):
            pass
    assert b"another-host" in claim
    monkeypatch.setattr("socket.gethostname", lambda: "this-host")
    lease.write_bytes(claim)
    with folders.owning(tmp_path, "run.json"):
        assert lease.read_bytes() != claim


def test_a_damaged_run_is_named_then_made_again_and_synced_before_its_blocks_go(run, line, copied, monkeypatch):
    cut(copied / "stack.sgy", 9000)
    with pytest.raises(InputError, match=r"stack\.sgy is missing or damaged\. Restore"):
        commands.spread(copied, copied.parent / "s.sgy")
    synced, fsync, remove_blocks = set(), os.fsync, runner.remove_blocks
    monkeypatch.setattr(os, "fsync", lambda fd: synced.add(os.fstat(fd).st_ino) or fsync(fd))

    def checked(folder):
        assert {path.stat().st_ino for path in (folder, folder / "run.json", *folder.glob("*.sgy"))} <= synced
        remove_blocks(folder)

    monkeypatch.setattr(runner, "remove_blocks", checked)
    assert np.array_equal(commands.stack(line, copied, **SETTINGS).section(), run.section())


def test_overwriting_a_run_keeps_what_the_user_edited_or_added(line, copied, caplog):
    mine = {"vnmo.vfunc": CARDS, "notes.txt": "mine", "cmp.sgy": "mine"}
    for name, text in mine.items():
        (copied / name).write_text(text)
    with pytest.raises(InputError, match=r"cmp\.sgy was changed"):
        commands.stack(line, copied, overwrite=True, **SETTINGS)
    assert (copied / "stack.sgy").exists()
    (copied / "cmp.sgy").rename(copied / "mine.sgy")
    commands.stack(line, copied, overwrite=True, **SETTINGS)
    assert [(copied / name).read_text() for name in ("vnmo.vfunc", "notes.txt", "mine.sgy")] == list(mine.values())
    assert "own vnmo.vfunc is not written" in caplog.text


def test_a_guide_is_kept_even_if_it_is_not_edited(line, copied, monkeypatch):
    (copied.parent / "job.toml").write_text('velocity_guide = "run/vnmo.vfunc"\n')
    monkeypatch.setattr(runner, "computed", killed)
    with pytest.raises(KeyboardInterrupt):
        commands.stack(line, copied, config=copied.parent / "job.toml", overwrite=True, **SETTINGS | {"velocity": None})
    assert (copied / "vnmo.vfunc").exists() and not (copied / "stack.sgy").exists()


def test_a_run_of_an_earlier_release_can_be_overwritten_except_for_what_is_newer(line, tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "format-1", tmp_path / "run")
    os.utime(folder / "run.json", (2e9, 2e9))
    os.utime(folder / "vnmo.vfunc", (3e9, 3e9))
    monkeypatch.setattr(runner, "computed", killed)
    with pytest.raises(KeyboardInterrupt):
        commands.stack(line, folder, overwrite=True, **SETTINGS)
    assert set(folders.other_entries(folder)) == {"run.json", "vnmo.vfunc"}


def test_an_input_is_found_and_protected_after_a_move(line, copied):
    record = json.loads((copied / "run.json").read_text())
    record["folder"], record["inputs"][0]["path"] = "/old/project/run", "/old/project/line.sgy"
    (copied / "run.json").write_text(json.dumps(record))
    moved, renamed = (shutil.copy(line, copied.parent / name) for name in ("line.sgy", "renamed.sgy"))
    assert len(StoredRun.open(copied).survey(None)) == len(load(line))
    for path in (moved, renamed):
        with pytest.raises(InputError, match="inputs are never altered"):
            commands.spread(copied, path, overwrite=True)


@pytest.mark.parametrize("name", ["d.sgy", "d.su"])
def test_a_product_is_made_again_after_a_kill_or_damage(run, tmp_path, monkeypatch, caplog, name):
    caplog.set_level(logging.INFO, "jaxcrs")
    output, picture = tmp_path / name, tmp_path / "d.png"
    monkeypatch.setattr(product, "save", killed)
    with pytest.raises(KeyboardInterrupt):
        commands.diffractions(run, output)
    monkeypatch.setattr(product, "save", lambda panels, path, columns: atomic.write_text(path, CONTENT))
    commands.diffractions(run, output)
    whole = output.read_bytes()
    cut(output, len(whole) - 1200)  # a whole trace
    commands.diffractions(run, output)
    assert output.read_bytes() == whole and "up to date" not in caplog.text
    picture.write_text("annotated")
    commands.diffractions(run, output)
    assert "up to date" in caplog.text
    with pytest.raises(InputError, match=r"d\.png was changed"):
        commands.diffractions(run, output, overwrite=True)


def test_the_steps_of_a_flow_replace_only_their_own_files(tmp_path):
    def step(key, files, inputs=()):
        def work(_):
            for name in files:
                atomic.write_text(tmp_path / name, CONTENT)

        steps = Steps(tmp_path, 0, inputs)
        steps(files, key, work)
        steps.drop_unused()

    image, cards = tmp_path / "image.sgy", tmp_path / "v.vfunc"
    step(1, [image.name, cards.name])
    cut(image, 100)
    step(1, [image.name, cards.name])
    assert image.read_text() == CONTENT
    step(2, [image.name], [cards])
    assert cards.exists()
    step(3, [image.name, cards.name])
    cards.write_text(CARDS)
    with pytest.raises(InputError, match=r"v\.vfunc was changed"):
        step(4, [image.name, cards.name])
    atomic.write_text(tmp_path / "other.sgy", "from another command")
    with pytest.raises(InputError, match="the flow did not write it"):
        step(5, ["other.sgy"])
    step(6, ["last.sgy"])
    assert cards.read_text() == CARDS and not image.exists()


def test_a_stack_that_a_flow_no_longer_needs_goes_but_for_the_users_files(run, tmp_path):
    steps = Steps(tmp_path, 0)
    for name in ("plain", "used"):
        steps([name], None, lambda path: shutil.copytree(run.folder, path))
    (tmp_path / "used" / "notes.txt").write_text("mine")
    Steps(tmp_path, 0).drop_unused()
    assert not (tmp_path / "plain").exists()
    assert set(folders.other_entries(tmp_path / "used")) == {"run.json", "notes.txt"}


@pytest.mark.slow
def test_a_product_of_an_edited_section_is_not_up_to_date(copied):
    commands.spread(copied, output := copied.parent / "spread.sgy")
    with (copied / "stack.sgy").open("r+b") as file:
        file.seek(3600 + 240)
        file.write(b"\x3f\x80\0\0" * 20)
    with pytest.raises(InputError, match="--overwrite"):
        commands.spread(copied, output)
