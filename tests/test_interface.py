"""What is released stays: the public signatures, the flags, and the manual's code."""

import inspect
import math
import os
import re
import runpy
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import jaxcrs
from jaxcrs.jobs.declaration import declaration_of

ROOT = Path(__file__).parent.parent
DECLARED = {name: declaration_of(getattr(jaxcrs.commands, name)) for name in jaxcrs.commands.__all__}
REFERENCE = runpy.run_path(str(ROOT / "scripts" / "reference.py"))


def interface():
    lines = [REFERENCE["signature"](name, thing) for name, thing in REFERENCE["public"]().items()]
    for name, command in REFERENCE["COMMANDS"].items():
        defaults = {item.name: f" = {item.default}" for item in DECLARED[name].options()}
        options = [parameter for parameter in command.params if parameter.opts[0].startswith("-")]
        lines += [f"jaxcrs {name} {' '.join(option.opts)}{defaults.get(option.name, '')}" for option in options]
    return sorted(lines)


def test_every_public_name_is_pinned_and_can_be_imported():
    pinned = {name for name in REFERENCE["public"]() if "." not in name} | {"commands", "synthetic"}
    assert pinned == set(jaxcrs.__all__)
    assert all(getattr(jaxcrs, name) for name in pinned)


def test_a_name_has_one_default_in_every_function_and_command():
    """None stands for a default that is derived, so it agrees with any."""
    defaults = defaultdict(set)
    for thing in REFERENCE["public"]().values():
        for name, parameter in ({} if thing is jaxcrs.InputError else inspect.signature(thing).parameters).items():
            defaults[name].add(round(math.degrees(parameter.default)) if name == "max_angle" else parameter.default)
    for item in (item for declared in DECLARED.values() for item in declared.options()):
        defaults[item.name].add(item.default)
    differing = {name for name, found in defaults.items() if len(found - {None, inspect.Parameter.empty}) > 1}
    # `jaxcrs model` makes a finished example from the library's neutral parts, and a function is not its name.
    assert differing == {"noise", "gradient", "operator"}


def test_the_public_interface_is_as_pinned():
    """Lines of the pinned file may be added, or gain optional arguments at the end. None may go."""
    assert interface() == (ROOT / "tests" / "data" / "interface.txt").read_text().splitlines()


@pytest.mark.parametrize("page", ["commands", "api"])
def test_the_reference_pages_are_up_to_date(page):
    assert (ROOT / "docs" / f"{page}.md").read_text() == REFERENCE[page](), "Run scripts/reference.py."


def test_importing_changes_no_jax_setting():
    script = "import jax; was = dict(jax.config.values); from jaxcrs import *; "
    script += "assert was.items() <= jax.config.values.items()"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{n}.md" for n in ("library", "tutorial", "architecture", "depth"))]
)
@pytest.mark.slow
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
