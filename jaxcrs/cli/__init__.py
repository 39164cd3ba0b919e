"""The entry point of the ``jaxcrs`` command. It imports the rest only once Ctrl-C is being handled."""

import sys

from jaxcrs.cli.interrupts import INTERRUPTED, INTERRUPTED_STATUS, handling_interrupts


def run(arguments: list[str] | None = None) -> int:
    """Run a command, with messages on standard error, and return its exit status."""
    from jaxcrs.cli.messages import run_with_messages

    return run_with_messages(arguments)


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
    sys.exit(status)
