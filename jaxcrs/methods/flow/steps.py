"""A chain of steps, each done again only if its settings or those before it have changed."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxcrs._version import __version__
from jaxcrs.jobs.runs.folder import FLOW_RECORD, remove
from jaxcrs.jobs.runs.record import FORMAT, digest, read_record, write_record

log = logging.getLogger("jaxcrs")


class Steps:
    """Runs steps in order, and skips those that are up to date.

    Each step's key is a hash of its settings and of the previous step's key, so a change redoes all later steps.
    """

    def __init__(self, folder: Path, key: Any) -> None:
        self.folder, self.key, self.used = folder, digest(key), list[str]()
        record = folder / FLOW_RECORD
        self.done: dict[str, Any] = read_record(record).get("steps", {}) if record.exists() else {}
        self._save()

    def _save(self) -> None:
        write_record(self.folder / FLOW_RECORD, {"format": FORMAT, "jaxcrs": __version__, "steps": self.done})

    def __call__(self, files: Sequence[str], settings: Any, work: Callable[[Path], object]) -> Path:
        """Make ``files`` by calling ``work`` with the path of the first, unless they are up to date."""
        name, self.key = files[0], digest([self.key, files[0], settings])
        self.used.append(name)
        old = self.done.get(name, {})
        if old.get("key") == self.key and old.get("complete") and (self.folder / name).exists():
            log.info("%s is up to date.", name)
            return self.folder / name
        log.info("Making %s", name)
        if old.get("key") != self.key:  # if the key is the same, keep the files so that the step can resume
            remove(self.folder, old.get("files", []))
        self.done[name] = {"key": self.key, "files": list(files), "complete": False}
        self._save()
        work(self.folder / name)
        self.done[name]["complete"] = True
        self._save()
        return self.folder / name

    def drop_unused(self) -> None:
        """Delete the files of steps that are now skipped, so that no stale result remains."""
        for name in set(self.done) - set(self.used):
            remove(self.folder, self.done.pop(name)["files"])
        self._save()
