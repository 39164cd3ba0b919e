"""Writing files atomically, so that none is left half written, and protecting existing files."""

import glob
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.io.scratch import temporary_folder
from jaxcrs.io.stamps import Origin, State, origin_of, stamp, state_of

Place = str | os.PathLike[str]
STANDARD_OUTPUT = Path("-")
PARTIAL = ".partial"  # the suffix of a file that is still being written
_origins: dict[Path, Origin] = {}  # of the outputs that `check_outputs` has passed, until they are written


def _sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on disk."""
    if path.is_dir():
        with suppress(OSError):  # Windows and some network file systems cannot sync a folder
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
    else:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _is_empty(path: Path) -> bool:
    """Whether a file holds nothing to lose, like one that `mktemp` makes."""
    return path.is_file() and not path.stat().st_size


def remove_partials(path: Path) -> None:
    """Delete what killed jobs left of their attempts to write ``path``."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*{PARTIAL}"):
        if partial.name.removeprefix(f".{path.name}.").removesuffix(PARTIAL).isdigit():
            partial.unlink(missing_ok=True)


def publish(temporary: Path, path: Path, *, scratch: bool = False) -> None:
    """Sync a finished file, stamp it unless it is ``scratch``, and rename it to ``path``."""
    _sync(temporary)
    if path.absolute() in _origins and not _is_empty(path):
        check_replaceable([path])  # the user may have saved a file there while the job ran
    if not scratch:
        stamp(path, temporary, _origins.pop(path.absolute(), Origin()))
    temporary.replace(path)
    _sync(path.parent)


@contextmanager
def atomic(path: Path, *, scratch: bool = False) -> Iterator[Path]:
    """Yield a temporary path, synced and renamed to ``path`` if the ``with`` block succeeds. '-' is standard output.

    The file is stamped as jaxcrs's own, unless it is ``scratch`` in a folder that is later deleted whole.
    """
    if path == STANDARD_OUTPUT:
        with temporary_folder() as folder:
            yield folder / "output"
            with (folder / "output").open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        if not scratch:
            remove_partials(path)
        yield temporary
        if not temporary.exists():
            raise InputError(f"Another job began to write {path} too. Give each job its own output.")
        publish(temporary, path, scratch=scratch)
    except OSError as error:
        if error.errno and str(error.filename or temporary) == str(temporary):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write a text file, whole or not at all."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def why_kept(path: Path, inputs: Iterable[Path] = ()) -> str | None:
    """Why the file at ``path`` must be neither deleted nor replaced, as a sentence; None if it may be."""
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        return f"{path} is an input of this command, and inputs are never altered."
    return {
        State.EDITED: f"{path} was changed after jaxcrs wrote it, so it is not replaced.",
        State.FOREIGN: f"{path} already exists, and is not replaced because jaxcrs has no record of writing it.",
    }.get(state_of(path))


def check_replaceable(paths: Iterable[Path], inputs: Iterable[Path] = ()) -> None:
    """Refuse to go on if any of these paths holds a file that must be kept."""
    inputs = list(inputs)
    for path in paths:
        if reason := why_kept(path, inputs):
            raise InputError(f"{reason} Move it away, or choose another output.")


def check_outputs(paths: Iterable[Path], inputs: Iterable[Path], *, overwrite: bool, job: str = "") -> None:
    """Refuse outputs that would replace an input or a user's file, or an earlier result without ``overwrite``.

    The first path is the one that the user named, and the others are written beside it. The remains of an unfinished
    result need no ``overwrite``: damaged files, files whose named output is gone, and those of the same ``job``.
    """
    paths, inputs = list(paths), list(inputs)
    for path in paths:
        if path == STANDARD_OUTPUT:
            if sys.stdout.isatty():
                raise InputError(
                    "'-o -' writes binary traces to standard output. Pipe it to a program, or name a file."
                )
            continue
        if path.is_dir():
            raise InputError(
                f"{path} is a folder, and this command writes a file. Give a name such as {path / 'out.sgy'}."
            )
        if not (overwrite and _is_empty(path)):
            check_replaceable([path], inputs)
        if overwrite or state_of(path) in (State.MISSING, State.DAMAGED):
            continue
        origin, orphan = origin_of(path), state_of(paths[0]) in (State.MISSING, State.DAMAGED)
        if not (origin.output == paths[0].name and (orphan or (job and origin.job == job))):
            raise InputError(f"{path} already exists. Choose another output, or pass --overwrite.")
    _origins.update({path.absolute(): Origin(paths[0].name, job) for path in paths})
