"""Trace header words by their first byte, and positions as header words."""

import numpy as np

from jaxcrs.io.segy import headers
from jaxcrs.io.segy.headers import Word
from jaxcrs.survey.frame import UNIT_CODES, Frame

# First bytes of words that only the reader uses.
SOURCE_POINT, VERTICAL_STACK, HORIZONTAL_STACK = 17, 31, 33
EXTRA = {
    "source_point": SOURCE_POINT, "horizontal_stack": HORIZONTAL_STACK, "source_depth": 49, "water_depth": 61,
    "source_uphole": 95, "receiver_uphole": 97, "source_static": 99, "receiver_static": 101, "total_static": 103,
    "lag_a": 105, "lag_b": 107, "correlated": 125, "sweep_length": 131,
}  # fmt: skip
# What is collected from every trace. Only SEG-2 has a receiver's station, and can say that a position is not known.
SCANNED = (*headers.READ, *EXTRA, "station", "unplaced")
HEIGHTS = range(41, 69, 4)  # the elevations and depths, which share the scalar at byte 69
FINE_SCALARS = (-100, -1000, -10000)  # centimetres, and the finer scalars that SEG-Y allows
COARSE_SCALARS = (-10, 1, 10, 100, 1000, 10000)
LARGEST_WORD = 2**31 - 1


def word(header: np.ndarray, byte: int, order: str = ">") -> np.ndarray:
    """A view of the integer word that starts at ``byte`` (from 1) in each row of header bytes."""
    width = headers.WIDTHS[byte]
    return header[:, byte - 1 : byte - 1 + width].view(f"{order}i{width}")[:, 0]


def fitting_scalar(values: np.ndarray) -> int:
    """The scalar for some lengths: centimetres if that holds them exactly, else the finest that is needed and fits."""
    largest = np.abs(values).max(initial=0)
    fitting = [s for s in FINE_SCALARS if largest * -s < LARGEST_WORD]
    for scalar in fitting:
        if np.allclose(values * scalar, np.rint(values * scalar), rtol=0, atol=1e-3):
            return scalar
    coarse = (s for s in COARSE_SCALARS if largest / headers.scale_factor(s) < LARGEST_WORD)
    return fitting[-1] if fitting else next(coarse, COARSE_SCALARS[-1])


def coordinate_words(frame: Frame, scalar: int, **positions: np.ndarray) -> dict[str, Word]:
    """Header fields for positions in metres, which are named source, receiver or cdp."""
    frame = frame.written()
    values: dict[str, Word] = {"coordinate_scalar": scalar, "coordinate_units": UNIT_CODES[frame.units]}
    for name, position in positions.items():
        scaled = frame.from_metres(position) / headers.scale_factor(scalar)
        values |= {f"{name}_x": scaled.real, f"{name}_y": scaled.imag}
    return values


def signed_offset(spread: np.ndarray) -> np.ndarray:
    """The lengths of source-to-receiver vectors, negative where they point west, or due south."""
    return np.abs(spread) * np.where(np.where(spread.real, spread.real, spread.imag) < 0, -1, 1)
