"""Listing each command's keywords in its docstring.

The lists are read from the commands' stub, since making them from the declarations would import NumPy, which
``jaxcrs --help`` does not wait for.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from pathlib import Path

HEADING = "Keyword Args:"
PYTHON_ONLY = "\n\f"  # click leaves out of the help whatever follows a form feed


def list_keywords(commands: Mapping[str, Callable[..., object]], module: str) -> None:
    """Add to each command's docstring the list of keywords that the stub beside ``module`` gives it."""
    stub = Path(module).with_suffix(".pyi")
    for definition in stub.read_text(encoding="utf-8").split("\ndef ") if stub.is_file() else ():
        command, found = commands.get(definition.partition("(")[0]), re.search(rf'{HEADING}[^\0]*(?=""")', definition)
        if command and found and PYTHON_ONLY not in (text := inspect.getdoc(command) or ""):
            command.__doc__ = f"{text}{PYTHON_ONLY}\n{found[0].rstrip().replace(chr(10) + '    ', chr(10))}"
