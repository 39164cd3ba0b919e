"""The entry point of the ``jaxcrs`` command. It imports the rest only once Ctrl-C is being handled."""

import gc
import sys
import traceback

from jaxcrs.cli.interrupts import INTERRUPTED, INTERRUPTED_STATUS, handling_interrupts


def run(arguments: list[str] | None = None) -> int:
    """Run a command, with messages on standard error, and return its exit status."""
    from jaxcrs.cli.messages import run_with_messages
    from jaxcrs.cli.processes import is_in_job, leave_job

    try:
        status = run_with_messages(arguments)
    except Exception:
        if not is_in_job():
            raise
        traceback.print_exc()
        status = 1
    leave_job(status)
    return status


def main() -> None:
    """The entry point."""
    try:
        with handling_interrupts():
            from jaxcrs.cli.runtime import configure

            configure()
            status = run()
    except KeyboardInterrupt:
        sys.stderr.write(f"{INTERRUPTED}\n")
        status = INTERRUPTED_STATUS
    gc.freeze()  # skip the garbage collection at exit, which would only cost time
    sys.exit(status)
