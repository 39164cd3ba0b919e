"""Small SEG-Y and SU files, written byte by byte without the package."""

import struct

import numpy as np

FOOT = 0.3048
FIELDS = {
    "cdp": (21, "i4"), "code": (29, "i2"), "offset": (37, "i4"), "gelev": (41, "i4"), "selev": (45, "i4"),
    "scalel": (69, "i2"), "scalco": (71, "i2"), "sx": (73, "i4"), "sy": (77, "i4"), "gx": (81, "i4"), "gy": (85, "i4"),
    "counit": (89, "i2"), "delay": (109, "i2"), "ns": (115, "u2"), "dt": (117, "u2"), "cdpx": (181, "i4"),
    "cdpy": (185, "i4"), "iline": (189, "i4"), "xline": (193, "i4"), "scalt": (215, "i2"), "spare": (233, "i4"),
    "real": (237, "f4"), "fldr": (9, "i4"), "tracf": (13, "i4"),
    "ep": (17, "i4"), "nhs": (33, "i2"), "trwf": (169, "i2"),
}  # fmt: skip
KINDS = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}


def end_on(shots=40, channels=16, shot_step=25.0):
    """Source and receiver positions along a line, with receivers 25 m apart from an offset of 100 m."""
    shot, channel = np.divmod(np.arange(shots * channels), channels)
    return shot_step * shot, shot_step * shot + 100 + 25.0 * channel


def noise(traces, count=100):
    """Samples that differ from trace to trace."""
    return np.random.default_rng(1).normal(size=(traces, count)).astype(np.float32)


def coordinates(source, receiver, scalar=-100, unit=1.0):
    """Header fields for complex positions, in units of which ``unit`` is the size."""
    factor = np.where(scalar < 0, np.abs(scalar), 1 / np.maximum(scalar, 1)) / unit
    s, g = (np.asarray(end, complex) * factor for end in (source, receiver))
    offset = np.abs(receiver - source) / unit
    return {"scalco": scalar, "sx": s.real, "sy": s.imag, "gx": g.real, "gy": g.imag, "offset": offset}


def _encode(data, code, order):
    if code == 1:
        exponent = -(-np.frexp(data)[1] // 4)
        fraction = np.abs(data.astype(float)) / 16.0**exponent * 2**24
        words = (data < 0) * 2**31 + (exponent.astype(np.int64) + 64) * 2**24 + fraction.astype(np.int64)
        return (words * (data != 0)).astype(order + "u4")
    if code in (7, 15):
        return data.astype("<i4").view(np.uint8).reshape(*data.shape, 4)[..., :3][..., :: 1 if order == "<" else -1]
    return data.astype(order + KINDS[code])


def write(path, data, *, order=">", format=5, su=False, binary=None, text="C 1 A LINE", extended=b"", **fields):
    """Write traces with these header ``fields``. ``binary`` maps bytes of the binary header to (struct code, value)."""
    count = data.shape[1] if data.shape[1] < 65536 else 0
    headers = np.zeros((len(data), 240), np.uint8)
    for name, value in ({"code": 1, "ns": count, "dt": 4000} | fields).items():
        byte, kind = FIELDS[name]
        column = np.broadcast_to(value if kind == "f4" else np.rint(value), len(data)).astype(order + kind)
        headers[:, byte - 1 : byte - 1 + column.itemsize] = column[:, None].view(np.uint8)
    head = bytearray(text.ljust(3200).encode("cp037") + bytes(400))
    for byte, (kind, value) in ({3217: ("H", 4000), 3221: ("H", count), 3225: ("h", format)} | (binary or {})).items():
        struct.pack_into(order + kind, head, byte - 1, value)
    samples = np.ascontiguousarray(_encode(data, format, order)).view(np.uint8).reshape(len(data), -1)
    path.write_bytes((b"" if su else bytes(head) + extended) + np.hstack([headers, samples]).tobytes())
    return path
