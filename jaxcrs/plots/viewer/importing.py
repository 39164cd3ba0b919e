"""Importing JAX when it is first needed, so that the page does not wait for it."""

import threading

_importing = threading.Lock()


def import_jax() -> None:
    """Call this before any import that needs JAX. Two threads that import it at once get a half-made module."""
    with _importing:
        import jax  # noqa: F401
