"""Decoding SEG-Y sample formats, and recognising samples whose format code is wrong."""

import numpy as np

# code: (bytes, NumPy kind, name)
FORMATS = {
    1: (4, "u", "IBM float"),
    2: (4, "i", "32-bit integer"),
    3: (2, "i", "16-bit integer"),
    5: (4, "f", "IEEE float"),
    6: (8, "f", "IEEE double"),
    7: (3, "i", "24-bit integer"),
    8: (1, "i", "8-bit integer"),
    9: (8, "i", "64-bit integer"),
    10: (4, "u", "unsigned 32-bit integer"),
    11: (2, "u", "unsigned 16-bit integer"),
    12: (8, "u", "unsigned 64-bit integer"),
    15: (3, "u", "unsigned 24-bit integer"),
    16: (1, "u", "unsigned 8-bit integer"),
}
IBM, INTEGER, FIXED_POINT, IEEE = 1, 2, 4, 5
FLOATS = (IBM, IEEE, 6)
# The factor for an IBM float's 24-bit fraction, indexed by its first byte (sign and exponent). 70 is the exponent's
# bias of 64 plus the fraction's 6 hexadecimal digits. We decode these ourselves because segyio misreads the
# unnormalised floats of some recorders.
_IBM_SCALES = np.outer([1.0, -1.0], 16.0 ** (np.arange(128) - 70)).ravel()


def decode(raw: np.ndarray, format: int, order: str) -> np.ndarray:
    """(traces, samples) float32 values from (traces, bytes) of samples. They may hold NaNs."""
    size, kind, _ = FORMATS[format]
    if size == 3:
        wide = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
        wide[..., :3] = raw.reshape(len(raw), -1, 3)[..., :: 1 if order == ">" else -1]
        return (wide.view(f">{kind}4")[..., 0] >> 8).astype(np.float32)
    values = raw.view(f"{order}{kind}{size}")
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if format == IBM:
            words = values.astype(np.uint32)
            values = _IBM_SCALES[words >> 24] * (words & 0xFFFFFF)
        return values.astype(np.float32)


def looks_like_ibm(raw: np.ndarray, order: str) -> bool:
    """Whether samples that are labelled IEEE are IBM floats.

    They are if both signs occur, and the fraction's first hexadecimal digit takes every value except 0.
    """
    words = np.unique(raw.view(f"{order}u4"))
    words = words[words & 0x7FFFFFFF != 0]
    digits = np.bincount(words >> 20 & 15, minlength=16)
    return len(words) >= 1000 and not digits[0] and bool(digits[1:].all()) and 0.2 < np.mean(words >> 31) < 0.8


def looks_like_ieee(raw: np.ndarray, order: str) -> bool:
    """Whether samples that are labelled IBM are IEEE floats.

    The first hexadecimal digit of an IBM fraction is never 0. In IEEE numbers those bits are 0 about one time in 12.
    """
    words = raw.view(f"{order}u4").ravel()
    digits = (words >> 20 & 15)[words & 0x7FFFFFFF != 0]
    return len(digits) >= 100 and 0.02 < np.mean(digits == 0) < 0.3 and np.mean(digits >= 8) > 0.25


def looks_like_integers(raw: np.ndarray, order: str) -> bool:
    """Whether samples that are labelled as floats are integers of both signs.

    As floats of either kind, the positive ones would be below 1e-37 and the negative ones above 1e38 in size.
    """
    values = raw.view(f"{order}i4").ravel()
    values = values[values != 0]
    small = values[(values > -(1 << 24)) & (values < 1 << 24)]
    return len(small) >= max(100, 0.9 * len(values)) and 0.1 < np.mean(small < 0) < 0.9 and len(np.unique(small)) > 3
