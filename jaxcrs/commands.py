"""The commands as Python functions: files in, files out, block by block.

Each takes its command's options as keyword arguments, with underscores for dashes: ``max_angle=50`` for
``--max-angle 50``. A value is a number, a pair, or the text that the command takes. As on the command line, angles are
in degrees and offsets are full ones. Messages go to the ``jaxcrs`` logger, and progress bars show at level INFO.
A run is a folder or a :class:`jaxcrs.Run`, and an input is files or a :class:`jaxcrs.Survey`.
Anything wrong with the input or the settings raises :class:`jaxcrs.InputError`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import Place, atomic, check_outputs
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.io.sources import Paths, input_paths
from jaxcrs.pipeline.info import describe
from jaxcrs.pipeline.traces import write_survey
from jaxcrs.report.files import panels_of
from jaxcrs.report.views import save
from jaxcrs.runs.folder import check_folder
from jaxcrs.runs.record import FLOW_RECORD, RECORD
from jaxcrs.runs.run import Run
from jaxcrs.runs.stored import StoredRun
from jaxcrs.settings.table import parse_settings
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import condition
from jaxcrs.survey.survey import Survey

# What needs JAX is imported where it is used, so that `--help`, `info` and a mistyped option answer at once.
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


def _survey(inputs: Paths | Survey, reading: Reading, binning: BinningOptions) -> Survey:
    return inputs if isinstance(inputs, Survey) else read(inputs, reading, cmp_spacing=binning.cmp_spacing)


def _prestack(run: Place, inputs: Paths | Survey | None, product: str, **needs: Any) -> tuple[StoredRun, Survey]:
    """A run that supports a prestack product, and its input."""
    from jaxcrs.pipeline.needs import require

    stored = StoredRun.open(run)
    require(stored, product, **{"offsets": True, "line": True, **needs})
    return stored, stored.survey(inputs)


def _picture(output: Place) -> Path:
    if Path(output).suffix.lower() != ".png":
        raise InputError(f"{output} would hold a picture. Give it a name that ends in .png.")
    return Path(output)


def demo(output: Place = "jaxcrs-demo") -> Run:
    """Model a noisy line, stack it and write its report, all in one folder."""
    line = Path(output) / "demo-line.sgy"
    check_folder(line.parent, line.name)
    if not line.exists():
        model(line)
    return stack(line, line.parent / "run", velocity=(1400, 2600), max_angle=55, dips=2, denoise=True)


def model(output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Write a synthetic line or volume: two planes, a dome and two diffractors, with noise."""
    from jaxcrs.pipeline.modelling import write_model

    (parsed,) = parse_settings("model", settings)
    check_outputs([Path(output)], [], overwrite=overwrite)
    write_model(Path(output), parsed)


def info(inputs: Paths, **settings: Any) -> str:
    """Describe the format, geometry, fold and header problems of some files."""
    binning, reading = parse_settings("info", settings)
    return describe(inputs, reading, binning)


