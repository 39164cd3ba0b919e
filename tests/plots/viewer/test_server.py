"""What the viewer's server answers, what it refuses, and how little it reads."""

import http.client
import json
import struct
from urllib.parse import quote

import numpy as np
import pytest
import segyio
from lines import F

from jaxcrs import InputError, commands
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.tables.velocities import Record
from jaxcrs.plots.viewer.guide import PickedVelocities
from jaxcrs.survey.frame import Frame


def request(server, path, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection(*server.server_address)
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    return response.status, response.read()


def window(server, *cuts):
    status, body = request(server, "/window?" + quote(json.dumps({"section": 0, "cuts": cuts})))
    assert status == 200, body
    start = 4 + struct.unpack("<I", body[:4])[0]
    return np.frombuffer(body[start:], "<f4").reshape(json.loads(body[4:start])["values"]["shape"])


def cube(path, places, samples=20):
    """A file of traces at these (inline, crossline) places, whose values say where they are."""
    spec = segyio.spec()
    spec.samples, spec.format, spec.tracecount = 4 * np.arange(samples), 5, len(places)
    with segyio.create(str(path), spec) as file:
        file.trace = np.float32((places @ [1000, 1])[:, None] + np.zeros(samples))
        for k, (inline, crossline) in enumerate(places):
            file.header[k] = {F.INLINE_3D: inline, F.CROSSLINE_3D: crossline}
    return path


@pytest.fixture
def server(served, tmp_path):
    (tmp_path / "secret.txt").write_text("not given")
    return served(cube(tmp_path / "v.sgy", 1 + np.argwhere(np.ones((4, 5)))))


def test_only_this_machine_s_own_page_is_answered(server):
    assert server.server_address[0] == "127.0.0.1"
    assert request(server, "/")[0] == request(server, "/catalogue", Host="localhost:8000")[0] == 200
    for host in ("elsewhere.invalid", "127.0.0.1.elsewhere.invalid", "localhost:1@elsewhere.invalid", ""):
        assert request(server, "/", Host=host)[0] == 403
    assert request(server, "/catalogue", Origin="http://elsewhere.invalid")[0] == 403
    assert request(server, "/picks", "POST", "{}")[0] == 403


def test_nothing_is_served_but_what_was_given(server, tmp_path):
    for path in ("/secret.txt", "/../server.py", "/%2e%2e/server.py", "/v.sgy", str(tmp_path / "secret.txt")):
        assert request(server, path)[0] == 404
    for section in (1, -1, str(tmp_path / "secret.txt")):
        assert request(server, "/limits?" + quote(json.dumps({"section": section, "agc": False})))[0] == 400


@pytest.mark.parametrize("order", [np.s_[:, :], np.s_[::-1, :], np.s_[:, ::-1]])
@pytest.mark.parametrize("by_crossline", [False, True])
def test_traces_are_found_in_any_sorted_order_and_around_holes(served, tmp_path, rng, order, by_crossline):
    places = np.moveaxis(np.indices((9, 11)), 0, -1) * [1, 2] + [100, 7]
    present = rng.random((9, 11)) > 0.2
    present[[0, -1], [0, -1]] = True
    in_file, kept = (values[order].swapaxes(0, int(by_crossline)) for values in (places, present))
    found = window(served(cube(tmp_path / "v.sgy", in_file[kept])), [0, 8, 1], [0, 10, 1], [3, 3, 1])
    np.testing.assert_array_equal(found[..., 0], np.where(present, places @ [1000, 1], np.nan))


def test_only_what_is_on_screen_is_read(served, tmp_path, monkeypatch):
    path, read = cube(tmp_path / "v.sgy", 1 + np.argwhere(np.ones((150, 150))), 100), []
    for name in ("_records", "_part"):
        original = getattr(TraceFile, name)
        monkeypatch.setattr(
            TraceFile, name, lambda *given, of=original, **how: read.append(found := of(*given, **how)) or found
        )
    assert window(served(path), [70, 70, 1], [0, 149, 1], [0, 99, 1])[0, :, 0].tolist() == list(range(71001, 71151))
    assert 0 < sum(part.size for part in read) < 0.25 * path.stat().st_size


def test_saving_picks_never_replaces_another_s_work(tmp_path):
    guide, record = PickedVelocities(path := tmp_path / "picks.vfunc", 2.0, False), Record.of(2.0, 1000.0, 0, Frame())
    version = guide.save({"5": [[0.5, 1800], [1.5, 2400]]}, None, record)["version"]
    version = guide.save({"5": [[0.5, 1900], [1.5, 2400]]}, version, record)["version"]
    assert guide.load()["functions"] == {5: [(0.5, 1900), (1.5, 2400)]}
    path.write_text(edited := path.read_text().replace("1900", "1950"))
    assert "picks-2.vfunc" in guide.save({"5": [[0.5, 2000]]}, version, record)["message"]
    assert path.read_text() == edited


def test_a_missing_file_and_a_taken_port_are_named(server, tmp_path):
    with pytest.raises(InputError, match=r"nothing\.sgy"):
        commands.view(tmp_path / "nothing.sgy")
    with pytest.raises(InputError, match=f"Port {server.server_address[1]} cannot be used"):
        commands.view(tmp_path / "v.sgy", port=server.server_address[1], no_browser=True)
