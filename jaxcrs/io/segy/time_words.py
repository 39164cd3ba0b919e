"""The times in a trace header: the sampling, and the ten words at bytes 95-114 that share the time scalar."""

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.errors import InputError
from jaxcrs.io.segy.headers import SCALARS, fields_of, scale_factor, set_fields
from jaxcrs.io.segy.notices import warn_once

LARGEST_SIGNED, LARGEST_SHORT = 32767, 65535  # the largest values of a signed and an unsigned 2-byte header word
SCALED = slice(94, 114)  # the bytes of the uphole times, statics, lags, delay and mute times
STATICS_SIGN = "A positive static moved a trace later: the opposite of sustatic's sign."  # a line of the text header


def _holds(milliseconds: float, unit: np.ndarray) -> np.ndarray:
    """Whether a time word that counts in ``unit`` ms can hold this time exactly."""
    word = milliseconds / unit
    return (np.abs(word - np.rint(word)) < 1e-6) & (np.abs(word) <= LARGEST_SIGNED)


def needs_revision_2(time: TimeAxis) -> bool:
    """Whether a time axis fits only the extended fields of SEG-Y revision 2."""
    interval = time.step * 1e6
    return time.count > LARGEST_SHORT or interval > LARGEST_SHORT or abs(interval - round(interval)) > 1e-6


def timing(time: TimeAxis, su: bool) -> dict[str, float]:
    """The header fields of a time axis, with the plainest time scalar that holds its delay."""
    interval, delay = time.step * 1e6, time.start * 1e3
    scalar = next((s for s in (0, -10, -100, -1000, -10000, 10, 100) if _holds(delay, scale_factor(s))), None)
    if su and (needs_revision_2(time) or scalar != 0):
        raise InputError(
            f"SU headers cannot hold {time.count} samples of {interval:g} us from {delay:g} ms. "
            "Write a .sgy file instead."
        )
    if scalar is None:
        raise InputError(
            f"A delay of {delay:g} ms cannot be written exactly in a SEG-Y header. Round the input's delay."
        )
    return {
        "samples": time.count if time.count <= LARGEST_SHORT else 0,
        "interval": interval if interval <= LARGEST_SHORT else 0,
        "delay": delay / float(scale_factor(scalar)),
        "time_scalar": scalar,
    }


def time_unit(headers: np.ndarray) -> np.ndarray:
    """Milliseconds in one count of each SEG-Y header's time words. A vendor's own value is no scalar, and gives 1."""
    scalar = fields_of(headers)["time_scalar"].astype(int)
    return np.where(np.isin(np.abs(scalar), SCALARS), scale_factor(scalar), 1.0)


def _rescale(headers: np.ndarray, rows: np.ndarray, scalar: float) -> None:
    """Give these rows of the headers another time scalar, and keep the times that their words stand for."""
    fields_of(headers)["delay"][rows] = 0  # it is written anew, so it need not fit
    words = headers[:, SCALED].view(">i2")
    rescaled = np.rint(words[rows] * (time_unit(headers)[rows, None] / scale_factor(scalar)))
    words[rows] = kept = np.clip(rescaled, -LARGEST_SIGNED, LARGEST_SIGNED)
    fields_of(headers)["time_scalar"][rows] = scalar
    if (kept != rescaled).any():
        warn_once(
            f"Uphole, static, lag or mute times (trace bytes 95-114) over {LARGEST_SIGNED * scale_factor(scalar):g} ms "
            "do not fit the output's time scalar, and were cut to that. The samples are not affected."
        )


def set_time_axis(headers: np.ndarray, time: TimeAxis, su: bool) -> None:
    """Put a time axis into (traces, 240) SEG-Y headers.

    A header keeps its time scalar if that can hold the delay. For SU, which has no scalar, all become milliseconds.
    """
    fields, delay, unit = timing(time, su), time.start * 1e3, time_unit(headers)
    scalar = fields.pop("time_scalar")
    # Some readers would multiply the delay by a vendor's value, so that stays only beside a delay of zero.
    misleading = (unit != scale_factor(fields_of(headers)["time_scalar"])) & (delay != 0)
    if (unfit := (unit != 1) if su else misleading | ~_holds(delay, unit)).any():
        _rescale(headers, unfit, scalar)
        unit = time_unit(headers)
    set_fields(headers, fields | {"delay": delay / unit})


def add_statics(headers: np.ndarray, statics: np.ndarray, unit: np.ndarray | float) -> None:
    """Add (traces, 2) source and receiver statics in ms to those of headers whose time words count in ``unit`` ms."""
    old, (source, receiver) = fields_of(headers), statics.T / unit
    added = {"source_static": source, "receiver_static": receiver, "total_static": source + receiver}
    set_fields(headers, {name: old[name] + value for name, value in added.items()})
