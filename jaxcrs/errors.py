"""The exceptions that the command reports as a message, with no traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the fix."""


class WorkerLostError(RuntimeError):
    """A job on a cluster has lost a process that it cannot do without."""


def unknown(name: str, known: Iterable[str], kind: str) -> InputError:
    """The error for a misspelt name. It suggests the closest valid name, or else lists them all."""
    known = sorted(known)
    close = difflib.get_close_matches(name, known, 1, 0.5)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")
