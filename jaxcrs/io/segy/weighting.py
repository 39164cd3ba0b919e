"""The trace weighting factor (bytes 169-170): a weight of N means that one count of the samples is 2 ** -N volts."""

import numpy as np

from jaxcrs.io.segy.samples import FLOATS
from jaxcrs.io.segy.tracefile import TraceFile

LARGEST = 64  # a weight beyond this is a vendor's own value


def trace_gains(files: list[TraceFile], weight: np.ndarray, rms: np.ndarray, notes: list[str]) -> np.ndarray | None:
    """The factor for each trace's samples, or None if there is none. ``rms`` is zero for traces that are left out.

    Integers are always weighted. Converters to floating point apply the weights but often leave them in the headers,
    so floats are weighted only if that makes the traces more alike in strength.
    """
    live, weight = rms > 0, weight.astype(float)
    if not weight[live].any() or np.abs(weight[live]).max() > LARGEST:
        return None
    weight = np.where(np.abs(weight) > LARGEST, 0, weight)
    floats = np.repeat([file.layout.format in FLOATS for file in files], [file.layout.traces for file in files])
    if (doubtful := floats & live).any():
        level, varies = np.log2(rms[doubtful]), np.ptp(weight[doubtful]) > 0
        if not varies or np.std(level - weight[doubtful]) >= np.std(level):
            weight[floats] = 0
            notes += [
                "The trace weighting factors (bytes 169-170) were not applied, as the floating-point samples seem to "
                "have them already."
            ] * bool(varies)
    if not weight[live].any():
        return None
    low, high = weight[live].min(), weight[live].max()
    notes.append(
        f"The samples were scaled by the trace weighting factor (bytes 169-170), which is {low:g}"
        + f" to {high:g}" * bool(high > low)
        + "."
    )
    return (2.0**-weight).astype(np.float32)
