"""Running a subcommand, and turning its log and its errors into messages."""

import logging
import os
import re
import sys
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


def _with_owners(message: str, name: str) -> str:
    """A message of the command ``name``, which says where any option that it names and the command lacks belongs.

    Commands share code, so the advice may be to change a setting of the stack that made a run.
    """
    named = dict.fromkeys(re.findall(r"(?<![\w/.-])--[a-z][a-z0-9-]*", re.sub(r"`jaxcrs [^`]*`", "", message)))
    if not named or name not in program.commands:
        return message
    from jaxcrs.cli.arguments import command

    def flags(one: str) -> set[str]:
        return {flag for parameter in command(one).params for flag in parameter.opts}

    lacking = [flag for flag in named if flag not in flags(name)]
    for other in ("stack", *program.commands):
        owned = [flag for flag in lacking if flag in flags(other)]
        if owned and f"jaxcrs {other}" not in message:
            message += f" (`jaxcrs {other}` takes {' and '.join(owned)}; `jaxcrs {name}` does not.)"
        lacking = [flag for flag in lacking if flag not in owned]
    return message


class _Messages(logging.Formatter):
    def __init__(self, command: str) -> None:
        super().__init__()
        self.command = command

    def format(self, record: logging.LogRecord) -> str:
        message = _readable(record.getMessage())
        return f"Warning: {_with_owners(message, self.command)}" if record.levelno >= logging.WARNING else message


def run_with_messages(arguments: list[str] | None) -> int:
    """Run a command, with messages on standard error, and return its exit status."""
    log, handler = logging.getLogger("jaxcrs"), logging.StreamHandler()
    name = next(iter(sys.argv[1:] if arguments is None else arguments), "")
    handler.setFormatter(_Messages(name))
    log.addHandler(handler)
    try:
        return program.main(arguments, "jaxcrs", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        message, status = INTERRUPTED, INTERRUPTED_STATUS
    except InputError as error:
        message, status = f"Error: {_with_owners(str(error), name)}", 1
    except WorkerLostError as error:
        message, status = f"Error: {error}", 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message = f"Error: {place}{error.strerror or error}. Check the path, its permissions and the free space."
        status = 1
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        message = (
            "Error: out of memory. Use a smaller aperture, fewer cores with JAX_NUM_CPU_DEVICES, "
            "or smaller batches on an accelerator with JAXCRS_DEVICE_MEMORY."
        )
        status = 1
    finally:
        log.removeHandler(handler)
    click.echo(_readable(message), err=True)
    return status
