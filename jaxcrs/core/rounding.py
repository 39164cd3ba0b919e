"""Rounding measured values, so that they read well and similar surveys share their compiled kernels."""

import math


def rounded(value: float, digits: int = 2) -> float:
    """The value to so many significant digits."""
    return float(f"{value:.{digits}g}")


def rounded_up(value: float, digits: int) -> float:
    """The least number of so many significant digits that is no less than a value, which is not negative."""
    unit = 10.0 ** (math.floor(math.log10(value or 1)) + 1 - digits)
    return rounded(math.ceil(value / unit) * unit, digits)
