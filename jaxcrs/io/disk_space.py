"""Refusing an output that will not fit on its disk, before the work is done."""

import shutil
import tempfile
from pathlib import Path

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import STANDARD_OUTPUT
from jaxcrs.io.segy.headers import SIZE

SAMPLE_BYTES = 4  # every output holds 32-bit floats


def traces_bytes(traces: int, samples: int) -> int:
    """The size of this many traces in a SEG-Y or SU file."""
    return int(traces) * (SIZE + SAMPLE_BYTES * int(samples))


def _folder(path: Path) -> Path:
    """An existing folder on the disk that ``path`` is written to. Standard output is first written to a file."""
    if path == STANDARD_OUTPUT:
        return Path(tempfile.gettempdir())
    return next(place for place in (path.absolute(), *path.absolute().parents) if place.is_dir())


def free_bytes(path: Path) -> int:
    """The room that is left on the disk of a file or folder, which need not exist yet."""
    return shutil.disk_usage(_folder(path)).free


def _in_words(size: float) -> str:
    unit, name = (1e9, "GB") if size >= 1e9 else (1e6, "MB")
    return f"{size / unit:,.1f} {name}"


def require_room(path: Path, size: int, *, scratch: bool = False) -> None:
    """Raise an InputError unless ``size`` more bytes fit at ``path``."""
    if size > (free := free_bytes(path)):
        fix = "set TMPDIR to a folder" if scratch or path == STANDARD_OUTPUT else "choose an output"
        raise InputError(
            f"{path} needs {_in_words(size)}, and the disk of {_folder(path)} has {_in_words(free)} free. "
            f"Make room, or {fix} on a larger disk."
        )
