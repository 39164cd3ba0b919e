"""The executor of a Dask cluster."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path

from distributed import Client, KilledWorker
from distributed.comm import CommClosedError

from jaxcrs._version import __version__
from jaxcrs.errors import InputError, WorkerLostError
from jaxcrs.runs.blocks.devices import Pass
from jaxcrs.runs.blocks.executor import LOOK_SECONDS, Queue, executing_on, own_room
from jaxcrs.runs.cluster.private import GO_ON, working_folder
from jaxcrs.runs.cluster.shipping import do_block, ship
from jaxcrs.survey.tiling import ON_CPU, Room

log = logging.getLogger("jaxcrs")

BLOCKS_PER_THREAD = 2  # one at work and one waiting, so that no worker waits for the driver
CONNECT_SECONDS = 30


class DaskExecutor:
    """Gives blocks to the workers of a ``client``, which all see the folder ``shared``.

    Dask gives a lost worker's blocks to the others, and finds work for one that joins.
    """

    def __init__(self, client: Client, shared: Path) -> None:
        self.client, self.shared = client, shared
        self._threads, self._counted = -1, -LOOK_SECONDS

    @cached_property
    def room(self) -> Room:
        """The room on the smallest device of the workers that are there when it is first asked for."""
        return min(self.client.run(own_room, on_error="ignore").values(), default=ON_CPU)

    def _wanted(self) -> int:
        """How many blocks to have on their way. With no worker there are some, so that an adaptive cluster grows."""
        if time.monotonic() >= self._counted + LOOK_SECONDS:
            before, self._threads, self._counted = self._threads, sum(self.client.nthreads().values()), time.monotonic()
            if before and not self._threads:
                log.warning("The cluster has no workers. The job waits for one.")
        return BLOCKS_PER_THREAD * max(self._threads, 1)

    @contextmanager
    def queue(self, each: Pass) -> Iterator[Queue]:
        """See :class:`Executor`."""
        shipped, workers = ship(each, self.shared), self.client.get_executor(pure=False)
        try:
            yield Queue(partial(workers.submit, do_block, shipped, __version__), self._wanted)
        except KilledWorker:
            raise WorkerLostError(
                f"Several workers died on the same block, perhaps for lack of memory. Give them more. {GO_ON}"
            ) from None
        except (CancelledError, CommClosedError):
            raise WorkerLostError(f"The cluster's scheduler cannot be reached. {GO_ON}") from None
        finally:
            with suppress(OSError, RuntimeError):
                workers.shutdown(wait=False)


def _connected(place: str) -> Client:
    """A client of the scheduler at an address, or of the one that wrote a file."""
    if not (is_file := Path(place).is_file()) and ":" not in place:
        raise InputError(f"--scheduler {place} is no file, and has no port. Give HOST:PORT, or a scheduler file.")
    try:
        where = {"scheduler_file" if is_file else "address": place}
        return Client(timeout=CONNECT_SECONDS, set_as_default=False, **where)
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"Could not reach a Dask scheduler at {place}: {error}") from None


@contextmanager
def on_cluster(client: Client | str | Path, output: Path) -> Iterator[None]:
    """Run the job that writes ``output`` on the cluster of a client, or of a scheduler's address or file."""
    with ExitStack() as stack:
        client = stack.enter_context(_connected(str(client))) if isinstance(client, str | Path) else client
        if not isinstance(client, Client):
            raise InputError(f"client must be a dask.distributed.Client, an address or a file; got {client!r}.")
        with working_folder(output) as shared, executing_on(DaskExecutor(client, shared)):
            yield
