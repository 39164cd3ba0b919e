"""What is released stays: the public signatures, the flags, and the manual's code."""

import inspect
import math
import os
import re
import subprocess
import sys
from collections import defaultdict
from operator import attrgetter
from pathlib import Path

import pytest

import jaxcrs
from jaxcrs.cli import arguments
from jaxcrs.commands._shared.declaration import declaration_of

ROOT = Path(__file__).parent.parent
DECLARED = {name: declaration_of(getattr(jaxcrs.commands, name)) for name in jaxcrs.commands.__all__}
MODULES = ("commands", "synthetic")


def public():
    """Every public function and class by its name, and the methods that the page on the API lists."""
    names = [name for name in jaxcrs.__all__ if name not in MODULES]
    names += [f"{module}.{name}" for module in MODULES for name in getattr(jaxcrs, module).__all__]
    names += re.findall(r"`((?:synthetic\.)?[A-Z]\w+\.\w+)`", (ROOT / "docs" / "api.md").read_text())
    return {name: attrgetter(name)(jaxcrs) for name in names}


def signature(thing):
    """A function's or a class's arguments, without their annotations."""
    if thing is jaxcrs.InputError:
        return ""
    plain = inspect.Signature(
        [one.replace(annotation=one.empty) for one in inspect.signature(thing).parameters.values()]
    )
    if getattr(thing, "__name__", "").startswith("plot_"):  # a method that is attached to its class
        first, *others = plain.parameters.values()
        plain = plain.replace(parameters=[first.replace(name="self"), *others])
    return re.sub(r"Strategy\(.*?\)", "Strategy()", re.sub(r"<function (\w+) at \w+>", r"\1", str(plain)))


def interface():
    lines = [name + signature(thing) for name, thing in public().items()]
    for name in DECLARED:
        command = arguments.command(name)
        defaults = {item.name: f" = {item.default}" for item in DECLARED[name].options()}
        options = [parameter for parameter in command.params if parameter.opts[0].startswith("-")]
        lines += [f"jaxcrs {name} {' '.join(option.opts)}{defaults.get(option.name, '')}" for option in options]
    return sorted(lines)


def test_a_name_has_one_default_in_every_function_and_command():
    """None stands for a default that is derived, so it agrees with any."""
    defaults = defaultdict(set)
    for thing in public().values():
        for name, parameter in ({} if thing is jaxcrs.InputError else inspect.signature(thing).parameters).items():
            defaults[name].add(round(math.degrees(parameter.default)) if name == "max_angle" else parameter.default)
    for item in (item for declared in DECLARED.values() for item in declared.options()):
        defaults[item.name].add(item.default)
    differing = {name for name, found in defaults.items() if len(found - {None, inspect.Parameter.empty}) > 1}
    # `jaxcrs model` makes a finished example from the library's neutral parts.
    assert differing == {"noise", "gradient"}


def test_the_public_interface_is_as_pinned():
    """Lines of the pinned file may be added, or gain optional arguments at the end. None may go."""
    assert interface() == (ROOT / "tests" / "data" / "interface.txt").read_text().splitlines()


def test_importing_changes_no_jax_setting():
    script = "import jax; was = dict(jax.config.values); from jaxcrs import *; "
    script += "assert was.items() <= jax.config.values.items()"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("library", "operators", "modelling", "depth", "tutorial")),
    ],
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


def test_links_in_the_manual_lead_somewhere_on_a_code_host():
    """The site's build checks links too, but its pages have headings that the Markdown files lack."""
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            if anchor:
                headings = re.findall(r"^#+ (.+)", target.read_text().lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{page.name} links to {name}#{anchor}"
