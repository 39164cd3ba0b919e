"""How much memory the kernels may plan for."""

import os
import re

from jaxcrs.errors import InputError

VARIABLE = "JAXCRS_DEVICE_MEMORY"
UNITS = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "tb": 10**12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}
# One batch of points takes this share of the memory. The rest is for the traces, their splines and the results.
BATCH_SHARE = 0.25
UNREPORTED = 8 * 10**9  # bytes that are assumed of an accelerator that does not say how many it has


def typed_memory() -> int | None:
    """The bytes in ``JAXCRS_DEVICE_MEMORY``, if it is set."""
    if not (typed := os.environ.get(VARIABLE, "").strip()):
        return None
    size = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([kmgt]i?b)", typed.lower())
    if not (size and (count := int(float(size[1]) * UNITS[size[2]])) >= UNITS["kb"]):
        raise InputError(f"{VARIABLE} is {typed!r}. Give a size with its unit, such as 16GB or 500MB, or unset it.")
    return count


def device_memory() -> int:
    """The bytes that batches are planned for: those in ``JAXCRS_DEVICE_MEMORY``, or else the default device's.

    It is zero on a CPU, which is fastest on one point at a time, since that stays in its cache.
    """
    import jax  # only now, so that the command refuses a wrong size at once

    if typed := typed_memory():
        return typed
    chosen = jax.config.values["jax_default_device"]
    device = jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen
    return 0 if device.platform == "cpu" else int((device.memory_stats() or {}).get("bytes_limit", UNREPORTED))


def batch_budget() -> int:
    """The bytes of working memory for one batch of points, or zero if points are taken one at a time."""
    return int(BATCH_SHARE * device_memory())
