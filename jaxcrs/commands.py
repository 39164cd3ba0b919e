"""The commands as Python functions: files in, files out, block by block.

Each takes its command's options as keyword arguments, with underscores for dashes: ``max_angle=50`` for
``--max-angle 50``. A value is a number, a pair, or the text that the command takes. As on the command line, angles are
in degrees and offsets are full ones. Messages go to the ``jaxcrs`` logger, and progress bars show at level INFO.
A run is a folder or a :class:`jaxcrs.Run`, and an input is files or a :class:`jaxcrs.Survey`.
Anything wrong with the input or the settings raises :class:`jaxcrs.InputError`.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import Place, check_outputs
from jaxcrs.runs.folder import FLOW_RECORD, RECORD, check_folder

# The rest is imported where it is used, so that `--help` waits for no NumPy, and `info` for no JAX.
if TYPE_CHECKING:
    import numpy as np

    from jaxcrs.io.options import Reading
    from jaxcrs.io.sources import Paths
    from jaxcrs.pipeline.job import Job
    from jaxcrs.runs.run import Run
    from jaxcrs.runs.stored import StoredRun
    from jaxcrs.survey.binning import BinningOptions
    from jaxcrs.survey.survey import Survey

    Input = Paths | Survey

__all__ = [  # noqa: RUF022 - in the order of the work
    "demo",
    "model",
    "info",
    "precondition",
    "stack",
    "restack",
    "oct",
    "crp",
    "spread",
    "diffractions",
    "enhance",
    "statics",
    "migrate",
    "flow",
    "spectrum",
    "plot",
]


def demo(output: Place = "jaxcrs-demo") -> Run:
    """Model a noisy line, stack it and write its report."""
    line = Path(output) / "demo-line.sgy"
    check_folder(line.parent, line.name)
    if not line.exists():
        model(line)
    return stack(line, line.parent / "run", velocity=(1400, 2600), max_angle=55, dips=2, denoise=True)


def model(output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Write a synthetic line or volume. It has two planes, a dome and two diffractors, with noise."""
    from jaxcrs.pipeline.modelling import write_model

    (parsed,) = _parse("model", settings)
    check_outputs([Path(output)], [], overwrite=overwrite)
    write_model(Path(output), parsed)


def info(inputs: Paths, **settings: Any) -> str:
    """Describe the format, geometry and problems of some files."""
    from jaxcrs.pipeline.info import describe

    binning, reading = _parse("info", settings)
    return describe(inputs, reading, binning)


