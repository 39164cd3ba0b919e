"""Settings for reading files whose headers are wrong, missing or ambiguous."""

import os
from dataclasses import dataclass

from jaxcrs.core.document import Document
from jaxcrs.core.options import Options, flag_name, option
from jaxcrs.core.parsers import choice, integer, number, switch
from jaxcrs.errors import InputError

# The settings that give geometry from outside the headers. A record omits those that are unset, so that folders made
# before they existed stay up to date.
GEOMETRY = ("source_table", "receiver_table", "sps", "shot_positions", "fixed_spread", "streamer")


def _file(value: object) -> str:
    """A file's absolute path, by which a later command in another folder finds it."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError("expected the name of a file.")
    return os.path.abspath(os.path.expanduser(value))


def _files(value: object) -> tuple[str, ...]:
    """Several files: a list of them, or their names with commas between."""
    if not isinstance(value, list | tuple):
        value = [value] if os.path.exists(_file(value)) else [part.strip() for part in str(value).split(",")]
    if not value:
        raise InputError("expected the name of a file.")
    return tuple(map(_file, value))


def _layout(value: object) -> tuple[float, float]:
    """Evenly spaced positions, as FIRST:STEP."""
    parts = list(value) if isinstance(value, list | tuple) else str(value).split(":")
    if len(parts) != 2:
        raise InputError("expected FIRST:STEP, such as 100:12.5.")
    first, step = map(number(-1e8, 1e8, unit="m"), parts)
    return first, step


def _relocations(value: object) -> tuple[str, ...]:
    from jaxcrs.io.segy.headers import relocations

    return relocations(value)


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    """How to read files. A setting left as None is taken from the headers."""

    interval: float | None = option(
        None, number(0, 0.5, above=True, unit="s"), "SECONDS", "Sample interval, if the headers lack it or disagree."
    )
    time_unit: str | None = option(
        None,
        choice("us", "ns", "ps"),
        "us|ns|ps",
        "Unit of the headers' interval. With ns or ps (radar), every time given or written is in microseconds.",
    )
    sample_format: str | None = option(
        None, choice("ibm", "ieee", "int32"), "ibm|ieee|int32", "Take 4-byte samples to be this, whatever their label."
    )
    coordinate_scalar: int | None = option(
        None,
        integer(-(10**8), 10**8),
        "N",
        "Use this scalar for all coordinates, and trust them: -100 for centimetres.",
    )
    coordinate_units: str | None = option(
        None, choice("m", "ft", "arcsec", "degrees", "dms"), "m|ft|arcsec|degrees|dms", "Units of the coordinates."
    )
    header: tuple[str, ...] | None = option(
        None,
        _relocations,
        "NAME=BYTE[:TYPE],...",
        "Read header fields at other bytes, such as source_x=181,cdp=25:int32.",
    )
    trace_code: int | None = option(
        None, integer(-32768, 32767), "N", "Keep only traces with this identification code."
    )
    header_statics: str | None = option(
        None,
        choice("uphole", "add", "subtract", "none"),
        "uphole|add|subtract|none",
        "Add the uphole times, or add or subtract the statics, of the headers or SPS files. By default the uphole "
        "times, unless the headers give statics.",
    )
    allow_truncated: bool = option(False, switch, "", "Use the whole traces of a file that was cut short.")
    source_table: str | None = option(
        None,
        _file,
        "FILE",
        "Sources by field record: record, x, and any of y, elevation, polarity, delay, first_station.",
    )
    receiver_table: str | None = option(
        None, _file, "FILE", "Receivers by channel or station: channel, x, and any of y, elevation, polarity, delay."
    )

    sps: tuple[str, ...] | None = option(
        None,
        _files,
        "FILE,...",
        "SPS source, receiver and relation files. One finds the others if they share its name.",
    )
    shot_positions: tuple[float, float] | None = option(
        None, _layout, "FIRST:STEP", "Nominal sources: x of the first record, and the move for each record number, m."
    )
    fixed_spread: tuple[float, float] | None = option(
        None, _layout, "FIRST:STEP", "Nominal receivers that stay put: x of the first channel, and the step, m."
    )
    streamer: tuple[float, float] | None = option(
        None,
        _layout,
        "FIRST:STEP",
        "Nominal receivers that move with the source: the first channel's distance behind it, and the step, m.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [name for name in GEOMETRY if getattr(self, name)]
        for rivals in (given if self.sps else [], [name for name in given if name in ("fixed_spread", "streamer")]):
            if len(rivals) > 1:
                raise InputError(
                    f"{' and '.join(map(flag_name, rivals))} place the same traces. Give only one of them."
                )

    @property
    def radar(self) -> bool:
        """Whether times are in microseconds, as for radar and ultrasound.

        Returns:
            True if ``time_unit`` is ns or ps.
        """
        return self.time_unit in ("ns", "ps")

    def plain(self) -> Document:
        """The settings as text, numbers and lists, which parse back to the same values."""
        values = super().plain()
        return {
            name: value
            for name, value in values.items()
            if value is not None or name not in (*GEOMETRY, "header_statics")
        }


def gives_geometry(reading: Reading) -> bool:
    """Whether any geometry comes from outside the headers."""
    return any(getattr(reading, name) for name in GEOMETRY)
