"""The commands as Python functions: files in, files out, block by block.

Each takes its command's options as keyword arguments, with underscores for dashes: ``max_angle=50`` for
``--max-angle 50``. A value is a number, a pair, or the text that the command takes. As on the command line, angles are
in degrees and offsets are full ones. Messages go to the ``jaxcrs`` logger, and progress bars show at level INFO.
Anything wrong with the input or the settings raises :class:`jaxcrs.InputError`.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import atomic, check_outputs
from jaxcrs.io.options import Reading
from jaxcrs.io.tables import read_settings
from jaxcrs.nouns.options import Options, unknown
from jaxcrs.pipeline import settings as groups
from jaxcrs.pipeline.folder import check_folder
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning
from jaxcrs.survey.survey import Survey

if TYPE_CHECKING:
    from jaxcrs.io.reader import Paths
    from jaxcrs.pipeline.run import Run

__all__ = [
    "crp",
    "demo",
    "diffractions",
    "enhance",
    "flow",
    "info",
    "migrate",
    "model",
    "oct",
    "plot",
    "precondition",
    "restack",
    "spectrum",
    "spread",
    "stack",
    "statics",
]

Place = str | os.PathLike[str]


@dataclass(frozen=True)
class _Takes:
    """The groups of settings that a command takes, less some that do not apply to it."""

    groups: tuple[type[Options], ...]
    without: tuple[str, ...] = ()

    def names(self) -> list[str]:
        return [name for group in self.groups for name in group.names() if name not in self.without]


_SEARCH_ONLY = ("strict_velocity", "max_angle", "denoise", "steps", "node_stride")
_VOLUME_ONLY = ("inline_spacing", "inline_azimuth")
_TAKES = {
    "demo": _Takes(()),
    "model": _Takes((groups.ModelSettings,)),
    "info": _Takes((BinningOptions, Reading)),
    "precondition": _Takes((Conditioning, BinningOptions, Reading), (*_VOLUME_ONLY, "dimensions")),
    "stack": _Takes((groups.StackSettings, Reading)),
    "restack": _Takes((groups.RestackSettings,)),
    "oct": _Takes((groups.OctSettings, Reading), (*_VOLUME_ONLY, "strict_velocity")),
    "crp": _Takes((groups.GatherChoice,)),
    "spread": _Takes((groups.SpreadSettings,)),
    "diffractions": _Takes((groups.DiffractionSettings,)),
    "enhance": _Takes((groups.EnhanceSettings,)),
    "statics": _Takes((groups.StaticsSettings,)),
    "migrate": _Takes((groups.MigrateSettings,)),
    "flow": _Takes(
        (groups.FlowSettings, groups.StackSettings, groups.StaticsSettings, groups.MigrateSettings, Reading),
        (*_VOLUME_ONLY, "section", "all_angles"),
    ),
    "spectrum": _Takes((groups.GatherChoice, groups.SearchSettings, Reading), _SEARCH_ONLY),
    "plot": _Takes((groups.GatherChoice, BinningOptions, Reading)),
}


def _parse(command: str, given: Mapping[str, Any], config: Place | None = None) -> list[Any]:
    """The command's groups of settings, from a TOML file and from the arguments, which win."""
    takes = _TAKES[command]
    values = {name: value for name, value in given.items() if value is not None}
    saved = read_settings(Path(config)) if config else {}
    for name in ("velocity_guide", "migration_velocity"):  # files are named from the settings file's folder
        if config and name in saved and not groups.is_typed_function(saved[name]):
            saved[name] = Path(config).parent / saved[name]
    for name in [*saved, *given]:
        if name not in takes.names():
            raise unknown(name, takes.names(), f"setting in {config}:" if name in saved else "setting")
    return [group.among(saved | values) for group in takes.groups]


def _survey(inputs: "Paths | Survey", reading: Reading, binning: BinningOptions) -> Survey:
    from jaxcrs.io.reader import read

    return inputs if isinstance(inputs, Survey) else read(inputs, reading, cmp_spacing=binning.cmp_spacing)


def _run(run: "Place | Run") -> "Run":
    from jaxcrs.pipeline.run import Run

    return run if isinstance(run, Run) else Run(run)


def _prestack(run: "Place | Run", inputs: "Paths | Survey | None", product: str, **needs: Any) -> "tuple[Run, Survey]":
    """A run that supports a prestack product, and its input."""
    from jaxcrs.pipeline.product import require

    require(opened := _run(run), product, **{"offsets": True, "line": True, **needs})
    return opened, opened._survey(inputs)