def precondition(inputs: Input, output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Apply gain, elevation statics, filters and mutes. The traces keep their order and their headers."""
    from jaxcrs.pipeline.traces import write_conditioned

    conditioning, binning, reading = _parse("precondition", settings)
    write_conditioned(_survey(inputs, reading, binning), Path(output), conditioning, overwrite)


def stack(
    inputs: Input, output: Place, *, config: Place | None = None, overwrite: bool = False, **settings: Any
) -> Run:
    """Find the CRS attributes of a line or a volume, and stack it.

    The run folder holds the stack, the attributes and a report.
    """
    parsed, reading = _parse("stack", settings, config)
    check_folder(Path(output), RECORD)
    survey = _survey(inputs, reading, parsed)
    from jaxcrs.pipeline.crs import stack_job

    return _done(stack_job(survey, parsed), output, overwrite)


def restack(run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: Any) -> Run:
    """Stack again with a run's attributes, with no new search. They can be smoothed, or used in another aperture."""
    from jaxcrs.pipeline.crs import restack_job

    (parsed,) = _parse("restack", settings)
    stored, survey = _prestack(run, inputs, "A restack", offsets=False, line=False)
    check_folder(Path(output), RECORD, stored.paths)
    return _done(restack_job(stored, survey, parsed), output, overwrite)


def oct(inputs: Input, output: Place, *, config: Place | None = None, overwrite: bool = False, **settings: Any) -> Run:
    """Make a common-offset section by OCT stacking.

    It stacks along offset-continuation trajectories, and writes a run folder.
    """
    parsed, reading = _parse("oct", settings, config)
    check_folder(Path(output), RECORD)
    survey = _survey(inputs, reading, parsed)
    from jaxcrs.pipeline.oct import oct_job

    return _done(oct_job(survey, parsed), output, overwrite)


def crp(run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: Any) -> None:
    """Write the common-reflection-point gathers of an OCT run. They follow its trajectories, with moveout removed."""
    from jaxcrs.pipeline.crp import write_crp_gathers

    (parsed,) = _parse("crp", settings)
    write_crp_gathers(*_prestack(run, inputs, "A CRP gather", kind="oct"), Path(output), parsed, overwrite)


def spread(run: Place, output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Clean a run's stack by spreading.

    Each sample is spread along its own operator, which cancels noise and restores crossings.
    """
    from jaxcrs.pipeline.spread import write_spread

    (parsed,) = _parse("spread", settings)
    write_spread(_open(run), Path(output), parsed, overwrite)


def diffractions(
    run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: Any
) -> None:
    """Separate diffractions from reflections. It works on a run's stack, or on its gathers."""
    from jaxcrs.pipeline.diffractions import write_diffractions

    (parsed,) = _parse("diffractions", settings)
    write_diffractions(_open(run), inputs, Path(output), parsed, overwrite)


def enhance(
    run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: Any
) -> None:
    """Write cleaner gathers by partial CRS stacking. They are the input's traces, or regular offsets at every CMP."""
    from jaxcrs.pipeline.enhance import write_partial_stacks

    (parsed,) = _parse("enhance", settings)
    write_partial_stacks(*_prestack(run, inputs, "Prestack enhancement"), Path(output), parsed, overwrite)


def statics(
    run: Place, output: Place, *, inputs: Input | None = None, overwrite: bool = False, **settings: Any
) -> None:
    """Find and remove surface-consistent residual statics. It writes the input's traces corrected, and a table."""
    from jaxcrs.pipeline.statics import write_statics

    (parsed,) = _parse("statics", settings)
    write_statics(*_prestack(run, inputs, "Residual statics"), Path(output), parsed, overwrite)


def migrate(run: Place, output: Place, *, overwrite: bool = False, **settings: Any) -> None:
    """Time-migrate a run's stack. The velocities come from its attributes."""
    from jaxcrs.pipeline.migrate import write_migration

    (parsed,) = _parse("migrate", settings)
    write_migration(_open(run), Path(output), parsed, overwrite)


def flow(inputs: Input, output: Place, *, config: Place | None = None, **settings: Any) -> None:
    """Do the whole workflow, from shots to a migrated section.

    It preconditions, stacks, solves statics, enhances, stacks again, spreads and migrates. A rerun redoes what changed.
    """
    from jaxcrs.pipeline.flow import Flow

    steps = Flow(*_parse("flow", settings, config))
    check_folder(Path(output), FLOW_RECORD)
    steps(_survey(inputs, steps.reading, steps.stack), Path(output))


def spectrum(inputs: Input, output: Place, *, overwrite: bool = False, **settings: Any) -> dict[str, np.ndarray]:
    """Draw velocity spectra at some CMPs of any gathers. Their arrays are saved beside the picture as .npz."""
    from jaxcrs.pipeline.spectra import write_spectra

    choice, parsed, reading = _parse("spectrum", settings)
    return write_spectra(_survey(inputs, reading, parsed), _picture(output), parsed, choice, overwrite)


def plot(path: Place, output: Place | None = None, *, overwrite: bool = False, **settings: Any) -> Path:
    """Draw a run, a section or some gathers.

    By default the PNG goes to the current folder, named after what is drawn.
    """
    from jaxcrs.report.files import draw_file

    choice, binning, reading = _parse("plot", settings)
    picture = _picture(output or f"{Path(path).resolve().stem}-plot.png")
    check_outputs([picture], [Path(path)], overwrite=overwrite)
    draw_file(Path(path), picture, reading, binning, choice)
    return picture


def _parse(command: str, given: dict[str, Any], config: Place | None = None) -> list[Any]:
    from jaxcrs.settings.table import parse_settings

    return parse_settings(command, given, config)


def _survey(inputs: Input, reading: Reading, binning: BinningOptions) -> Survey:
    from jaxcrs.io.reader import as_survey

    return as_survey(inputs, reading, binning.cmp_spacing)


def _open(run: Place) -> StoredRun:
    from jaxcrs.runs.stored import StoredRun

    return StoredRun.open(run)


def _prestack(run: Place, inputs: Input | None, product: str, **needs: Any) -> tuple[StoredRun, Survey]:
    """A run that supports a prestack product, and its input."""
    from jaxcrs.pipeline.needs import require

    require(stored := _open(run), product, **{"offsets": True, "line": True, **needs})
    return stored, stored.survey(inputs)


def _done(job: Job, output: Place, overwrite: bool) -> Run:
    from jaxcrs.pipeline.runner import make_run
    from jaxcrs.runs.run import Run

    return Run(make_run(job, Path(output), overwrite=overwrite).folder)


def _picture(output: Place) -> Path:
    if Path(output).suffix.lower() != ".png":
        raise InputError(f"{output} would hold a picture. Give it a name that ends in .png.")
    return Path(output)
