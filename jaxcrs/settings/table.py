"""Which settings each command takes, and reading them from its arguments and a TOML file."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from pathlib import Path
from typing import Any

from jaxcrs.io.atomic import Place
from jaxcrs.io.options import Reading
from jaxcrs.io.text import read_settings
from jaxcrs.nouns.options import Options, unknown
from jaxcrs.settings.model import ModelSettings
from jaxcrs.settings.products import (
    DiffractionSettings,
    EnhanceSettings,
    FlowSettings,
    GatherChoice,
    MigrateSettings,
    SpreadSettings,
    StaticsSettings,
)
from jaxcrs.settings.shared import is_typed_function
from jaxcrs.settings.stacks import OctSettings, RestackSettings, SearchSettings, StackSettings
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.conditioning import Conditioning


@dataclass(frozen=True)
class Takes:
    """The groups of settings that a command takes, less some that do not apply to it."""

    groups: tuple[type[Options], ...]
    without: tuple[str, ...] = ()

    def options(self) -> list[Field[Any]]:
        """The settings' declarations."""
        return [item for group in self.groups for item in fields(group) if item.name not in self.without]


_SEARCH_ONLY = ("strict_velocity", "max_angle", "denoise", "steps", "node_stride")
_VOLUME_ONLY = ("inline_spacing", "inline_azimuth")
TAKES = {
    "demo": Takes(()),
    "model": Takes((ModelSettings,)),
    "info": Takes((BinningOptions, Reading)),
    "precondition": Takes((Conditioning, BinningOptions, Reading), (*_VOLUME_ONLY, "dimensions")),
    "stack": Takes((StackSettings, Reading)),
    "restack": Takes((RestackSettings,)),
    "oct": Takes((OctSettings, Reading), (*_VOLUME_ONLY, "strict_velocity")),
    "crp": Takes((GatherChoice,)),
    "spread": Takes((SpreadSettings,)),
    "diffractions": Takes((DiffractionSettings,)),
    "enhance": Takes((EnhanceSettings,)),
    "statics": Takes((StaticsSettings,)),
    "migrate": Takes((MigrateSettings,)),
    "flow": Takes(
        (FlowSettings, StackSettings, StaticsSettings, MigrateSettings, Reading),
        (*_VOLUME_ONLY, "section", "all_angles"),
    ),
    "spectrum": Takes((GatherChoice, SearchSettings, Reading), _SEARCH_ONLY),
    "plot": Takes((GatherChoice, BinningOptions, Reading)),
}


def parse_settings(command: str, given: Mapping[str, Any], config: Place | None = None) -> list[Any]:
    """The command's groups of settings, from a TOML file and from the arguments, which win."""
    saved = read_settings(Path(config)) if config else {}
    for name in ("velocity_guide", "migration_velocity"):  # files are named from the settings file's folder
        if config and name in saved and not is_typed_function(saved[name]):
            saved[name] = Path(config).parent / saved[name]
    known = [item.name for item in TAKES[command].options()]
    for name in [*saved, *given]:
        if name not in known:
            raise unknown(name, known, f"setting in {config}:" if name in saved else "setting")
    values = saved | {name: value for name, value in given.items() if value is not None}
    return [group.among(values) for group in TAKES[command].groups]
