"""The files that a job shares with its workers. Workers trust them, so they must be the user's alone."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from jaxcrs.errors import InputError

GO_ON = "Run the same command again to go on from what was saved."


def require_dask() -> None:
    """Refuse to use a cluster without the packages for it."""
    if not (find_spec("distributed") and find_spec("cryptography")):
        raise InputError("A job on several hosts needs Dask. Install it with: pip install 'jaxcrs[cluster]'")


def beside(output: Path, ending: str) -> Path:
    """The hidden name beside an output under which a job's processes all find one of these files."""
    output = Path(os.path.abspath(output))
    return output.with_name(f".{output.name}.{ending}")


def require_private(path: Path, status: os.stat_result) -> None:
    """Refuse a file or a folder, whose ``status`` is given, that another user owns or may open."""
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise InputError(
            f"{path} is open to other users, who could then run code as you. "
            "Delete it, or write the output to a file system that keeps permissions."
        )


@contextmanager
def working_folder(output: Path) -> Iterator[Path]:
    """A folder for the job that writes ``output``. A job that succeeds also deletes what killed ones have left."""
    parent = beside(output, "cluster")
    parent.mkdir(0o700, parents=True, exist_ok=True)
    require_private(parent, parent.lstat())
    try:
        with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
        shutil.rmtree(parent, ignore_errors=True)
    finally:
        with suppress(OSError):
            parent.rmdir()
