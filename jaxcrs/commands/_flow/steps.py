"""A chain of steps, each done again only if its settings or those before it have changed, or its files are damaged."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxcrs._version import __version__
from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import check_replaceable
from jaxcrs.runs.folder import FLOW_RECORD, RECORD, REPORT, adopt, are_whole, entries, remove
from jaxcrs.runs.record import FORMAT, digest, read_record, write_record
from jaxcrs.runs.upkeep import is_whole_run, remove_run

log = logging.getLogger("jaxcrs")


class Steps:
    """Runs steps in order, and skips those that are up to date.

    Each step's key is a hash of its settings and of the previous step's key, so a change redoes all later steps.
    Only files that the flow wrote are deleted or replaced, and none that was edited since or is one of its ``inputs``.
    """

    def __init__(self, folder: Path, key: object, inputs: Sequence[Path] = ()) -> None:
        self.folder, self.key, self.inputs, self.used = folder, digest(key), inputs, list[str]()
        path = self.folder / FLOW_RECORD
        record = read_record(path) if path.exists() else {}
        self.done: Document = record.get("steps", {})
        # The files of steps that are gone, which stayed because they were edited or read.
        self.left: list[str] = [name for name in record.get("left", []) if (self.folder / name).exists()]
        if record:
            adopt(path, [*self._own(), REPORT])
        self._save()

    def _own(self) -> list[str]:
        return [*self.left, *(name for step in self.done.values() for name in step["files"])]

    def _save(self) -> None:
        record = {"format": FORMAT, "jaxcrs": __version__, "steps": self.done, "left": self.left}
        write_record(self.folder / FLOW_RECORD, record)

    def _is_whole(self, files: Sequence[str]) -> bool:
        paths = entries(self.folder, files)
        return is_whole_run(paths[0]) if paths and paths[0].is_dir() else are_whole(paths)

    def _check_free(self, files: Sequence[str]) -> None:
        """Refuse to make a step's files in place of the user's. A run folder protects what is inside it itself."""
        for path in entries(self.folder, files):
            if path.name not in self._own() and (path.is_file() or (path / RECORD).exists()):
                raise InputError(
                    f"{path} already exists, and the flow did not write it. Move it away, or choose another output."
                )
            if not path.is_dir():
                check_replaceable([path], self.inputs)

    def _discard(self, files: Sequence[str]) -> None:
        for path in entries(self.folder, files):
            if path.is_dir():
                remove_run(path, self.inputs)
            else:
                remove(self.folder, [path.name], self.inputs)
            if path.exists() and path.name not in self.left:
                self.left.append(path.name)

    def __call__(self, files: Sequence[str], settings: object, work: Callable[[Path], object]) -> Path:
        """Make ``files`` by calling ``work`` with the path of the first, unless they are up to date."""

        def make() -> None:
            work(self.folder / files[0])

        self.result(files[0], files, settings, make)
        return self.folder / files[0]

    def result(self, name: str, files: Sequence[str], settings: object, work: Callable[[], Any]) -> Any:
        """What ``work`` returns, which JSON must be able to hold. It is called unless the step is up to date."""
        self.key = digest([self.key, name, settings])
        self.used.append(name)
        if self._begin(name, files):
            self.done[name] |= {"complete": True, "result": work()}
            self._save()
        return self.done[name].get("result")

    def _begin(self, name: str, files: Sequence[str]) -> bool:
        """Make room for a step's files, and record that it has begun. False if it is up to date."""
        old = self.done.get(name, {})
        if old.get("key") == self.key and old.get("complete") and self._is_whole(files):
            log.info("%s is up to date.", name)
            return False
        self._check_free(files)
        log.info("Making %s", name)
        if old.get("key") != self.key:  # if the key is the same, keep the files so that the step can resume
            self._discard(old.get("files", []))
        self.done[name] = {"key": self.key, "files": list(files), "complete": False}
        self._save()
        return True

    def judged(self, name: str, kept: bool) -> None:
        """Record whether the later steps build on one that is done."""
        self.done[name]["dropped"] = not kept
        self._save()

    def drop_unused(self) -> None:
        """Delete the files of steps that are now skipped, so that no stale result remains."""
        for name in set(self.done) - set(self.used):
            self._discard(self.done.pop(name)["files"])
        self._save()
