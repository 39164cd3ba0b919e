"""A damaged file is read or refused: no other exception, no warning, no hang and no runaway allocation."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from segy import FIELDS, coordinates, end_on, noise, write

from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.reader import read
from jaxcrs.survey.binning import bin_survey

TRACES, STRIDE = 48, 240 + 4 * 30
S, G = end_on(6, 8)
ROW, COLUMN = np.divmod(np.arange(TRACES), 8)
LINE = coordinates(S, G) | {"cdp": (S + G) / 25}
CUBE = coordinates(25 * (COLUMN + 1j * ROW) - 50, 25 * (COLUMN + 1j * ROW) + 50) | {"iline": ROW + 1, "xline": COLUMN}
FORMS = {
    "line": LINE,
    "ibm-revision-2": LINE | {"format": 1, "order": "<", "binary": {3501: ("B", 2)}},
    "su": LINE | {"su": True, "order": "<"},
    "cube": CUBE,
    "numbers": {"cdp": LINE["cdp"], "offset": G - S},
}

BYTES = st.sampled_from(
    [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\0\2", b"\3\0", b"\0\4"]
)
BYTES |= st.binary(min_size=1, max_size=8)
BINARY = st.sampled_from([3217, 3221, 3225, 3255, 3269, 3273, 3297, 3501, 3505, 3507, 3521, 3529])
ROWS = st.sampled_from([slice(None), slice(1), slice(0, None, 2), slice(24, None), slice(7, 8), slice(3, 8)])
FIELD = st.sampled_from([byte for byte, _ in FIELDS.values()]) | st.integers(1, 250)


@pytest.mark.parametrize("form", FORMS)
def test_damage(tmp_path, form):
    path, start = tmp_path / "file", 0 if form == "su" else 3600
    whole = write(path, noise(TRACES, 30), **FORMS[form]).read_bytes()

    @settings(derandomize=True, database=None, max_examples=50, deadline=10_000)
    @given(
        st.lists(st.tuples(BINARY, BYTES), max_size=2),
        st.lists(st.tuples(ROWS, FIELD, BYTES), max_size=5),
        st.none() | st.integers(0, len(whole)),
        st.booleans(),
    )
    def damage(binary, fields, size, lenient):
        data = bytearray(whole)
        places = [(start + STRIDE * row + byte, new) for rows, byte, new in fields for row in range(TRACES)[rows]]
        for byte, new in binary + places:
            data[byte - 1 : byte - 1 + len(new)] = new
        path.write_bytes(data[:size])
        tracemalloc.reset_peak()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                survey = read(path, Reading(allow_truncated=lenient), cmp_spacing=12.5)
                binning, live = bin_survey(survey), np.flatnonzero(survey.live)
            except InputError as error:
                assert len(str(error)) < 1000
            else:
                assert np.isfinite(survey.traces[live[::5]]).all()
                assert np.isfinite(binning.grid.centres).all() and np.isfinite(binning.displacement).all()
                assert binning.fold.sum() == len(live)
        assert tracemalloc.get_traced_memory()[1] < 100e6

    tracemalloc.start()
    try:
        damage()
    finally:
        tracemalloc.stop()
