"""The verdict that a report opens with."""

import re
from html import unescape

from lines import SETTINGS, modelled, save

from jaxcrs import commands
from jaxcrs.synthetic import Earth


def verdict(folder):
    text = (folder / "report.html").read_text()
    assert text.index('class="verdict"') < text.index("<img")
    return {heading: unescape(line) for heading, line in re.findall(r"<p><strong>(.*?):</strong> (.*?)</p>", text)}


def test_a_report_tells_what_was_typed_from_what_was_measured(run):
    said = verdict(run.folder)
    assert "velocity of 2,000 m/s" in said["Typed"] and "1,700 to 2,800 m/s" in said["Typed"]
    assert re.fullmatch(r"offsets up to [\d.]+ m\.", said["Measured"]) and said["Kept"] == "all 768 traces."
    assert "is sound" in said["Result"] and re.search(r"from 0\.2[6-9] to 0\.[78]", said["Result"])


def test_a_stack_of_noise_is_called_noise(run, tmp_path):
    path = save(tmp_path / "noise.sgy", modelled(Earth(2000, ()), noise=1))
    assert "mostly noise" in verdict(commands.stack(path, tmp_path / "run", **SETTINGS).folder)["Result"]
