"""The one exception that means "the input is wrong", as opposed to "the program is"."""


class InputError(ValueError):
    """A file, array or setting cannot be used. The message names the cause and the fix."""
