"""What is released stays: the public signatures, the flags, and the manual's code."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from jaxcrs.cli.arguments import jaxcrs as program

ROOT = Path(__file__).parent.parent
REFERENCE = runpy.run_path(str(ROOT / "scripts" / "reference.py"))


def interface():
    lines = [REFERENCE["signature"](name, thing) for name, thing in REFERENCE["public"]().items()]
    for name, command in program.commands.items():
        lines += [f"jaxcrs {name} {flag}" for parameter in command.params for flag in parameter.opts if flag[0] == "-"]
    return sorted(lines)


def test_the_public_interface_is_as_pinned():
    """Lines of the pinned file may be added, or gain optional arguments at the end. None may go."""
    assert interface() == (ROOT / "tests" / "data" / "interface.txt").read_text().splitlines()


@pytest.mark.parametrize("page", ["commands", "api"])
def test_the_reference_pages_are_up_to_date(page):
    assert (ROOT / "docs" / f"{page}.md").read_text() == REFERENCE[page](), "Run scripts/reference.py."


def test_importing_changes_no_jax_setting():
    script = (
        "import jax; before = dict(jax.config.values); from jaxcrs "
        "import *; assert before.items() <= jax.config.values.items()"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/architecture.md"])
def test_the_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"^```(python|sh)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M), {}
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        else:
            subprocess.run(["bash", "-e", "-c", code], env=environment, check=True)


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
