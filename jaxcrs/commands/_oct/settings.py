"""The settings of `oct` and `crp`."""

from jaxcrs.commands._shared.declaration import Declaration
from jaxcrs.commands._shared.options import GatherChoice
from jaxcrs.inspection.oct_settings import OctSettings
from jaxcrs.io.options import Reading

OCT = Declaration((OctSettings, Reading), without=("strict_velocity",), writes="run", distributed=True)
CRP = Declaration((GatherChoice,), distributed=True)
