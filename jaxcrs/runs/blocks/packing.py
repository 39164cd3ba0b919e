"""Turning results into bytes for another process, and back."""

import io
import pickle
import sys
from dataclasses import is_dataclass
from typing import Any

NUMPY_PARTS = ("_frombuffer", "_reconstruct", "dtype", "ndarray", "scalar")  # what NumPy's pickles are built with


class _DataOnly(pickle.Unpickler):
    """Builds only arrays and jaxcrs's own records, as the job's store is open to the network."""

    def find_class(self, module: str, name: str) -> Any:
        package, found = module.partition(".")[0], getattr(sys.modules.get(module), name, None)
        is_record = isinstance(found, type) and (is_dataclass(found) or issubclass(found, tuple))
        if package == "numpy" and name in NUMPY_PARTS:
            return super().find_class(module, name)
        if is_record and found.__module__.startswith("jaxcrs."):
            return found
        raise pickle.UnpicklingError(f"{module}.{name} cannot be sent between processes.")


def pack(value: Any) -> bytes:
    """The bytes of plain values, NumPy arrays, and jaxcrs's dataclasses and named tuples of them."""
    return pickle.dumps(value, protocol=5)


def unpack(data: bytes) -> Any:
    """The value that was packed."""
    return _DataOnly(io.BytesIO(data)).load()
