"""The layout stanza of SEG-Y revision 2, which says at which bytes a file's trace headers hold each field."""

import re

from jaxcrs.io.segy.headers import FIELDS

NAMES = {
    "ffid": "shot", "chan": "channel", "cdp": "cdp", "trctype": "code", "offset": "offset",
    "relev": "receiver_elevation", "selev": "source_elevation", "ed_scal": "elevation_scalar",
    "co_scal": "coordinate_scalar", "sht_x": "source_x", "sht_y": "source_y", "rec_x": "receiver_x",
    "rec_y": "receiver_y", "coorunit": "coordinate_units", "delay": "delay", "dt": "interval", "cdp_x": "cdp_x",
    "cdp_y": "cdp_y", "iline": "inline", "xline": "crossline", "tm_scal": "time_scalar",
}  # fmt: skip
KINDS = {"ieee32": "float32", "int2": "int16", "uint2": "int16", "time2": "int16"}
KINDS |= dict.fromkeys(("int4", "uint4", "coor4", "elev4"), "int32")


def stanza_fields(text: str) -> tuple[str, ...]:
    """The fields that extended text headers put at other than their standard bytes, as ``NAME=BYTE:TYPE``."""
    layout = re.search(r"(?is)\(\(\s*seg:\s*layout.*?<segy-layout(.*?)(<extension|</segy-layout)", text)
    moved = []
    for entry in re.findall(r"<entry\b[^>]*", layout[1] if layout else ""):
        said = dict(re.findall(r"(\w+)\s*=\s*[\"'](.*?)[\"']", entry))
        name, kind = NAMES.get(said.get("name", "")), said.get("type", "")
        if name and (said.get("byte") != str(FIELDS[name]) or kind == "ieee32"):
            moved.append(f"{name}={said.get('byte', '')}:{KINDS.get(kind, kind)}")
    return tuple(moved)
