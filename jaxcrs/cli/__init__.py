"""The entry point of the ``jaxcrs`` command: it runs a subcommand, and turns errors into messages."""

import gc
import logging
import os
import sys

import click

from jaxcrs.cli.program import program
from jaxcrs.cli.runtime import configure
from jaxcrs.errors import InputError, WorkerLostError


class _Messages(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def run(arguments: list[str] | None = None) -> int:
    """Run a command, with messages on standard error, and return its exit status."""
    log, handler = logging.getLogger("jaxcrs"), logging.StreamHandler()
    handler.setFormatter(_Messages())
    log.addHandler(handler)
    try:
        return program.main(arguments, "jaxcrs", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        message = "Interrupted. A stack goes on where it stopped if you run the same command again."
        status = 130
    except InputError as error:
        message, status = f"Error: {error}", 1
    except WorkerLostError as error:
        click.echo(f"Error: {error}", err=True)
        os._exit(1)  # a clean exit would wait for the process that died
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message = f"Error: {place}{error.strerror or error}. Check the path, its permissions and the free space."
        status = 1
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        message = "Error: out of memory. Use a smaller aperture, or fewer devices with JAX_NUM_CPU_DEVICES."
        status = 1
    finally:
        log.removeHandler(handler)
    click.echo(message, err=True)
    return status


def main() -> None:
    """The entry point."""
    configure()
    gc.set_threshold(200_000, 50, 100)  # importing and tracing make many objects and little garbage
    status = run()
    gc.freeze()  # skip the garbage collection at exit, which would only cost time
    sys.exit(status)
