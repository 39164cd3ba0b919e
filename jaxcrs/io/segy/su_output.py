"""Where SU differs from SEG-Y: its byte order is not fixed, and its last 60 header bytes hold other words."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from jaxcrs.io.segy import headers

OWN_WORDS = slice(180, headers.SIZE)  # d1, f1, d2, f2 and so on, where SEG-Y has CDP X/Y, line numbers and more
# SU has no text header, so its last, unassigned word says that the polarity and delays of geometry tables are applied.
# It reads the same in either byte order.
MARK, CORRECTED = slice(236, headers.SIZE), b"jjjj"
STEP = slice(180, 184)  # d1, the step of samples that are not in time
SHORTS_FROM = 208  # SU's own words are seven of four bytes, and from this offset sixteen of two
SWAP = np.concatenate(
    [
        headers.SWAP[: OWN_WORDS.start],
        np.arange(OWN_WORDS.start, SHORTS_FROM).reshape(-1, 4)[:, ::-1].ravel(),
        np.arange(SHORTS_FROM, headers.SIZE).reshape(-1, 2)[:, ::-1].ravel(),
    ]
)
"""The order in which to take an SU header's bytes to change its byte order."""

_chosen: ContextVar[str | None] = ContextVar("su_byte_order", default=None)


@contextmanager
def su_byte_order(order: str | None) -> Iterator[None]:
    """Write SU as ">" (big-endian) or "<" inside the ``with`` block. None leaves the choice to the writer."""
    token = _chosen.set(order)
    try:
        yield
    finally:
        _chosen.reset(token)


def chosen_order() -> str | None:
    """The byte order that :func:`su_byte_order` has chosen, if any."""
    return _chosen.get()
