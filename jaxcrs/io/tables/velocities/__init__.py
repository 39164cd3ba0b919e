"""Velocity functions as text: tables, VFUNC cards and `sunmo` parameter files.

Reading has two stages. The text alone gives one or more possible sets of picks, as 1,500 may be either of two numbers.
The record that they are for then settles which is meant, and any unit of time that the file does not state.
"""

import logging
from pathlib import Path

from jaxcrs.core.axes import Profile
from jaxcrs.io.tables.velocities.cards import format_vfunc, is_vfunc, vfunc_picks
from jaxcrs.io.tables.velocities.lines import velocity_lines
from jaxcrs.io.tables.velocities.picks import Record, VelocityFile
from jaxcrs.io.tables.velocities.sunmo import format_sunmo, is_sunmo, sunmo_picks
from jaxcrs.io.tables.velocities.tables import table_picks

__all__ = ["Record", "VelocityFile", "format_sunmo", "format_vfunc", "open_velocities", "read_velocities"]
log = logging.getLogger("jaxcrs")


def open_velocities(path: Path) -> VelocityFile:
    """What a velocity file's text says. Its kind is recognised from its content."""
    lines = velocity_lines(path)
    picks = vfunc_picks if is_vfunc(lines) else sunmo_picks if is_sunmo(lines) else table_picks
    return VelocityFile(path, picks(path, lines))


def read_velocities(path: Path, record: Record | None = None) -> dict[int, Profile]:
    """A file's RMS velocities against two-way time, by CMP number or else under 0. What was understood is logged."""
    functions, understood = open_velocities(path).functions(record)
    log.info("%s", understood)
    return functions
