"""The exceptions that the command reports as a message, with no traceback."""


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the fix."""


class WorkerLostError(RuntimeError):
    """Another process of a distributed job has ended early."""
