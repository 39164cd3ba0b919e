"""Trace Header Extension 1 of SEG-Y revision 2: wide, unscaled values that override the standard header's."""

import numpy as np

from jaxcrs.io.segy.headers import SIZE, scale_factor

# Each field's first byte within the extension, and its type. A value of zero leaves the standard one in force.
FIELDS = {
    "shot": (17, "i8"),
    "cdp": (25, "i8"),
    "receiver_elevation": (33, "f8"),
    "source_elevation": (49, "f8"),
    "source_x": (97, "f8"),
    "source_y": (105, "f8"),
    "receiver_x": (113, "f8"),
    "receiver_y": (121, "f8"),
    "offset": (129, "f8"),
    "interval": (145, "f8"),
    "cdp_x": (161, "f8"),
    "cdp_y": (169, "f8"),
}
SAMPLE_COUNT, NAME = 137, 233  # first bytes
NAMES = ("SEG00001".encode("ascii"), "SEG00001".encode("cp037"), bytes(8))  # some writers leave the name out
LARGEST = 2**31  # no field that is read has a true value this large
SCALED_BY = {
    "coordinate_scalar": [name for name in FIELDS if name.endswith(("_x", "_y"))],
    "elevation_scalar": ["receiver_elevation", "source_elevation"],
}


def extended_values(records: np.ndarray, order: str) -> dict[str, np.ndarray]:
    """The extension's fields in (traces, bytes) records. They are zero where another header stands in its place."""
    header = np.ascontiguousarray(records[:, SIZE : 2 * SIZE])
    named = np.isin(header[:, NAME - 1 :].view("u8")[:, 0], np.frombuffer(b"".join(NAMES), "u8"))
    found = {}
    for name, (byte, kind) in FIELDS.items():
        with np.errstate(invalid="ignore"):
            values = header[:, byte - 1 : byte + 7].view(order + kind)[:, 0].astype(float)
            found[name] = np.where(named & (np.abs(values) < LARGEST) & (np.abs(values) > 1e-30), values, 0)
    return found


def override(columns: dict[str, np.ndarray], extended: dict[str, np.ndarray]) -> bool:
    """Put the extension's values into a file's columns. Returns whether that changed the geometry."""
    moved = any((extended[name] != columns[name] * (extended[name] != 0)).any() for name in ("shot", "cdp"))
    for scalar, names in SCALED_BY.items():
        if any(extended[name].any() for name in names):
            for name in names:
                columns[name] = columns[name] * scale_factor(columns[scalar])
                moved |= not np.allclose(extended[name], columns[name] * (extended[name] != 0), rtol=1e-12, atol=0)
            columns[scalar] = np.ones_like(columns[scalar])
    columns |= {name: np.where(values, values, columns[name]) for name, values in extended.items() if values.any()}
    return moved
