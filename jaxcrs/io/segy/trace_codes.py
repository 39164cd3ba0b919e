"""What the trace identification codes (bytes 29-30) say: which traces are seismic data, and sampled in time."""

import re

import numpy as np

from jaxcrs.errors import InputError

DEAD = (2, 3)
SENSORS = (11, 12, 13, 14, 15, 16, 17)  # pressure and multicomponent sensors
INTERPOLATED = 0x4000
DEPTH, SU_DEPTH = 25, 130
DATA = (0, 1, *SENSORS)
# What the samples are, and the way back to time, for other codes of SEG-Y revision 2 (under 100) and of Seismic Unix.
NOT_TIME = {
    (DEPTH, SU_DEPTH): ("samples in depth", "the traces in time, from before depth migration or conversion"),
    (110, 111, 112, 114, 116, 117, 118, 119, 126): ("frequency spectra", "the traces from before the transform"),
    (121, 122): ("wavenumber spectra", "the traces from before the transform"),
    (109, 127): ("autocorrelations or cepstra", "the traces that they were made from"),
    (113, 115): ("complex numbers", "their real parts"),
    (22, 23, 24): ("tables of velocity or depth", "seismic traces"),
    (201, 202): ("packed into bytes or shorts", "the output of suunpack1 or suunpack2"),
}
DEPTH_WORDS = re.compile(
    r"DEPTH[ -]DOMAIN|DOMAIN\W{1,12}DEPTH|DEPTH[ -](MIGRATED|CONVERTED|SECTION|IMAGE)|"
    r"SAMPLE (INTERVAL|RATE)\W{1,12}[\d.]+ ?(M|METERS|METRES|FT|FEET)\b(?!\W?S)"
)


def check_time_samples(code: np.ndarray, wanted: int | None, texts: set[str], notes: list[str]) -> None:
    """Refuse traces whose codes say that they are not sampled in time, unless that code is ``wanted``."""
    for codes, (what, instead) in NOT_TIME.items():
        if wanted in codes:
            notes.append(f"Trace code {wanted} means that the traces are {what}. They were taken as sampled in time.")
        elif wanted is None and np.isin(code, codes).sum() > np.isin(code, DATA).sum():
            found = code[np.isin(code, codes)][0]
            raise InputError(
                f"The traces are {what} (trace code {found}), and moveout needs samples in time. Give {instead}. "
                f"If the code is wrong, give --trace-code {found}."
            )
    if said := next(filter(None, (DEPTH_WORDS.search(text.upper()) for text in sorted(texts))), None):
        notes.append(
            f'The text header says "{said[0]}", but the samples were taken as times. If they are depths, the '
            "velocities and angles will mean nothing: give the traces in time."
        )


def original(code: np.ndarray) -> np.ndarray:
    """The codes without the 16384 that revision 2 adds to that of an interpolated trace."""
    return np.where(code >= INTERPOLATED, code - INTERPOLATED, code)


def unwanted(code: np.ndarray, wanted: int | None) -> dict[str, np.ndarray]:
    """The traces that are not the seismic data ``wanted``, by the words for them in a note."""
    if wanted is not None:
        return {f"do not have trace code {wanted}": code != wanted}
    if len(sensors := np.intersect1d(code, SENSORS)) > 1:
        raise InputError(f"The input mixes components (trace codes {sensors.tolist()}). Choose one with --trace-code.")
    return {"are marked dead": np.isin(code, DEAD), "are auxiliary": is_auxiliary(code)}


def is_auxiliary(code: np.ndarray) -> np.ndarray:
    """Which traces come from no receiver. If none has a code of seismic data, the codes are a vendor's own."""
    return ~np.isin(code, (*DATA, *DEAD)) & np.isin(code, DATA).any()
