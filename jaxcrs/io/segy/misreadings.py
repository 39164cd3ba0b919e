"""What other programs will get wrong in a file that is written correctly."""

from collections.abc import Iterator

import numpy as np

from jaxcrs.core.axes import TimeAxis
from jaxcrs.io.segy.headers import fields_of
from jaxcrs.io.segy.time_words import LARGEST_SHORT, LARGEST_SIGNED, needs_revision_2, time_unit
from jaxcrs.survey.frame import Frame

LITTLE_ENDIAN_SU = (
    "The SU output is little-endian, which Seismic Unix cannot read if it was built with XDR, as it is by default. "
    "Give --byte-order big for that, or --byte-order little to stop this warning."
)


def _misread_interval(interval: float, su: bool) -> str:
    """What segyio makes of an interval in microseconds, which it reads from a signed 2-byte word; empty if right."""
    if interval > LARGEST_SIGNED:
        return "as negative" if su else "as 4 ms"
    return f"as {round(interval)} us" if abs(interval - round(interval)) > 1e-6 else ""


def misread_sampling(time: TimeAxis, frame: Frame, su: bool) -> Iterator[str]:
    """Warnings about a time axis, from trials with segyio 1.9 and ObsPy 1.5."""
    interval = time.step * 1e6
    if frame.radar:
        yield f"The output's interval is {interval:g} ps. Other programs will take it for microseconds."
    elif misread := _misread_interval(interval, su):
        shown = f"{interval / 1e3:g} ms" if interval > LARGEST_SIGNED else f"{interval:g} us"
        revision = " Only readers of SEG-Y revision 2 find the true one." * needs_revision_2(time)
        yield (
            f"segyio will read the output's interval of {shown} {misread}, and ObsPy will not recognise the file."
            f"{revision} Set the interval by hand in other programs."
        )
    if time.count > LARGEST_SIGNED:
        readers = "segyio and ObsPy" if su else "ObsPy"
        readers += " and readers of SEG-Y revision 1" * (time.count > LARGEST_SHORT)
        yield (
            f"{readers} will not open traces of {time.count:,} samples. "
            f"If you need them to, cut the input to {LARGEST_SIGNED:,}."
        )


def misread_delay(headers: np.ndarray, time: TimeAxis) -> Iterator[str]:
    """A warning if these SEG-Y headers give the delay in another unit than milliseconds."""
    if time.start and (scaled := time_unit(headers) != 1).any():
        yield (
            f"The output's delay of {1e3 * time.start:g} ms relies on the time scalar (trace bytes 215-216). Programs "
            f"that ignore it, such as Seismic Unix, will read {fields_of(headers)['delay'][scaled][0]} ms."
        )


def lost_in_su(headers: np.ndarray, frame: Frame) -> Iterator[str]:
    """Warnings about the geometry in these SEG-Y headers that SU has no place for."""
    fields = fields_of(headers)
    if frame.feet:
        yield "SU cannot say that its lengths are in feet. Read the output with --coordinate-units ft."
    ends = ("source_x", "source_y", "receiver_x", "receiver_y")
    if (fields["cdp_x"].any() or fields["cdp_y"].any()) and not any(fields[name].any() for name in ends):
        yield "SU has no CDP X/Y, and these traces have no other coordinates. Write a .sgy file to keep them."
