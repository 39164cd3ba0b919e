"""The entry point of the ``jaxcrs`` command. It imports the rest only once Ctrl-C is being handled."""

import atexit
import os
import sys
from contextlib import suppress

from jaxcrs.cli.interrupts import INTERRUPTED, INTERRUPTED_STATUS, handling_interrupts


def run(arguments: list[str] | None = None) -> int:
    """Run a command, with messages on standard error, and return its exit status."""
    from jaxcrs.cli.messages import run_with_messages

    return run_with_messages(arguments)


def _exit_at_once(status: list[int]) -> None:
    """End the process if it has a status. Taking apart JAX's objects and kernels one by one would only cost time."""
    if status:
        with suppress(OSError, ValueError, AttributeError):  # Python then says what is wrong with the stream
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status[0])


def main() -> None:
    """The entry point."""
    status: list[int] = []
    atexit.register(_exit_at_once, status)  # the first to be registered is the last to run
    try:
        with handling_interrupts():
            from jaxcrs.cli.runtime import configure

            configure()
            status.append(run())
    except KeyboardInterrupt:
        sys.stderr.write(f"{INTERRUPTED}\n")
        status[:] = [INTERRUPTED_STATUS]
    sys.exit(status[0])
