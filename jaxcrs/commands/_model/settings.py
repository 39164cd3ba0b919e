"""The settings of a synthetic survey."""

from dataclasses import dataclass

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.core.options import Options, option
from jaxcrs.core.parsers import choice, integer, number, speed, switch
from jaxcrs.core.units import WATER_VELOCITY
from jaxcrs.errors import InputError

LAYOUT_BINS = 48  # along each side of a survey with a --layout, unless --bins is given
FAST_AZIMUTH = 30  # degrees from north: the fast direction of an earth with --anisotropy


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Options):
    """The settings of a synthetic survey."""

    shots: int = option(120, integer(1, 100_000), "N", "Shots of a line, 25 m apart.")
    channels: int = option(40, integer(1, 2000), "N", "Receivers of each shot, 25 m apart.")
    bins: int | None = option(None, integer(3, 2000), "N", "Model a volume of N x N bins of 25 m instead.")
    fold: int = option(16, integer(1, 500), "N", "Fold of a volume.")
    samples: int = option(500, integer(16, 10_000), "N", "Samples of 4 ms in each trace.")
    v0: float = option(WATER_VELOCITY, speed, "M/S", "Near-surface velocity.")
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
    layout: str | None = option(
        None,
        choice("orthogonal", "streamers"),
        "orthogonal|streamers",
        f"Model a 3D land or marine survey shot by shot, on {LAYOUT_BINS} x {LAYOUT_BINS} bins unless --bins is given.",
    )
    anisotropy: float = option(
        0.0,
        number(0, 30, unit="percent"),
        "PERCENT",
        f"With --layout orthogonal: how much faster the earth is at azimuth {FAST_AZIMUTH} degrees than across it.",
    )
    eta: float | None = option(None, number(0, 0.4), "ETA", "Model flat shales of this anellipticity instead.")
    avo: bool = option(False, switch, "", "Model flat shales whose amplitudes fall with angle, and two gas sands.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.relief and self.multiples is not None:
            raise InputError("--relief is for land, and --multiples for the sea. Give one of them.")
        if self.relief and self.layout == "streamers":
            raise InputError("--relief is for land, and --layout streamers for the sea. Give one of them.")
        if self.shales and (self.relief or self.layout or self.multiples is not None):
            raise InputError("--eta and --avo model flat shales. Leave out --relief, --layout and --multiples.")
        if self.anisotropy and (self.layout != "orthogonal" or self.at_sea):
            raise InputError("--anisotropy is for a 3D land survey. Give --layout orthogonal, and no --multiples.")

    @property
    def shales(self) -> bool:
        """Whether the earth is flat shales."""
        return self.eta is not None or self.avo

    @property
    def volume(self) -> bool:
        """Whether the survey is 3D."""
        return bool(self.bins or self.layout)

    @property
    def at_sea(self) -> bool:
        """Whether there is water over the earth."""
        return self.multiples is not None or self.layout == "streamers"


MODEL = Declaration((ModelSettings,))
DEMO = Declaration((), writes="folder")
