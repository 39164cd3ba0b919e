"""A base for the classes that get further methods from the top of the package."""

from typing import TYPE_CHECKING, Any


class Extensible:
    """``jaxcrs/__init__.py`` adds the methods that need higher layers."""

    if TYPE_CHECKING:
        plot: Any