def precondition(inputs: Paths | Survey, output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Write the input's traces after gain, elevation statics, filters and mutes."""
    conditioning, binning, reading = parse_settings("precondition", settings)
    survey = _survey(inputs, reading, binning)
    check_outputs([Path(output)], input_paths(survey), overwrite=overwrite)
    write_survey(condition(survey, conditioning), Path(output))


def stack(
    inputs: Paths | Survey, output: Place, *, config: Place | None = None, overwrite: bool = False, **settings: Any
) -> Run:
    """Find the CRS attributes of a line or a volume, and write them with its stack and a report to a run folder."""
    parsed, reading = parse_settings("stack", settings, config)
    check_folder(Path(output), RECORD)
    survey = _survey(inputs, reading, parsed)
    from jaxcrs.pipeline.crs import stack_job
    from jaxcrs.pipeline.runner import make_run

    return Run(make_run(stack_job(survey, parsed), Path(output), overwrite=overwrite).folder)


def restack(
    run: Place, output: Place, *, inputs: Paths | Survey | None = None, overwrite: bool = False, **settings: Any
) -> Run:
    """Stack again with a run's attributes and no new search: smoothed, or in another aperture."""
    from jaxcrs.pipeline.crs import restack_job
    from jaxcrs.pipeline.runner import make_run

    (parsed,) = parse_settings("restack", settings)
    opened, survey = _prestack(run, inputs, "A restack", offsets=False, line=False)
    check_folder(Path(output), RECORD, opened.paths)
    return Run(make_run(restack_job(opened, survey, parsed), Path(output), overwrite=overwrite).folder)


def oct(
    inputs: Paths | Survey, output: Place, *, config: Place | None = None, overwrite: bool = False, **settings: Any
) -> Run:
    """Stack a common-offset section along offset-continuation trajectories, into a run folder."""
    parsed, reading = parse_settings("oct", settings, config)
    check_folder(Path(output), RECORD)
    survey = _survey(inputs, reading, parsed)
    from jaxcrs.pipeline.oct import oct_job
    from jaxcrs.pipeline.runner import make_run

    return Run(make_run(oct_job(survey, parsed), Path(output), overwrite=overwrite).folder)


def crp(
    run: Place, output: Place, *, inputs: Paths | Survey | None = None, overwrite: bool = False, **settings: Any
) -> None:
    """Write common-reflection-point gathers along an OCT run's trajectories, with moveout removed."""
    from jaxcrs.pipeline.crp import write_crp_gathers

    (parsed,) = parse_settings("crp", settings)
    write_crp_gathers(*_prestack(run, inputs, "A CRP gather", kind="oct"), Path(output), parsed, overwrite)


def spread(run: Place, output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Spread each sample of a run's stack along its own operator, which cancels noise and restores crossings."""
    from jaxcrs.pipeline.spread import write_spread

    write_spread(StoredRun.open(run), Path(output), parse_settings("spread", settings)[0], overwrite)


def diffractions(
    run: Place, output: Place, *, inputs: Paths | Survey | None = None, overwrite: bool = False, **settings: Any
) -> None:
    """Separate diffractions from reflections, in a run's stack or in its gathers."""
    from jaxcrs.pipeline.diffractions import write_diffractions

    (parsed,) = parse_settings("diffractions", settings)
    write_diffractions(StoredRun.open(run), inputs, Path(output), parsed, overwrite)


def enhance(
    run: Place, output: Place, *, inputs: Paths | Survey | None = None, overwrite: bool = False, **settings: Any
) -> None:
    """Write cleaner gathers by partial CRS stacking: the input's traces, or regular offsets at every CMP."""
    from jaxcrs.pipeline.enhance import write_partial_stacks

    (parsed,) = parse_settings("enhance", settings)
    write_partial_stacks(*_prestack(run, inputs, "Prestack enhancement"), Path(output), parsed, overwrite)


def statics(
    run: Place, output: Place, *, inputs: Paths | Survey | None = None, overwrite: bool = False, **settings: Any
) -> None:
    """Find surface-consistent residual statics, and write the input's traces corrected, with a table."""
    from jaxcrs.pipeline.statics import write_statics

    (parsed,) = parse_settings("statics", settings)
    write_statics(*_prestack(run, inputs, "Residual statics"), Path(output), parsed, overwrite)


def migrate(run: Place, output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Time-migrate a run's stack, with velocities from its attributes."""
    from jaxcrs.pipeline.migrate import write_migration

    write_migration(StoredRun.open(run), Path(output), parse_settings("migrate", settings)[0], overwrite)


def flow(inputs: Paths | Survey, output: Place, *, config: Place | None = None, **settings: Any) -> None:
    """Precondition, stack, solve statics, enhance, stack again, spread and migrate. A rerun redoes what changed."""
    from jaxcrs.pipeline.flow import Flow

    steps = Flow(*parse_settings("flow", settings, config))
    check_folder(Path(output), FLOW_RECORD)
    steps(_survey(inputs, steps.reading, steps.stack), Path(output))


def spectrum(
    inputs: Paths | Survey, output: Place, *, overwrite: bool = False, **settings: Any
) -> dict[str, np.ndarray]:
    """Draw velocity spectra at some CMPs of any gathers, and save their arrays beside the picture as .npz."""
    from jaxcrs.pipeline.spectra import spectra

    choice, parsed, reading = parse_settings("spectrum", settings)
    survey, picture = _survey(inputs, reading, parsed), _picture(output)
    check_outputs([picture, picture.with_suffix(".npz")], input_paths(survey), overwrite=overwrite)
    arrays, panels = spectra(survey, parsed, choice)
    with atomic(picture.with_suffix(".npz")) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    save(panels, picture, 4)
    return arrays


def plot(path: Place, output: Place | None = None, *, overwrite: bool = False, **settings: Any) -> Path:
    """Draw a run, a section or some gathers as a PNG: by default in the current folder, named after what is drawn."""
    choice, binning, reading = parse_settings("plot", settings)
    picture = _picture(output or f"{Path(path).resolve().stem}-plot.png")
    check_outputs([picture], [Path(path)], overwrite=overwrite)
    save(panels_of(Path(path), reading, binning, choice), picture)
    return picture
