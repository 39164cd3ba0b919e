"""Settings for reading files whose headers are wrong, missing or ambiguous."""

import os
from dataclasses import dataclass
from typing import Any

from jaxcrs.errors import InputError
from jaxcrs.settings.options import Options, option
from jaxcrs.settings.parsers import choice, integer, number, switch

# Settings that a record omits while they are unset, so that folders made without them stay up to date.
OMITTED_IF_UNSET = ("source_table", "receiver_table")


def _file(value: Any) -> str:
    """A file's absolute path, by which a later command in another folder finds it."""
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError("expected the name of a file.")
    return os.path.abspath(os.path.expanduser(value))


def _relocations(value: Any) -> tuple[str, ...]:
    from jaxcrs.io.headers import relocations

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

    @property
    def radar(self) -> bool:
        """Whether times are in microseconds, as for radar and ultrasound.

        Returns:
            True if ``time_unit`` is ns or ps.
        """
        return self.time_unit in ("ns", "ps")

    def plain(self) -> dict[str, Any]:
        """The settings as text, numbers and lists, which parse back to the same values."""
        values = super().plain()
        return {name: value for name, value in values.items() if value is not None or name not in OMITTED_IF_UNSET}
