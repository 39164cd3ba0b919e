"""Checking and locking an output folder, so that one job writes it at a time and no other files are overwritten."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import PARTIAL, STANDARD_OUTPUT

RECORD, FLOW_RECORD, REPORT, LOCK = "run.json", "flow.json", "report.html", ".lock"


def remove(folder: Path, names: Iterable[str]) -> None:
    """Delete these entries of a folder. A name that is a path is ignored, so nothing outside can be deleted."""
    for path in (folder / name for name in names if name == Path(name).name and name not in ("", "..")):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def check_folder(folder: Path, marker: str, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that holds an input, or that is not empty and lacks the ``marker`` file of an earlier job."""
    if folder == STANDARD_OUTPUT or (folder.exists() and not folder.is_dir()):
        raise InputError(f"{folder} is not a folder, and this command writes one. Choose another output.")
    if not folder.exists():
        return
    if not (folder / marker).exists() and (
        found := [p.name for p in folder.iterdir() if p.name != LOCK and p.suffix != PARTIAL]
    ):
        raise InputError(f"{folder} already holds something else ({min(found)}). Choose a new or empty folder.")
    if inside := [path for path in inputs if folder.resolve() in path.resolve().parents]:
        raise InputError(
            f"{folder} holds the input {inside[0].name}, and inputs are never altered. Choose another folder."
        )


@contextmanager
def owning(folder: Path, marker: str, inputs: Iterable[Path] = ()) -> Iterator[None]:
    """Lock a folder against other jobs. The lock is released when the process ends, even if it is killed."""
    from filelock import FileLock, Timeout

    check_folder(folder, marker, inputs)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another jaxcrs job is writing {folder}. Wait for it, or choose another folder.") from None
    with lock:
        remove(folder, [path.name for path in folder.glob(f".*{PARTIAL}")])
        yield
