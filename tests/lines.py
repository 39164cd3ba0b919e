"""A small line for the tests of whole jobs, written and read with segyio alone."""

import numpy as np
import segyio

from jaxcrs.synthetic import Diffractor, Earth, Plane, line_geometry, record

F = segyio.TraceField
SAMPLES, STEP = 240, 0.004
TIMES = STEP * np.arange(SAMPLES)
FLAT, DIPPING, POINT = Plane(300), Plane(620, 0.15, amplitude=-1.0), Diffractor(650, 470, amplitude=0.8)
EARTH = Earth(2000, (FLAT, DIPPING, POINT))
SOURCE, RECEIVER = line_geometry(48, 16)
X = 12.5 * np.arange(110)
FULL = slice(20, 90)
SETTINGS = {"v0": 2000, "velocity": "1700:2800", "max_angle": 50, "midpoint_aperture": 125, "frequency": 26}


def modelled(model, **options):
    return record(model, SOURCE, RECEIVER, samples=SAMPLES, **options).traces


def ideal(model, midpoint=X, offset=0.0):
    return record(model, midpoint - offset / 2, midpoint + offset / 2, samples=SAMPLES).traces


def save(path, traces, source=SOURCE, receiver=RECEIVER, text=None):
    spec = segyio.spec()
    spec.samples, spec.format, spec.tracecount = 1e3 * TIMES, 5, len(traces)
    with segyio.create(str(path), spec) as file:
        file.trace = np.ascontiguousarray(traces, np.float32)
        if text:
            file.text[0] = text.ljust(3200).encode()
        for k, (s, r) in enumerate(zip(source, receiver, strict=True)):
            ends = {F.SourceX: round(100 * s), F.GroupX: round(100 * r), F.SourceY: 100, F.GroupY: 100}
            file.header[k] = ends | {F.SourceGroupScalar: -100, F.offset: round(r - s), F.FieldRecord: 7000 + k // 16}
    return path


def load(path):
    with segyio.open(str(path), ignore_geometry=True) as file:
        return file.trace.raw[:]


def field(path, name):
    with segyio.open(str(path), ignore_geometry=True) as file:
        return file.attributes(name)[:]


def snr(got, want):
    """Signal-to-error ratio in dB, with no fitted scale."""
    return 10 * np.log10((want**2).sum() / ((got - want) ** 2).sum())


def on(event, section, earth=EARTH, offset=0.0, x=X):
    """A section's values at the sample nearest to an event."""
    index = np.rint(earth.traveltime(event, x - offset / 2, x + offset / 2) / STEP).astype(int)
    return np.asarray(section)[np.arange(len(x)), np.minimum(index, SAMPLES - 1)]


OFFSET, MIDPOINT = RECEIVER - SOURCE, (RECEIVER + SOURCE) / 2
INNER = (MIDPOINT > 250) & (MIDPOINT < 1100)
