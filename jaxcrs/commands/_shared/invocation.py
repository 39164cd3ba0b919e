"""Steps that many commands share: reading the input, opening a run, running a job and naming outputs.

Like the commands themselves, these import what they need only when they are called. So `--help` does not wait for
NumPy, and neither `info` nor a mistake in a setting waits for JAX.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import STANDARD_OUTPUT, Place
from jaxcrs.io.tables.text import read_settings

if TYPE_CHECKING:
    from jaxcrs.io.options import Reading
    from jaxcrs.io.sources import Paths
    from jaxcrs.runs.job import Job
    from jaxcrs.runs.run import Run
    from jaxcrs.runs.stored import StoredRun
    from jaxcrs.survey.binning import BinningOptions
    from jaxcrs.survey.survey import Survey

    Input = Paths | Survey

log = logging.getLogger("jaxcrs")


def read_survey(inputs: Input, reading: Reading, binning: BinningOptions) -> Survey:
    """Read files as a survey. A survey is returned as it is."""
    from jaxcrs.io.reader import as_survey

    return as_survey(inputs, reading, binning.cmp_spacing)


def open_run(run: Place) -> StoredRun:
    """The finished run in a folder."""
    from jaxcrs.runs.stored import StoredRun

    return StoredRun.open(run)


def open_prestack_run(run: Place, inputs: Input | None, product: str, **needs: Any) -> tuple[StoredRun, Survey]:
    """Open a run and read its input. By default the run must be of prestack data.

    ``needs`` overrides those conditions, as arguments of ``require``. ``product`` names the caller in errors.
    """
    from jaxcrs.commands._shared.preconditions import require

    require(stored := open_run(run), product, **{"offsets": True, **needs})
    return stored, stored.survey(inputs)


def named_files(settings: Mapping[str, object], config: Place | None) -> list[Path]:
    """The files that a command's settings name, as arguments or in its TOML file, and that file itself."""
    names = [value for value in settings.values() if isinstance(value, str | os.PathLike)]
    if config:
        saved = read_settings(Path(config)).values()
        names += [config, *(Path(config).parent / value for value in saved if isinstance(value, str))]
    return [Path(name) for name in names if os.path.isfile(name)]


def finished_run(job: Job, output: Place, overwrite: bool, inputs: Sequence[Path] = ()) -> Run:
    """Do a job, and open the run folder that it wrote. ``inputs`` are the files that its settings name."""
    from jaxcrs.plots.run_report import begin_report
    from jaxcrs.runs.run import Run
    from jaxcrs.runs.runner import make_run

    return Run(make_run(job, Path(output), overwrite=overwrite, reporter=begin_report, inputs=inputs).folder)


def picture_path(output: Place) -> Path:
    """The path of a picture, checked to end in .png."""
    if Path(output).suffix.lower() != ".png":
        raise InputError(f"{output} would hold a picture. Give it a name that ends in .png.")
    return Path(output)


def say_written(output: Place) -> None:
    """Tell the user the name of a new file."""
    if Path(output) != STANDARD_OUTPUT:
        log.info("Wrote %s", output)
