"""Keeping compiled kernels on disk, so that a later job neither traces nor compiles them.

JAX's own cache finds a kernel only after tracing it, which takes longer than the whole work on a short line. Here a
kernel is found by its name, its static arguments and the shapes of its input. If that fails, as it does after any
change to jaxcrs, it is traced and looked for again by its program.
"""

import dataclasses
import hashlib
import os
import pickle
import platform
import uuid
import zlib
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from jaxcrs.core.device import batch_budget
from jaxcrs.runs.blocks.less_unrolling import own_flags
from jaxcrs.runs.blocks.limits import usable_cores

MOST_BYTES = 1 << 30  # beyond this, the entries that were used longest ago are removed
PACKAGE = Path(__file__).parents[2]
# JAX's settings that change what a kernel compiles to.
SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision", "jax_disable_most_optimizations", "jax_debug_nans")
FAMILY_DIGITS = 16
_preloaded: dict[Path, Future["Executable | None"]] = {}


class Executable(NamedTuple):
    """A compiled kernel to ``call``, and the bytes of its ``working`` memory and of the arrays ``passed`` in and out.

    The sizes are kept with it, as asking a large kernel for them takes a fifth as long as loading it.
    """

    call: Any
    working: int
    passed: int

    @classmethod
    def of(cls, compiled: Any) -> "Executable":
        """Measure a compiled kernel. The sizes are zero if the backend does not give them."""
        if not (sizes := compiled.memory_analysis()):
            return cls(compiled, 0, 0)
        return cls(compiled, sizes.temp_size_in_bytes, sizes.argument_size_in_bytes + sizes.output_size_in_bytes)


def _described(value: Any) -> Any:
    """A description that is the same in every process.

    Raises:
        TypeError: if the value holds code from outside jaxcrs, which could change without our knowing.
    """
    if value is None or isinstance(value, str | int | float | complex | range | np.generic):
        return repr(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        kind, fixed = value.node_data() or (None, None)
        return [repr(kind), _described(fixed), _described(value.children())]
    if isinstance(value, tuple | list):
        return [_described(item) for item in value]
    named = value if hasattr(value, "__qualname__") else type(value)
    name = f"{named.__module__}.{named.__qualname__}"
    if name.startswith("jaxcrs.") and "<" not in name and not hasattr(value, "__self__"):
        if named is value:
            return name
        if dataclasses.is_dataclass(value):
            return [
                name,
                *(_described(getattr(value, item.name)) for item in dataclasses.fields(value) if item.compare),
            ]
    raise TypeError(name)


@cache
def _source() -> str:
    """A fingerprint of all the code that a kernel is traced through."""
    code = b"".join(path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    return hashlib.sha256(code).hexdigest() + version("optax") + np.__version__


@cache
def _compiler() -> list[str]:
    """The compiler, and the processor that it compiles for."""
    processor = platform.node()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    return [jax.__version__, version("jaxlib"), platform.python_version(), processor]


def folder() -> Path | None:
    """Where kernels are kept: in JAX's cache folder if one is set. None if that cache is off, or is not on a disk."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "jaxcrs"
    place = str(jax.config.values["jax_compilation_cache_dir"] or default)
    return Path(place) / "kernels" if jax.config.values["jax_enable_compilation_cache"] and "://" not in place else None


def entry_by_program(key: list[Any], devices: list[Any]) -> Path | None:
    """The file for the kernel that ``key`` describes in full, or None if kernels are not to be kept."""
    if (place := folder()) is None:
        return None
    key += [[(device.id, device.device_kind, device.client.platform_version) for device in devices], _compiler()]
    key += [[jax.config.values.get(name) for name in SETTINGS], own_flags()]
    return place / hashlib.sha256(repr(key).encode()).hexdigest()


def _family(function: Callable[..., Any], devices: list[Any]) -> str:
    """How the names begin of all the entries that this code has compiled from a function, for these devices."""
    entry = entry_by_program([_described(function), _source(), batch_budget()], devices)
    return f"{entry.name[:FAMILY_DIGITS]}-" if entry else ""


def entry_by_name(kernel: Any, arguments: Any, devices: list[Any]) -> Path | None:
    """The file for a kernel with arguments of these shapes, or None if it cannot be kept under its name."""
    leaves, tree = jax.tree.flatten(arguments)
    try:
        shapes = [(x.shape, x.dtype.name) for x in leaves]
        entry = entry_by_program([_described([kernel, tree]), shapes], devices)
    except TypeError:
        return None
    return entry and entry.with_name(_family(kernel.function, devices) + entry.name)


def load(entry: Path | None, devices: list[Any]) -> Executable | None:
    """The compiled kernel in a file, or None if it is missing or damaged."""
    if entry is None:
        return None
    try:
        (code, inputs, outputs), working, passed = pickle.loads(zlib.decompress(entry.read_bytes()))
        kernel = serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=devices)
    except Exception:  # whatever is wrong with it, compiling again mends it
        return None
    with suppress(OSError):
        entry.touch()
    return Executable(kernel, working, passed)


@cache
def preload(*functions: Callable[..., Any]) -> None:
    """Start loading the kernel of each function that was used last, since lines of one survey mostly share them.

    A core is idle while the input is cleaned, so a wrong guess costs little. A process guesses only once.
    """
    if (place := folder()) is None or usable_cores() < 2:
        return
    devices, thread = jax.local_devices(), ThreadPoolExecutor(1)
    for function in functions:
        with suppress(OSError, ValueError):  # there is none
            entry = max(place.glob(f"{_family(function, devices)}*"), key=lambda path: path.stat().st_mtime)
            _preloaded[entry] = thread.submit(load, entry, devices)
    thread.shutdown(wait=False)


def loading(entry: Path | None, devices: list[Any], thread: Executor) -> Future[Executable | None]:
    """:func:`load` on a thread, unless :func:`preload` has already begun it."""
    if entry and (begun := _preloaded.pop(entry, None)) and not begun.cancel():
        return begun
    return thread.submit(load, entry, devices)


def forget_preloaded() -> None:
    """Drop the wrong guesses of :func:`preload`."""
    for entry in list(_preloaded):
        if unwanted := _preloaded.pop(entry, None):
            unwanted.cancel()


def save(entry: Path | None, kernel: Executable) -> None:
    """Keep a kernel, if the disk and the backend allow it. It must be newly compiled: a loaded one saves wrongly."""
    if entry:
        with suppress(OSError, ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
            content = serialize_executable.serialize(kernel.call), kernel.working, kernel.passed
            _write(entry, zlib.compress(pickle.dumps(content), 1))


def copy(entry: Path | None, other: Path | None) -> None:
    """Keep the kernel in one file under another name too."""
    if entry and other:
        with suppress(OSError):
            _write(other, entry.read_bytes())


def _write(entry: Path, content: bytes) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    temporary = entry.with_suffix(f".{uuid.uuid4().hex}")
    temporary.write_bytes(content)
    temporary.replace(entry)
    total = 0
    for path in sorted(entry.parent.iterdir(), key=lambda path: -path.stat().st_mtime):
        if (total := total + path.stat().st_size) > MOST_BYTES:
            path.unlink()
