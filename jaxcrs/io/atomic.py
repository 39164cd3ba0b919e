"""Writing files atomically, so that none is left half written, and protecting existing files."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxcrs.errors import InputError

Place = str | os.PathLike[str]
STANDARD_OUTPUT = Path("-")
PARTIAL = ".partial"  # the suffix of a file that is still being written


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path, renamed to ``path`` if the ``with`` block succeeds. '-' is standard output."""
    if path == STANDARD_OUTPUT:
        with tempfile.TemporaryDirectory(prefix="jaxcrs-") as folder:
            yield Path(folder) / "output"
            with (Path(folder) / "output").open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a text file, whole or not at all."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def check_outputs(paths: Iterable[Path], inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse an output that is one of the inputs, or that already exists unless ``overwrite`` is set."""
    protected = [path for path in inputs if path.exists()]
    for path in paths:
        if path == STANDARD_OUTPUT:
            if sys.stdout.isatty():
                raise InputError(
                    "'-o -' writes binary traces to standard output. Pipe it to a program, or name a file."
                )
        elif path.is_dir():
            raise InputError(
                f"{path} is a folder, and this command writes a file. Give a name such as {path / 'out.sgy'}."
            )
        elif path.exists() and any(path.samefile(other) for other in protected):
            raise InputError(
                f"{path} is an input of this command, and inputs are never altered. Choose another output."
            )
        elif path.exists() and not (overwrite and path.is_file()):
            raise InputError(f"{path} already exists. Choose another output, or pass --overwrite.")
