"""A job that is killed leaves its temporary files only until the next one starts."""

import subprocess
import sys

from jaxcrs.io.scratch import temporary_folder

KILLED = """
import os, pathlib, sys
from jaxcrs.io.scratch import temporary_folder
with temporary_folder(pathlib.Path(sys.argv[1])) as folder:
    (folder / "big").touch()
    os._exit(1)
"""


def test_the_folder_of_a_dead_job_goes_and_that_of_a_live_one_stays(tmp_path):
    with temporary_folder(tmp_path) as live:
        subprocess.run([sys.executable, "-c", KILLED, tmp_path], check=False)
        assert live.exists() and list(tmp_path.glob("*/big"))
        with temporary_folder(tmp_path):
            assert live.exists() and not list(tmp_path.glob("*/big"))
    assert not list(tmp_path.iterdir())
