"""Owning an output folder: one writer at a time, nothing foreign overwritten, and nothing stale reused."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import PARTIAL, STANDARD_OUTPUT, write_text

LOCK = ".lock"


def digest(value: Any) -> str:
    """A short fingerprint of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def read_record(path: Path) -> dict[str, Any]:
    """A JSON file that jaxcrs wrote."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except ValueError:
        record = None
    if not isinstance(record, dict) or "jaxcrs" not in record or not isinstance(record.get("format"), int):
        raise InputError(f"{path} is damaged, or was not written by jaxcrs. Restore it, or use a new folder.")
    return record


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    """Write a JSON file, whole or not at all, with a line for each entry of its parts."""

    def part(value: Any) -> str:
        if isinstance(value, dict) and value:
            return "{\n" + ",\n".join(f"    {json.dumps(k)}: {json.dumps(v)}" for k, v in value.items()) + "\n  }"
        if isinstance(value, list | tuple) and value:
            return "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"
        return json.dumps(value)

    write_text(
        path, "{\n" + ",\n".join(f"  {json.dumps(key)}: {part(value)}" for key, value in record.items()) + "\n}\n"
    )


def remove(folder: Path, names: Iterable[str]) -> None:
    """Delete these files and folders of a folder. Only plain names are followed."""
    for path in (folder / name for name in names if name == Path(name).name and name not in ("", "..")):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def check_folder(folder: Path, marker: str, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that holds an input, or anything at all without the ``marker`` file of an earlier job."""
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
    """Hold a folder against other jobs. The lock goes with the process, so a kill leaves none behind."""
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
