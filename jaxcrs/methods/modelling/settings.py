"""The settings of a synthetic survey."""

from dataclasses import dataclass

from jaxcrs.errors import InputError
from jaxcrs.jobs.declaration import Declaration
from jaxcrs.settings.options import Options, option
from jaxcrs.settings.parsers import integer, number, speed
from jaxcrs.settings.shared import DEFAULT_V0


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Options):
    """The settings of a synthetic survey."""

    shots: int = option(120, integer(1, 100_000), "N", "Shots of a line, 25 m apart.")
    channels: int = option(40, integer(1, 2000), "N", "Receivers of each shot, 25 m apart.")
    bins: int | None = option(None, integer(3, 500), "N", "Model a volume of N x N bins of 25 m instead.")
    fold: int = option(16, integer(1, 500), "N", "Fold of a volume.")
    samples: int = option(500, integer(16, 10_000), "N", "Samples of 4 ms in each trace.")
    v0: float = option(DEFAULT_V0, speed, "M/S", "Near-surface velocity.")
    gradient: float = option(0.4, number(0, 5), "1/S", "Growth of velocity with depth.")
    frequency: float = option(25.0, number(2, 60, unit="Hz"), "HZ", "Peak frequency of the Ricker wavelet.")
    noise: float = option(0.6, number(0, 100), "RMS", "Noise in the signal's band; the strongest event's peak is 1.")
    statics: float = option(
        0.0, number(0, 0.1, unit="s"), "SECONDS", "Largest random shift of each source and receiver."
    )
    seed: int = option(0, integer(0, 2**32 - 1), "N", "Seed of the noise and the shifts.")
    relief: float = option(
        0.0, number(0, 1e4, unit="m"), "M", "Record on hills and valleys up to this far above and below elevation zero."
    )
    multiples: int | None = option(
        None,
        integer(0, 5),
        "N",
        "Record at sea, with sea-bed multiples and peg-legs of up to N bounces; 0 for the same sea with none.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.relief and self.multiples is not None:
            raise InputError("--relief is for land, and --multiples for the sea. Give one of them.")


MODEL = Declaration((ModelSettings,))
DEMO = Declaration((), writes="folder")
