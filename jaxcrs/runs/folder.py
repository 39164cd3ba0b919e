"""Checking, locking and clearing an output folder, so that one job writes it at a time and no user's file is lost."""

import errno
import logging
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import PARTIAL, STANDARD_OUTPUT, remove_partials, why_kept
from jaxcrs.io.stamps import STAMPS, Origin, State, forget, is_stamped, stamp, state_of

log = logging.getLogger("jaxcrs")
RECORD, FLOW_RECORD, REPORT, LOCK = "run.json", "flow.json", "report.html", ".lock"
BLOCKS = ".blocks"  # the subfolder that holds the sections until they are whole, and a note of each block in them
SYSTEM_FILES = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory")  # what file managers leave in any folder
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # how file systems say that they have no locks
LEASE_SECONDS = 30.0  # without flock, a job that has not renewed its claim for this long counts as dead


def entries(folder: Path, names: Iterable[str]) -> list[Path]:
    """The paths of these entries of a folder. A name that is a path is ignored, so a record cannot point outside."""
    return [folder / name for name in names if name == Path(name).name and name not in ("", "..")]


def adopt(record: Path, names: Iterable[str]) -> None:
    """Stamp the files that a record lists, if the folder has no stamps: it is from an earlier release, or a copy.

    The record is written last, so a newer file may have been edited, and is left as the user's.
    """
    if not is_stamped(record):
        for path in entries(record.parent, names):
            if path.is_file() and (path.name == REPORT or path.stat().st_mtime <= record.stat().st_mtime):
                stamp(path, path, Origin())


def remove(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Delete those of these files that jaxcrs wrote, unless they were edited since or are ``inputs``."""
    inputs = list(inputs)
    for path in entries(folder, names):
        remove_partials(path)
        if not why_kept(path, inputs):
            path.unlink(missing_ok=True)
            forget(path)


def remove_blocks(folder: Path) -> None:
    """Delete a run's saved blocks."""
    if (folder / BLOCKS).exists():
        shutil.rmtree(folder / BLOCKS)


def are_whole(paths: Iterable[Path]) -> bool:
    """Whether none of these outputs is missing or cut short. One that was edited counts, with a warning."""
    states = {path: state_of(path) for path in paths}
    if any(state in (State.MISSING, State.DAMAGED) for state in states.values()):
        return False
    for path in (path for path, state in states.items() if state is State.EDITED):
        log.warning(
            "%s was changed after jaxcrs wrote it, and is left as it is. Delete it to have it made again.", path
        )
    return True


def other_entries(folder: Path) -> list[str]:
    """The names in a folder, apart from the lock, the stamps, a file manager's files and half-written files."""
    return [
        path.name
        for path in folder.iterdir()
        if path.name not in (LOCK, STAMPS, *SYSTEM_FILES) and not _is_partial(path)
    ]


def _is_partial(path: Path) -> bool:
    return path.name.startswith(".") and path.suffix == PARTIAL and path.stem.rpartition(".")[2].isdigit()


def check_folder(folder: Path, marker: str, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that holds an input, or that is not empty and lacks the ``marker`` file of an earlier job."""
    if folder == STANDARD_OUTPUT or (folder.exists() and not folder.is_dir()):
        raise InputError(f"{folder} is not a folder, and this command writes one. Choose another output.")
    if not folder.exists():
        return
    if not (folder / marker).exists() and (found := other_entries(folder)):
        raise InputError(f"{folder} already holds something else ({min(found)}). Choose a new or empty folder.")
    if inside := [path for path in inputs if folder.resolve() in path.resolve().parents]:
        raise InputError(
            f"{folder} holds the input {inside[0].name}, and inputs are never altered. Choose another folder."
        )


def _acquire(folder: Path) -> Any:
    """Take the folder's lock; or, where the file system has no locks, a lease that runs out unless it is renewed."""
    from filelock import FileLock, SoftFileLease, Timeout

    try:
        return FileLock(folder / LOCK, fallback_to_soft=False).acquire(timeout=0)
    except OSError as error:
        if error.errno not in NO_FLOCK:
            raise
    (folder / STAMPS).mkdir(exist_ok=True)
    lease = SoftFileLease(folder / STAMPS / "lease", lease_duration=LEASE_SECONDS)
    try:
        return lease.acquire(timeout=0)
    except Timeout:
        log.info("Another job has claimed %s. Waiting up to %.0f s to see whether it is alive.", folder, LEASE_SECONDS)
        return lease.acquire(timeout=1.2 * LEASE_SECONDS)


@contextmanager
def owning(folder: Path, marker: str, inputs: Iterable[Path] = ()) -> Iterator[None]:
    """Lock a folder against other jobs. A job that is killed does not keep it locked."""
    from filelock import Timeout

    check_folder(folder, marker, inputs)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = _acquire(folder)
    except Timeout:
        raise InputError(f"Another jaxcrs job is writing {folder}. Wait for it, or choose another folder.") from None
    with lock:
        yield
