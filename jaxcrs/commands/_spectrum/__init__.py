"""The `spectrum` command."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxcrs.commands._shared.invocation import picture_path, read_survey, say_written
from jaxcrs.io.atomic import Place

if TYPE_CHECKING:
    import numpy as np

    from jaxcrs.commands._shared.invocation import Input


def spectrum(inputs: Input, output: Place, *, overwrite: bool = False, **settings: object) -> dict[str, np.ndarray]:
    """Draw velocity spectra at some CMPs of any gathers. Their arrays are saved beside the picture as .npz.

    Returns:
        The saved arrays by name: "cmp", the (CMPs,) numbers; "velocity", the (velocities,) trials in m/s; "time", the
        (samples,) times in s; and "semblance", of shape (CMPs, velocities, samples), from 0 to 1.
    """
    from jaxcrs.commands._spectrum.job import write_spectra
    from jaxcrs.commands._spectrum.settings import SPECTRUM

    choice, parsed, reading = SPECTRUM.parse(settings)
    arrays = write_spectra(read_survey(inputs, reading, parsed), picture_path(output), parsed, choice, overwrite)
    say_written(output)
    return arrays
