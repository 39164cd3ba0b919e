"""The `plot` command."""

from __future__ import annotations

from pathlib import Path

from jaxcrs.commands._shared.invocation import picture_path, say_written
from jaxcrs.io.atomic import Place, check_outputs


def plot(path: Place, output: Place | None = None, *, overwrite: bool = False, **settings: object) -> Path:
    """Draw a run, a section or some gathers.

    By default the PNG goes to the current folder, named after what is drawn.

    Returns:
        The path of the PNG file.
    """
    from jaxcrs.commands._plot.job import draw_file
    from jaxcrs.commands._plot.settings import PLOT

    choice, binning, reading = PLOT.parse(settings)
    picture = picture_path(output or f"{Path(path).resolve().stem}-plot.png")
    check_outputs([picture], [Path(path)], overwrite=overwrite)
    draw_file(Path(path), picture, reading, binning, choice)
    say_written(picture)
    return picture
