"""Temporary folders that do not outlast a kill for good: the next job removes those of dead ones."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PREFIX, LOCK, CLAIMED = "jaxcrs-", ".lock", ".claimed"


@contextmanager
def temporary_folder(parent: Path | None = None) -> Iterator[Path]:
    """A new folder in ``parent``, or in the system's temporary one, which is locked for as long as it is in use."""
    from filelock import FileLock

    for claimed in Path(parent or tempfile.gettempdir()).glob(f"{PREFIX}*/{CLAIMED}"):
        with suppress(OSError), FileLock(claimed.with_name(LOCK), timeout=0, fallback_to_soft=False):
            shutil.rmtree(claimed.parent)
    with tempfile.TemporaryDirectory(prefix=PREFIX, dir=parent, ignore_cleanup_errors=True) as name:
        lock = FileLock(Path(name, LOCK), timeout=0, fallback_to_soft=False)
        with suppress(OSError):  # where there are no locks the folder is not claimed, and no other job removes it
            lock.acquire()
            Path(name, CLAIMED).touch()
        try:
            yield Path(name)
        finally:
            lock.release()
