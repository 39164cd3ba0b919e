"""Write docs/commands.md and docs/api.md from the code. A test checks that they are up to date."""

import inspect
import re
from pathlib import Path

import click

import jaxcrs
from jaxcrs.cli.arguments import CLUSTER, HEADINGS, READS, WRITES
from jaxcrs.cli.arguments import jaxcrs as program

DOCS = Path(__file__).parent.parent / "docs"
SHARED = {heading: group.names() for heading, group in HEADINGS.items()} | {"Several processes": list(CLUSTER)}


def _table(options: list[click.Option]) -> str:
    rows = [(" ".join([", ".join(o.opts), o.metavar or ""]).strip(), " ".join((o.help or "").split())) for o in options]
    cells = [[cell.replace("|", "\\|") for cell in row] for row in rows]
    return "| Option | Meaning |\n|---|---|\n" + "".join(f"| `{flags}` | {meaning} |\n" for flags, meaning in cells)


def commands() -> str:
    """The page on the command."""
    text = (
        f"# Commands\n\n{READS}\n\n{WRITES} Messages go to standard error. "
        "Units are metres, seconds and m/s; a length or a velocity may be typed with `ft`. "
    )
    text += "Each command is also a function of `jaxcrs.commands`, with underscores for dashes.\n"
    shared: dict[str, dict[str, click.Option]] = {heading: {} for heading in SHARED}
    for name, command in program.commands.items():
        own, groups = [], []
        for option in (parameter for parameter in command.params if isinstance(parameter, click.Option)):
            if heading := next((heading for heading, names in SHARED.items() if option.name in names), None):
                shared[heading][option.opts[0]] = option
                groups.append(f"[{heading.lower()}](#{heading.lower().replace(' ', '-')})")
            else:
                own.append(option)
        usage = " ".join(["jaxcrs", name, *(p.metavar or "" for p in command.params if isinstance(p, click.Argument))])
        text += f"\n## {name}\n\n`{usage}`\n\n{' '.join((command.help or '').split())}\n\n{_table(own)}"
        text += f"\nAlso: {', '.join(dict.fromkeys(groups))}.\n" * bool(groups)
    return text + "".join(f"\n## {heading}\n\n{_table(list(options.values()))}" for heading, options in shared.items())


def signature(name: str, thing: object) -> str:
    """A function's or a class's signature, without annotations."""
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return name
    found = inspect.signature(thing)
    plain = found.replace(
        parameters=[p.replace(annotation=p.empty) for p in found.parameters.values()], return_annotation=found.empty
    )
    return name + re.sub(r"Strategy\(.*?\)", "Strategy()", re.sub(r"<function (\w+) at \w+>", r"\1", str(plain)))


def public() -> dict[str, object]:
    """Every public function, class and method by its name."""
    names = {name: getattr(jaxcrs, name) for name in jaxcrs.__all__ if name not in ("commands", "synthetic")}
    names |= {
        f"{module}.{name}": getattr(getattr(jaxcrs, module), name)
        for module in ("commands", "synthetic")
        for name in getattr(jaxcrs, module).__all__
    }
    methods = (
        "Survey.from_arrays Run.section Run.to_xarray SearchSpace.bounds DipWindow.fitting "
        "Points.everywhere synthetic.Earth.traveltime synthetic.Earth.attributes synthetic.Layers.traveltime"
    )
    return names | {
        method: getattr(names[method.rpartition(".")[0]], method.rpartition(".")[2]) for method in methods.split()
    }


def api() -> str:
    """The page on the library."""
    text = (
        "# API\n\nThese names of `jaxcrs` are public, "
        "and everything else is private. Units are metres, seconds and m/s. "
    )
    text += (
        "Angles are in radians and offsets are half-offsets, except in `commands`, which speaks as the command does.\n"
    )
    for name, thing in sorted(
        public().items(), key=lambda item: (item[0].startswith(("commands", "synthetic")), item[0].lower())
    ):
        text += f"\n## {name}\n\n```text\n{signature(name, thing)}\n\n{inspect.getdoc(thing)}\n```\n"
    return text


if __name__ == "__main__":
    (DOCS / "commands.md").write_text(commands())
    (DOCS / "api.md").write_text(api())
