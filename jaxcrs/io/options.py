"""Settings for reading files whose headers are wrong, missing or ambiguous."""

from dataclasses import dataclass
from typing import Any

from jaxcrs.settings.options import Options, option
from jaxcrs.settings.parsers import choice, integer, number, switch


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
