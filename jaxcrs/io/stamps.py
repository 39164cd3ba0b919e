"""Telling the files that jaxcrs wrote from a user's own, and from those that were edited or cut short since.

Each output gets a stamp, a small file of the same name in a hidden folder beside it, that describes its content.
"""

import hashlib
import json
import os
import shutil
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from jaxcrs.core.document import Document

STAMPS = ".jaxcrs"  # the hidden folder
TABLES = (".csv", ".vfunc", ".par", ".json")  # text that users edit, and may shorten on purpose
READ_BYTES = 1 << 22
CHECKPOINT_DIGITS = 4  # hexadecimal digits kept of the hash of each beginning of a file
CHECKPOINT_GROWTH = 1.02  # each such beginning is this many times as long as the one before
SIGNATURE_BYTES = 80  # the first line of a SEG-Y text header, where jaxcrs names itself


class State(Enum):
    """What is found at an output's path."""

    MISSING = auto()
    INTACT = auto()
    DAMAGED = auto()  # empty, or only the beginning of what was written
    EDITED = auto()
    UNSTAMPED = auto()  # SEG-Y that names jaxcrs as its writer: from an earlier release, or moved here
    FOREIGN = auto()


class Origin(NamedTuple):
    """What a file was written for: the name given with -o, and the fingerprint of the job, if it has one."""

    output: str = ""
    job: str = ""


def _stamp_path(path: Path) -> Path:
    return path.parent / STAMPS / f"{path.name}.json"


def _content(path: Path) -> dict[str, str]:
    """A file's SHA-256, and short hashes of ever longer beginnings of it, which a truncated copy shares."""
    digest, checkpoints, length, checkpoint = hashlib.sha256(), "", 0, 1
    with path.open("rb", buffering=1 << 18) as file:
        while data := file.read(min(checkpoint - length, READ_BYTES)):
            digest.update(data)
            length += len(data)
            if length == checkpoint:
                checkpoints += digest.hexdigest()[:CHECKPOINT_DIGITS]
                checkpoint = int(CHECKPOINT_GROWTH * checkpoint) + 1
    return {"sha256": digest.hexdigest(), "checkpoints": checkpoints}


def _stamps(path: Path) -> list[Document]:
    """The stamps of the last two files written under this name, newest first; none if they cannot be read."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        keys = ("size", "mtime", "sha256", "checkpoints", "origin")
        return [{key: stamp[key] for key in keys} for stamp in json.loads(_stamp_path(path).read_bytes())]
    return []


def is_stamped(path: Path) -> bool:
    """Whether a file of this name has a stamp, whatever has happened to the file since."""
    return bool(_stamps(path))


def make_stamps_folder(path: Path) -> None:
    """Make the hidden folder beside an output, if it is not there."""
    with suppress(FileExistsError, PermissionError):
        (path.parent / STAMPS).mkdir(parents=True)
        shutil.copymode(path.parent, path.parent / STAMPS)  # whoever may write outputs here may stamp them


def stamp(path: Path, written: Path, origin: Origin) -> None:
    """Record that the file now at ``written`` is jaxcrs's output ``path``.

    It is called before the file takes its name. The stamp of the file in its way is kept too, so that a kill at any
    moment leaves one of the two recognised.
    """
    status, place = written.stat(), _stamp_path(path)
    new = {"size": status.st_size, "mtime": status.st_mtime_ns, **_content(written), "origin": origin}
    old = _match(path)[1]
    make_stamps_folder(path)
    with suppress(PermissionError):  # a file with no stamp is only protected the more
        with (temporary := place.with_suffix(".new")).open("w") as file:
            json.dump([new, *[old] * bool(old)], file)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(place)


def forget(path: Path) -> None:
    """Delete a file's stamp."""
    _stamp_path(path).unlink(missing_ok=True)


def _names_jaxcrs(path: Path) -> bool:
    from jaxcrs.io.segy.layout import WRITTEN_BY  # it imports NumPy, which `--help` must not wait for

    with path.open("rb") as file:
        return WRITTEN_BY in file.read(SIGNATURE_BYTES).decode("cp037")


def _match(path: Path) -> tuple[State, Document]:
    """A file's state, and the stamp that it matches in whole or in part."""
    if not path.is_file():
        return State.FOREIGN if os.path.lexists(path) else State.MISSING, {}
    status, stamps = path.stat(), _stamps(path)
    if not stamps:
        return State.UNSTAMPED if _names_jaxcrs(path) else State.FOREIGN, {}
    for one in stamps:
        if (one["size"], one["mtime"]) == (status.st_size, status.st_mtime_ns):
            return State.INTACT, one
    found = _content(path)
    for one in stamps:
        if one["sha256"] == found["sha256"]:
            return State.INTACT, one
    newest = stamps[0]
    beginning = status.st_size < newest["size"] and newest["checkpoints"].startswith(found["checkpoints"])
    if beginning and not (path.suffix in TABLES and status.st_size):
        return State.DAMAGED, newest
    return State.EDITED, {}


def state_of(path: Path) -> State:
    """What is at a path, compared with what jaxcrs wrote there."""
    return _match(path)[0]


def origin_of(path: Path) -> Origin:
    """What jaxcrs wrote the file at this path for, even if it has been edited since."""
    one = _match(path)[1] or next(iter(_stamps(path)), {})
    return Origin(*one.get("origin", ()))


def sha256_of(path: Path) -> str:
    """The SHA-256 of a file's content."""
    state, one = _match(path)
    return str((one if state is State.INTACT else _content(path))["sha256"])
