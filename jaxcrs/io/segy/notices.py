"""Warnings that would otherwise be repeated for every file or block of an output."""

import logging
from functools import cache

log = logging.getLogger("jaxcrs")


@cache
def warn_once(message: str) -> None:
    """Log a warning, unless this process has already given it."""
    log.warning("%s", message)
