"""The kinds of defect that are mended, and the parser of the setting that chooses among them."""

from jaxcrs.core.parsers import choice

KINDS = ("spikes", "stuck", "tests", "bias", "swell", "hum", "bursts", "outliers", "polarity")


def parse_kinds(value: object) -> str:
    """The word "all" or "none", or some of :data:`KINDS` joined by commas in their standard order."""
    words = value if isinstance(value, list | tuple) else str(value).split(",")
    chosen = {choice("all", "none", *KINDS)(str(word).strip()) for word in words}
    return "all" if "all" in chosen else ",".join(kind for kind in KINDS if kind in chosen) or "none"


def chosen_kinds(setting: str | None) -> tuple[str, ...]:
    """The kinds that a parsed setting asks for."""
    return KINDS if setting == "all" else tuple(kind for kind in KINDS if kind in (setting or "").split(","))