def demo(output: Place = "jaxcrs-demo") -> "Run":
    """Model a noisy line, stack it and write its report, all in one folder."""
    folder = Path(output)
    check_folder(folder, "demo-line.sgy")
    if not (folder / "demo-line.sgy").exists():
        model(folder / "demo-line.sgy")
    return stack(
        folder / "demo-line.sgy", folder / "run", v0=1800, velocity=(1600, 3000), max_angle=55, dips=2, denoise=True
    )


def model(output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Write a synthetic line or volume: two planes, a dome and two diffractors, with noise."""
    from jaxcrs.pipeline.modelling import write_model

    (parsed,) = _parse("model", settings)
    check_outputs([Path(output)], [], overwrite=overwrite)
    write_model(Path(output), parsed)


def info(inputs: "Paths", **settings: Any) -> str:
    """Describe the format, geometry, fold and header problems of some files."""
    from jaxcrs.pipeline.info import describe

    binning, reading = _parse("info", settings)
    return describe(inputs, reading, binning)


def precondition(inputs: "Paths | Survey", output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Write the input's traces after gain, elevation statics, filters and mutes."""
    from jaxcrs.pipeline.traces import input_paths, write_survey
    from jaxcrs.survey.conditioning import condition

    conditioning, binning, reading = _parse("precondition", settings)
    survey = _survey(inputs, reading, binning)
    check_outputs([Path(output)], input_paths(survey), overwrite=overwrite)
    write_survey(condition(survey, conditioning), Path(output), "Values: preconditioned traces.")


def stack(
    inputs: "Paths | Survey", output: Place, *, config: Place | None = None, overwrite: bool = False, **settings: Any
) -> "Run":
    """Find the CRS attributes of a line or a volume, and write them with its stack and a report to a run folder."""
    parsed, reading = _parse("stack", settings, config)
    check_folder(Path(output), "run.json")
    survey = _survey(inputs, reading, parsed)
    from jaxcrs.pipeline.crs import stack_job
    from jaxcrs.pipeline.runner import make_run

    return make_run(stack_job(survey, parsed), Path(output), overwrite=overwrite)


def restack(
    run: "Place | Run",
    output: Place,
    *,
    inputs: "Paths | Survey | None" = None,
    overwrite: bool = False,
    **settings: Any,
) -> "Run":
    """Stack again with a run's attributes and no new search: smoothed, or in another aperture."""
    from jaxcrs.pipeline.crs import restack_job
    from jaxcrs.pipeline.runner import make_run

    (parsed,) = _parse("restack", settings)
    opened, survey = _prestack(run, inputs, "A restack", offsets=False, line=False)
    check_folder(Path(output), "run.json", opened._paths())
    return make_run(restack_job(opened, survey, parsed), Path(output), overwrite=overwrite)


def oct(
    inputs: "Paths | Survey", output: Place, *, config: Place | None = None, overwrite: bool = False, **settings: Any
) -> "Run":
    """Stack a common-offset section along offset-continuation trajectories, into a run folder."""
    parsed, reading = _parse("oct", settings, config)
    check_folder(Path(output), "run.json")
    survey = _survey(inputs, reading, parsed)
    from jaxcrs.pipeline.oct import oct_job
    from jaxcrs.pipeline.runner import make_run

    return make_run(oct_job(survey, parsed), Path(output), overwrite=overwrite)


def crp(
    run: "Place | Run",
    output: Place,
    *,
    inputs: "Paths | Survey | None" = None,
    overwrite: bool = False,
    **settings: Any,
) -> None:
    """Write common-reflection-point gathers along an OCT run's trajectories, with moveout removed."""
    from jaxcrs.pipeline.oct import write_crp_gathers

    (parsed,) = _parse("crp", settings)
    write_crp_gathers(*_prestack(run, inputs, "A CRP gather", kind="oct"), Path(output), parsed, overwrite)


def spread(run: "Place | Run", output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Spread each sample of a run's stack along its own operator, which cancels noise and restores crossings."""
    from jaxcrs.pipeline.poststack import write_spread

    write_spread(_run(run), Path(output), _parse("spread", settings)[0], overwrite)


def diffractions(
    run: "Place | Run",
    output: Place,
    *,
    inputs: "Paths | Survey | None" = None,
    overwrite: bool = False,
    **settings: Any,
) -> None:
    """Separate diffractions from reflections, in a run's stack or in its gathers."""
    from jaxcrs.pipeline.poststack import warn_of_small_aperture, write_diffractions
    from jaxcrs.pipeline.product import require

    (parsed,), opened = _parse("diffractions", settings), _run(run)
    require(opened, "Diffraction separation", offsets=True, free_curvature=True)
    if parsed.prestack and parsed.keep == "weight":
        raise InputError("--keep weight is a section, and --prestack writes gathers. Give one of them.")
    if not parsed.prestack and (parsed.offsets or parsed.offset_aperture or parsed.midpoint_aperture):
        raise InputError("--offsets and the apertures shape partial stacks. Add --prestack, or leave them out.")
    warn_of_small_aperture(opened)
    if parsed.prestack:
        from jaxcrs.pipeline.enhance import write_partial_stacks

        write_partial_stacks(*_prestack(opened, inputs, "Prestack separation"), Path(output), parsed, overwrite)
    else:
        write_diffractions(opened, Path(output), parsed, overwrite)


def enhance(
    run: "Place | Run",
    output: Place,
    *,
    inputs: "Paths | Survey | None" = None,
    overwrite: bool = False,
    **settings: Any,
) -> None:
    """Write cleaner gathers by partial CRS stacking: the input's traces, or regular offsets at every CMP."""
    from jaxcrs.pipeline.enhance import write_partial_stacks

    (parsed,) = _parse("enhance", settings)
    write_partial_stacks(*_prestack(run, inputs, "Prestack enhancement"), Path(output), parsed, overwrite)


def statics(
    run: "Place | Run",
    output: Place,
    *,
    inputs: "Paths | Survey | None" = None,
    overwrite: bool = False,
    **settings: Any,
) -> None:
    """Find surface-consistent residual statics, and write the input's traces corrected, with a table."""
    from jaxcrs.pipeline.statics import write_statics

    (parsed,) = _parse("statics", settings)
    write_statics(*_prestack(run, inputs, "Residual statics"), Path(output), parsed, overwrite)


def migrate(run: "Place | Run", output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Time-migrate a run's stack, with velocities from its attributes."""
    from jaxcrs.pipeline.migrate import write_migration

    write_migration(_run(run), Path(output), _parse("migrate", settings)[0], overwrite)


def flow(inputs: "Paths | Survey", output: Place, *, config: Place | None = None, **settings: Any) -> None:
    """Precondition, stack, solve statics, enhance, stack again, spread and migrate. A rerun redoes what changed."""
    own, stacking, shifts, migration, reading = _parse("flow", settings, config)
    check_folder(Path(output), "flow.json")
    survey = _survey(inputs, reading, stacking)
    from jaxcrs.pipeline.flow import Flow

    Flow(reading, stacking, shifts, migration, own)(survey, Path(output))


def spectrum(
    inputs: "Paths | Survey", output: Place, *, overwrite: bool = False, **settings: Any
) -> dict[str, np.ndarray]:
    """Draw velocity spectra at some CMPs of any gathers, and save their arrays beside the picture as .npz."""
    from jaxcrs.pipeline.looks import spectra
    from jaxcrs.pipeline.traces import input_paths
    from jaxcrs.pipeline.views import save

    choice, parsed, reading = _parse("spectrum", settings)
    survey, picture = _survey(inputs, reading, parsed), _picture(output)
    check_outputs([picture, picture.with_suffix(".npz")], input_paths(survey), overwrite=overwrite)
    arrays, panels = spectra(survey, parsed, choice)
    with atomic(picture.with_suffix(".npz")) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    save(panels, picture, 4)
    return arrays


def plot(source: Place, output: Place | None = None, *, overwrite: bool = False, **settings: Any) -> Path:
    """Draw a run, a section or some gathers as a PNG: by default in the current folder, named after the source."""
    from jaxcrs.pipeline.looks import pictures_of
    from jaxcrs.pipeline.views import save

    choice, binning, reading = _parse("plot", settings)
    picture = _picture(output or f"{Path(source).resolve().stem}-plot.png")
    check_outputs([picture], [Path(source)], overwrite=overwrite)
    panels, columns = pictures_of(Path(source), reading, binning, choice)
    save(panels, picture, columns)
    return picture


def _picture(output: Place) -> Path:
    if Path(output).suffix.lower() != ".png":
        raise InputError(f"{output} would hold a picture. Give it a name that ends in .png.")
    return Path(output)
