"""The test files of segyio and ObsPy, and a field line. They lie outside the repository, and may be absent."""

from pathlib import Path

import numpy as np
import pytest
import segyio

from jaxcrs.errors import InputError
from jaxcrs.io.reader import read
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.survey.binning import bin_survey

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
FILES = {path.name: path for path in sorted(DATA.glob("formats/**/*")) if path.is_file() and path.suffix != ".npy"}
REFUSED = {"text.sgy": "no traces", "Format4lsb.sgy": "fixed point", "Format4msb.sgy": "fixed point"}
# (traces, samples) of the files that not every release of segyio opens
SHAPES = {
    "stanzas-unknown-count.sgy": (6, 4),
    "trace-header-extension1.sgy": (6, 4),
    "trace-header-extensions.sgy": (2, 4),
    "rotated-small-rev2.sgy": (25, 50),
} | {f"{name}{order}.sgy": (5, 4) for name in ("increment", "decrement") for order in ("", "-lsb")}

pytestmark = pytest.mark.skipif(not FILES, reason="the public data are absent")


def samples_of(path):
    file = TraceFile(path)
    return file[np.arange(file.layout.traces)]


@pytest.mark.parametrize("name", FILES)
def test_file_is_read_rightly_or_refused_with_the_reason(name):
    path, expected = FILES[name], FILES[name].with_name(name + ".npy")
    if name in REFUSED:
        with pytest.raises(InputError, match=REFUSED[name]):
            TraceFile(path)
    elif name in SHAPES:
        assert samples_of(path).shape == SHAPES[name]
    elif expected.exists():
        np.testing.assert_array_equal(samples_of(path).ravel(), np.load(expected).ravel())
    elif name.startswith(("Format7", "Format15")):  # 24-bit copies of f3.sgy
        np.testing.assert_array_equal(samples_of(path) % 2**16, samples_of(FILES["f3.sgy"]) % 2**16)
    else:
        little = "lsb" in name or path.parent.name == "obspy"
        opener = segyio.su.open if ".su" in name else segyio.open
        with opener(str(path), ignore_geometry=True, endian="little" if little else "big") as file:
            np.testing.assert_array_equal(samples_of(path), file.trace.raw[:].astype(np.float32))


@pytest.mark.parametrize(
    ("name", "start", "shape"),
    [("f3.sgy", 0.004, (23, 18)), ("acute-small.sgy", 0, (5, 5)), ("delay-scalar.sgy", 1, (1,))],
)
def test_geometry(name, start, shape):
    survey = read(FILES[name])
    assert (survey.time.start, survey.time.step, bin_survey(survey).grid.shape) == (start, 0.004, shape)


@pytest.mark.parametrize("half", [None, 0, 1])
def test_forge_is_a_crooked_line(half):
    shots = [path for k, path in enumerate(sorted(DATA.glob("forge301/*.sgy"))) if half in (None, k // 2 % 2)]
    survey = read(DATA / "forge301" if half is None else shots)
    binning = bin_survey(survey)
    assert survey.live.sum() == 161 * len(shots)
    assert (survey.time.start, survey.time.step) == (0, 0.004)
    assert binning.grid.spacing == (12.5,)
    assert binning.grid.size == pytest.approx(317, abs=8)
    assert "crooked" in " ".join(binning.notes)
    assert "offsets disagree" in " ".join(survey.notes)
