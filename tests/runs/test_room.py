"""The check of a run's room on disk, while its workers are saving."""

from types import SimpleNamespace

import numpy as np

from jaxcrs.runs import runner


def test_a_block_that_is_renamed_meanwhile_does_not_end_the_run(tmp_path, monkeypatch):
    (blocks := tmp_path / runner.BLOCKS / "56").mkdir(parents=True)
    (blocks / "0").write_bytes(bytes(100))
    (blocks / "56.0123").symlink_to(tmp_path / "gone")  # it is listed, and then not found
    asked, grid, time = [], SimpleNamespace(size=10), SimpleNamespace(count=40)
    job = SimpleNamespace(
        parts=[0], binned=SimpleNamespace(binning=SimpleNamespace(grid=grid), survey=SimpleNamespace(time=time))
    )
    monkeypatch.setattr(runner, "require_room", lambda folder, size: asked.append(size))
    runner._require_room(tmp_path, job, {"stack": np.zeros(1)})
    assert asked == [2 * runner.traces_bytes(10, 40) - 100]
