"""Settings files, as typed or saved from an editor."""

import pytest

from jaxcrs.errors import InputError
from jaxcrs.io.tables.text import read_settings

SAVED = pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", end="\n"):
        (tmp_path / "file").write_bytes(text.replace("\n", end).encode(encoding))
        return tmp_path / "file"

    return save


@SAVED
def test_settings(saved, encoding, end):
    text = "# réglages\nV0 = 1500.5\nvelocity = \u201c1400:3200\u201d\n\n[aperture]\nmax-offset\u00a0= 1300\n"
    assert read_settings(saved(text, encoding, end)) == {"v0": 1500.5, "velocity": "1400:3200", "max_offset": 1300}


@pytest.mark.parametrize(
    ("text", "message"),
    [("v0 = 1500,5", "decimal points"), ("velocity = 1400:3200", "quotes"), ("a-b = 1\n[x]\na_b = 2", "twice")],
)
def test_settings_refusal(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_settings(saved(text))
