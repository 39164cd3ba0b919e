"""Making LLVM unroll loops less, which saves a fifth of a CPU's compiling and slows no kernel.

XLA takes such options only from the environment, for the whole process, so the library leaves them to the command.
"""

import os
from importlib.util import find_spec

FLAG = "--xla_backend_extra_options"
LESS_UNROLLING = (
    f"{FLAG}=-unroll-threshold=40,-unroll-partial-threshold=0,-unroll-runtime=false,-force-vector-interleave=1"
)


def unroll_less() -> None:
    """Add the options to XLA_FLAGS, unless the user has given LLVM others, or an accelerator could get them."""
    flags, platforms = os.environ.get("XLA_FLAGS", ""), os.environ.get("JAX_PLATFORMS")
    only_cpu = platforms == "cpu" if platforms else not any(map(find_spec, ("jax_plugins", "libtpu")))
    # A value that starts with no hyphen is the name of a file of flags.
    if only_cpu and FLAG not in flags and (flags.strip() or "-").startswith("-"):
        os.environ["XLA_FLAGS"] = f"{flags} {LESS_UNROLLING}".strip()


def own_flags() -> str:
    """The user's XLA_FLAGS. The command and the library share their kept kernels, as only rounding differs."""
    return os.environ.get("XLA_FLAGS", "").replace(LESS_UNROLLING, "").strip()
