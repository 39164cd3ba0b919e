"""Sending a pass to the workers through the file system that they share.

Its functions are pickled. Their large arrays, such as the geometry, go into files that are named by their content, so
each is written once however many passes use it. A worker maps those files, and reads only what its blocks need.
"""

import hashlib
import pickle
import threading
import uuid
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import cloudpickle
import numpy as np

from jaxcrs._version import __version__
from jaxcrs.core.shapes import RealTree
from jaxcrs.errors import InputError
from jaxcrs.runs.blocks.devices import BlockWorker, Pass
from jaxcrs.survey.tiling import Tile

LARGE = 64 << 10  # bytes from which an array has a file of its own
_unpacking = threading.Lock()  # or each of a worker's threads would unpack, and then compile, its own copy


def _mapped(path: str) -> np.ndarray:
    return np.asarray(np.load(path, "c"))


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: IO[bytes], folder: Path) -> None:
        super().__init__(file)
        self.folder = folder

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, Path):  # a worker may have another working folder
            return Path, (str(value.absolute()),)
        if isinstance(value, np.ndarray) and value.nbytes >= LARGE and not value.dtype.hasobject:
            digest = hashlib.sha256(repr((value.shape, value.dtype)).encode())
            digest.update(np.ascontiguousarray(value).view(np.uint8).data)
            if not (path := self.folder / f"{digest.hexdigest()}.npy").exists():
                np.save(path, value)
            return _mapped, (str(path),)
        return super().reducer_override(value)


def ship(each: Pass, folder: Path) -> str:
    """Write a pass into a folder that only this user can write to. Returns the name to give :func:`do_block`."""
    path = folder / f"pass-{uuid.uuid4().hex}"
    with path.open("wb") as file:
        _Packer(file, folder).dump(each)
    return str(path)


@lru_cache(maxsize=1)
def _worker_for(shipped: str) -> BlockWorker:
    try:
        return BlockWorker(pickle.loads(Path(shipped).read_bytes()))
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"A worker cannot read {error.filename}. Workers must run as you, and see the input and the output at "
            "the same paths."
        ) from None


def do_block(shipped: str, version: str, tile: Tile) -> RealTree:
    """On a worker, do one block of a pass that was shipped by this ``version`` of jaxcrs."""
    if version != __version__:
        raise InputError(f"A worker has jaxcrs {__version__}, and the job has {version}. Install the same on all.")
    with _unpacking:
        worker = _worker_for(shipped)
    return worker(tile)
