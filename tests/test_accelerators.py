"""The kernels at field size, compiled for an H100 with no GPU; and the script that checks a real device."""

import json
import os
import subprocess
import sys
from pathlib import Path

import device_check
import pytest

import jaxcrs

pytestmark = pytest.mark.slow
SCRIPTS = Path(__file__).parent.parent / "scripts"
# The most GB of working memory, on a device of 60, and the most launches. A batch has 15, and the splines a few more.
LINE = {
    "search_and_stack": (18, 2500),
    "grad:image_gathers": (18, 20_000),
    "vmap:grad:semblance": (25, 20_000),
    "find_trajectories": (18, 700),
    "partial_stack": (18, 7500),
    "migrate_kirchhoff": (18, 100),
    "migrate_prestack": (18, 200),
    "avo": (18, 100),
    "find_eta": (18, 2000),
}
VOLUME = {"search_and_stack": (18, 7000), "migrate_kirchhoff": (18, 8000), "migrate_depth": (18, 15_000)}


@pytest.mark.parametrize(("options", "limits"), [([], LINE), (["--volume"], VOLUME)], ids=["line", "volume"])
def test_kernels_fit_an_h100_and_take_few_steps(options, limits):
    if not ((Path(sys.prefix) / "cuda-compiler").is_dir() or os.environ.get("JAXCRS_REQUIRE_CUDA_COMPILER")):
        pytest.skip("Run scripts/install-cuda-compiler first.")
    words = [sys.executable, SCRIPTS / "compile_for_h100.py", "--json", *options, *limits]
    environment = os.environ | {"JAXCRS_DEVICE_MEMORY": "60GB", "JAX_ENABLE_COMPILATION_CACHE": "0"}
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    rows = {row["name"]: (row["GB"], row["launches"]) for row in map(json.loads, done.stdout.splitlines())}
    for name, (memory, launches) in limits.items():
        assert 0.5 < rows[name][0] < memory and 10 < rows[name][1] < launches, rows


def test_the_device_check_compares_a_kernel_and_a_command():
    words = [sys.executable, SCRIPTS / "device_check.py", "--only", "migrate_apex", "precondition"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert not done.returncode, done.stdout + done.stderr
    assert [row[:28].strip() for row in done.stdout.splitlines()[2:]] == ["migrate_apex", "jaxcrs precondition"]


def test_the_device_check_has_every_command_with_work_for_a_device():
    checked = {line.split()[0] for line in (device_check.SOURCES | device_check.PRODUCTS).values()}
    assert {*jaxcrs.commands.__all__} - checked == {"demo", "model", "info", "plot", "view"}
