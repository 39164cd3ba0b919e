"""What editors and type checkers see."""

import runpy
from pathlib import Path

from click.testing import CliRunner

from jaxcrs import commands
from jaxcrs.cli.program import program


def test_the_stub_of_the_commands_is_up_to_date():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "command_stubs.py"))
    assert script["STUB"].read_text() == script["stub"](), "Run scripts/command_stubs.py."


def test_keywords_are_in_the_docstring_and_not_in_the_help():
    assert "\n    max_angle (DEGREES): Largest emergence angle" in commands.stack.__doc__
    assert "\n    byte_order (big|little)" in commands.spread.__doc__
    text = CliRunner().invoke(program, ["stack", "--help"]).output
    assert "--max-angle" in text
    assert "max_angle" not in text
