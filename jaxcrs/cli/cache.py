"""The command's cache of compiled kernels: where it is, how large it may grow, and mending what a kill left in it."""

import glob
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

LARGEST = 1 << 30  # bytes
ENTRY, LAST_USE = "-cache", "-atime"  # how JAX ends the names of an entry's two files
UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(.+?)'")


def _last_use(entry: Path) -> Path:
    return entry.with_name(entry.name.removesuffix(ENTRY) + LAST_USE)


def _date_entries(folder: Path) -> None:
    """Mark entries with no time of last use as the oldest. One such entry fails every write to a limited cache."""
    names = set(os.listdir(folder))
    for name in names:
        if name.endswith(ENTRY) and (path := _last_use(folder / name)).name not in names:
            path.write_bytes(bytes(8))


def replace_damaged_entries(folder: Path) -> None:
    """Delete a kernel's entries when JAX warns that it cannot read one, since JAX never writes over an entry."""
    show = warnings.showwarning

    def mend_or_show(message: Warning | str, *arguments: Any, **options: Any) -> None:
        if not (unreadable := UNREADABLE.match(str(message))):
            return show(message, *arguments, **options)
        for entry in folder.glob(f"{glob.escape(unreadable[1])}-*"):
            with suppress(OSError):
                entry.unlink()

    warnings.filterwarnings("always", UNREADABLE.pattern)  # kernels share names, so the same words can come again
    warnings.showwarning = mend_or_show


def configure_cache() -> None:
    """Use jaxcrs's own cache, unless the user has named one. That is given no limit, as other programs may share it."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxcrs"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _date_entries(folder)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(LARGEST))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    replace_damaged_entries(Path(os.environ["JAX_COMPILATION_CACHE_DIR"]))
