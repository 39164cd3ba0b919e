"""Running a subcommand, and turning its log and its errors into messages."""

import logging
import os
import re
import tempfile

import click

from jaxcrs.cli.interrupts import INTERRUPTED, INTERRUPTED_STATUS
from jaxcrs.cli.program import program
from jaxcrs.errors import InputError, WorkerLostError


def _readable(message: str) -> str:
    """A message with the temporary copy of piped traces called what the user knows it as."""
    if "standard-input." not in message:
        return message
    folder = re.escape(os.path.join(tempfile.gettempdir(), "jaxcrs-"))
    return re.sub(rf"({folder}\w+.)?standard-input\.\w+", "standard input", message)


class _Messages(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + _readable(record.getMessage())


def run_with_messages(arguments: list[str] | None) -> int:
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
        message, status = INTERRUPTED, INTERRUPTED_STATUS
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
    click.echo(_readable(message), err=True)
    return status
