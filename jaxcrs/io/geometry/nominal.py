"""Geometry from a nominal layout: evenly spaced shots, and a streamer or a fixed spread."""

import numpy as np

from jaxcrs.core.units import FOOT
from jaxcrs.errors import InputError
from jaxcrs.io.geometry.placement import Placement
from jaxcrs.io.geometry.records import listing
from jaxcrs.io.options import Reading


def _even(layout: tuple[float, float], numbers: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Positions from FIRST at the lowest of the ``used`` numbers, with a STEP for each number."""
    return layout[0] + layout[1] * (numbers - numbers[used].min())


def _ends(noun: str, numbers: np.ndarray, values: np.ndarray, used: np.ndarray) -> str:
    """The first and last of some numbered positions, in words."""
    numbers, values = numbers[used], values[used]
    return " and ".join(
        f"{noun} {numbers[k]} at {values[k]:.10g} m" for k in dict.fromkeys((numbers.argmin(), numbers.argmax()))
    )


def place_nominally(placement: Placement, reading: Reading, seismic: np.ndarray, notes: list[str]) -> None:
    """Add the layouts in ``reading`` to a placement. ``seismic`` is false for auxiliary traces."""
    record, channel = placement.record, placement.channel
    layouts = {"source": (reading.shot_positions, record), "receiver": (reading.fixed_spread, channel)}
    for end, (layout, numbers) in layouts.items():
        if layout is None:
            continue
        if end in placement.positions or placement.units == "degrees":
            flag = "--shot-positions" if end == "source" else "--fixed-spread"
            raise InputError(f"{flag} gives positions along x, and a table gives others. Use one or the other.")
        x = _even(layout, numbers, seismic)
        placement.units = placement.units or "m"
        placement.positions[end] = x / (FOOT if placement.units == "ft" else 1) + 0j
        notes.append(f"The layout puts {_ends('record' if end == 'source' else 'channel', numbers, x, seismic)}.")
    if reading.streamer:
        if "receiver" in placement.positions:
            raise InputError("--streamer places the receivers, and so does a table. Use one or the other.")
        placement.behind = _even(reading.streamer, channel, seismic)
        notes.append(f"The layout puts {_ends('channel', channel, placement.behind, seismic)} behind the source.")
    present = np.unique(record[seismic])
    if reading.shot_positions and (gaps := np.diff(present) > 1).any():
        notes.append(
            f"Record numbers are skipped after {listing(present[:-1][gaps])}. Each counts as a missed shot; if the "
            "source did not move on, give its positions with --source-table."
        )
