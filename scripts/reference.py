"""Write docs/commands.md and docs/api.md from the code. A test checks that they are up to date."""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import click

import jaxcrs
from jaxcrs.cli import arguments
from jaxcrs.cli.help import HEADINGS, READS, WRITES, heading
from jaxcrs.cli.program import UNITS
from jaxcrs.jobs.keywords import PYTHON_ONLY

COMMANDS = {name: arguments.command(name) for name in jaxcrs.commands.__all__}
DOCS = Path(__file__).parent.parent / "docs"
TOPICS = {
    "Traces": "read Reading Survey Survey.from_arrays Survey.plot precondition to_gathers prepare Gathers "
    "Gathers.plot Section Section.plot write Points Points.everywhere TimeAxis",
    "Attributes": "Attributes Events Events.plot Vector Matrix to_wavefield from_wavefield Wavefield VolumeWavefield",
    "Operators": "nonhyperbolic hyperbolic FourthOrder Diffraction",
    "Searching": "Aperture Profile SearchSpace SearchSpace.bounds Bounds Strategy find_events grid_search Picks "
    "semblance refine smooth_attributes standard_errors wavefield_errors velocity_spectrum",
    "Your own optimizer": "Inversion Inversion.around Inversion.attributes Inversion.loss Inversion.roughness "
    "Inversion.damping",
    "Stacking": "adaptive_stack AdaptiveStack stack stack_events Stack all_angles_stack fresnel_half_width",
    "Products": "spread diffraction_weight separate_diffractions residual_statics partial_stack migrate_apex "
    "migrate_kirchhoff migration_velocity",
    "Depth": "VelocityModel VelocityModel.from_grid VelocityModel.at trace_rays Rays NipPicks nip_misfit NipMisfit "
    "migrate_depth image_gathers",
    "Offset continuation": "OctAttributes oco_trajectory OffsetContinuation DipWindow DipWindow.fitting "
    "find_trajectories oct_stack multipath_stack crp_gathers",
    "Whole jobs": " ".join(f"commands.{name}" for name in COMMANDS)
    + " Run Run.section Run.gathers Run.events Run.stack Run.to_xarray InputError",
    "Modelling": " ".join(f"synthetic.{name}" for name in jaxcrs.synthetic.__all__)
    + " synthetic.Earth.traveltime synthetic.Earth.attributes synthetic.Layers.traveltime synthetic.Sea.traveltime",
}
API = """# API

These names of `jaxcrs` are public, and everything else is private. Units are metres, seconds and m/s. Angles are in
radians and offsets are half-offsets, except in `commands`, which speaks as the command does.

| Argument | Meaning everywhere |
|---|---|
| `t0` | Zero-offset time |
| `displacement` | From the central point to a trace's midpoint |
| `bin`, `bins` | Bin numbers from zero, row-major in a volume. In a shape, `*bins` is one axis or two. |
| `at` | The `Points` to work at; by default every sample |
| `region` | The bins to return, as a `range` for each bin axis; by default all. The others serve as a halo. |
| `reach` | How far sideways an event is followed or moved |
| `frequency` | Dominant frequency |
"""


def _link(title: str, text: str = "") -> str:
    return f"[{text or title}](#{title.lower().replace(' ', '-')})"


def _table(options: list[click.Option]) -> str:
    rows = [(" ".join([", ".join(o.opts), o.metavar or ""]).strip(), " ".join((o.help or "").split())) for o in options]
    cells = [[cell.replace("|", "\\|") for cell in row] for row in rows]
    return "| Option | Meaning |\n|---|---|\n" + "".join(f"| `{flags}` | {meaning} |\n" for flags, meaning in cells)


def commands() -> str:
    """The page on the command."""
    text = f"# Commands\n\n{READS}\n\n{WRITES} Messages go to standard error. {UNITS} "
    text += "Each command is also a function of `jaxcrs.commands`, with underscores for dashes.\n\n"
    text += ", ".join(map(_link, COMMANDS)) + "\n"
    shared: dict[str, dict[str, click.Option]] = {title: {} for title in HEADINGS}
    for name, command in COMMANDS.items():
        options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
        usage = " ".join(["jaxcrs", name, *(p.metavar or "" for p in command.params if p not in options)])
        summary = (command.help or "").partition(PYTHON_ONLY)[0]
        own = [option for option in options if heading(option) not in shared]
        text += f"\n## {name}\n\n`{usage}`\n\n{summary}\n\n{_table(own)}"
        for option in (option for option in options if option not in own):
            shared[heading(option)][option.opts[0]] = option
        if groups := [_link(title, title.lower()) for title in shared if title in map(heading, options)]:
            text += f"\nAlso: {', '.join(groups)}.\n"
    return text + "".join(f"\n## {title}\n\n{_table(list(options.values()))}" for title, options in shared.items())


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
    return {name: attrgetter(name)(jaxcrs) for names in TOPICS.values() for name in names.split()}


def api() -> str:
    """The page on the library."""
    text, things = API + "\n| Topic | Names |\n|---|---|\n", public()
    text += "".join(f"| {_link(topic)} | `{'`, `'.join(names.split())}` |\n" for topic, names in TOPICS.items())
    for topic, names in TOPICS.items():
        text += f"\n## {topic}\n"
        for name in names.split():
            words = (inspect.getdoc(things[name]) or "").partition(PYTHON_ONLY)[0]
            words = re.sub(r":\w+:`(.*?)`|``(.*?)``", r"\1\2", words)
            text += f"\n### {name}\n\n```text\n{signature(name, things[name])}\n\n{words}\n```\n"
    return text


if __name__ == "__main__":
    (DOCS / "commands.md").write_text(commands())
    (DOCS / "api.md").write_text(api())
