"""Keeping the processes of a distributed job in step.

Every process runs the same code on the same files, and so reaches the calls of this module in the same order. Only the
first process writes outputs. They talk through the key-value store of JAX's coordination service, which, unlike a
collective, needs no equal numbers of devices and sets no limit on a wait. With one process, nothing is sent.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import jax

from jaxcrs.errors import InputError, WorkerLostError
from jaxcrs.runs.blocks.packing import pack, unpack

T = TypeVar("T")
POLL_MILLISECONDS = 500  # a wait is cut into pieces of this length, between which signals are handled
GO_ON = "Run the same command again to go on from what was saved."


@dataclass
class _State:
    meetings: int = 0  # how many this process has come to
    alone: bool = False  # whether it is doing work in which the others take no part
    shared_error: BaseException | None = None  # the last error that the others know of
    stop: str | None = None  # why the job must end


_state = _State()


def count() -> int:
    """How many processes share the present work."""
    return 1 if _state.alone else jax.process_count()


def index() -> int:
    """This process's number among them."""
    return 0 if _state.alone else jax.process_index()


def store() -> Any:
    """The client of the job's key-value store, for which JAX has no public name."""
    from jax._src.distributed import global_state

    return global_state.client


def stop(reason: str) -> None:
    """Make this process give up at its next block or wait. Any thread may call it."""
    _state.stop = reason


def check() -> None:
    """Give up if the job was stopped."""
    if _state.stop:
        raise WorkerLostError(_state.stop)


@contextmanager
def reaching_store() -> Iterator[Any]:
    """The store, with a failure to reach it reported as the loss of the first process, which holds it."""
    try:
        yield store()
    except jax.errors.JaxRuntimeError as error:
        raise WorkerLostError(f"The first process of this job cannot be reached. {GO_ON}") from error


def _key(meeting: int, process: int) -> str:
    return f"jaxcrs/meetings/{meeting}/{process}"


def _post(kind: str, value: Any) -> None:
    _state.meetings += 1
    with reaching_store() as client:
        client.key_value_set_bytes(_key(_state.meetings, index()), pack((kind, value)))


def _await(key: str) -> Any:
    with reaching_store() as client:
        while True:
            check()
            try:
                return unpack(client.blocking_key_value_get_bytes(key, POLL_MILLISECONDS))
            except jax.errors.JaxRuntimeError as error:
                if "DEADLINE_EXCEEDED" not in str(error):
                    raise


def exchange(value: T) -> list[T]:
    """Wait for every process, however long they take, and return the small value that each gave.

    If one has failed instead, its error is raised here.
    """
    if count() == 1:
        return [value]
    _post("value", value)
    values = []
    for process in range(count()):
        kind, theirs = _await(_key(_state.meetings, process))
        if kind != "value":
            error = InputError if kind == "refused" else WorkerLostError
            _state.shared_error = error(f"Process {process} of this job failed: {theirs}")
            raise _state.shared_error
        values.append(theirs)
    with reaching_store() as client:  # all have come to this meeting, so all have read the last
        client.key_value_delete(_key(_state.meetings - 1, index()))
    return values


def wait() -> None:
    """Wait for every process."""
    exchange(None)


def meeting_number() -> int:
    """A number that is the same on every process, and new after each wait."""
    return _state.meetings


def require_same(job: str) -> None:
    """Refuse to go on unless every process has this fingerprint of its input and settings."""
    if len(set(exchange(job))) > 1:
        _state.shared_error = InputError(
            "The processes of this job differ in their input, settings or version of jaxcrs. "
            "Give each the same command, on a file system that all of them see."
        )
        raise _state.shared_error


@contextmanager
def sharing_errors() -> Iterator[None]:
    """An error in the block is also raised in the other processes, at their next wait."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if count() > 1 and error is not _state.shared_error and not _state.stop:
            _state.shared_error = error
            _post("refused" if isinstance(error, InputError) else "failed", str(error) or type(error).__name__)
        raise


@contextmanager
def together() -> Iterator[None]:
    """A block or a function that every process leaves at once: all with success, or all with an error."""
    with sharing_errors():
        yield
    wait()


def on_first(work: Callable[[], T]) -> T:
    """Once every process is here, the first calls ``work`` alone. All return its result, which must be small."""
    if count() == 1:
        return work()
    wait()
    result: Any = None
    if index() == 0:
        with sharing_errors():
            _state.alone = True
            try:
                result = work()
            finally:
                _state.alone = False
    first: T = exchange(result)[0]
    return first
