"""One small line and its run, shared by the tests of the commands."""

import gc
import os
from pathlib import Path

import jax
import numpy as np
import pytest
from lines import EARTH, SETTINGS, modelled, save

from jaxcrs import commands

# Compiling takes most of the tests' time, so workers and subprocesses share what they compile.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parent.parent / ".pytest_cache" / "jax"))
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
gc.set_threshold(100_000)  # tracing makes millions of objects, and collecting among them is slow


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "run" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)
        if item.get_closest_marker("thorough") and not os.environ.get("JAXCRS_THOROUGH"):
            item.add_marker(pytest.mark.skip(reason="Set JAXCRS_THOROUGH=1 to run it."))
        if item.get_closest_marker("cpu") and jax.default_backend() != "cpu":
            item.add_marker(pytest.mark.skip(reason="It is about the CPU."))


@pytest.fixture(scope="session")
def line(tmp_path_factory):
    return save(tmp_path_factory.mktemp("line") / "line.sgy", modelled(EARTH, noise=0.3))


@pytest.fixture(scope="session")
def run(line):
    return commands.stack(line, line.parent / "run", **SETTINGS)


@pytest.fixture
def forge():
    folder = Path(__file__).parents[2] / "shared" / "data" / "forge301"
    if not folder.is_dir():
        pytest.skip("The FORGE line is not beside the checkout.")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)
