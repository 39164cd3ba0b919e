"""The command's options for LLVM reach neither an accelerator nor a user who has given their own."""

import os

import pytest

from jaxcrs.runs.blocks import less_unrolling
from jaxcrs.runs.blocks.less_unrolling import LESS_UNROLLING, own_flags, unroll_less


@pytest.mark.parametrize(
    ("flags", "platforms", "plugin", "added"),
    [
        ("", "", False, True),
        ("--xla_dump_to=here", "", False, True),
        ("", "cpu", True, True),
        ("", "", True, False),
        ("", "cuda,cpu", False, False),
        ("--xla_backend_extra_options=-unroll-count=2", "", False, False),
        ("flags.txt", "", False, False),
    ],
)
def test_they_are_added_only_for_a_cpu_and_keep_the_users_flags(flags, platforms, plugin, added, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", flags)
    monkeypatch.setenv("JAX_PLATFORMS", platforms)
    monkeypatch.setattr(less_unrolling, "find_spec", lambda _: plugin)
    unroll_less()
    unroll_less()
    assert os.environ["XLA_FLAGS"].count(LESS_UNROLLING) == added and own_flags() == flags
