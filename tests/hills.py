"""Traces on hills in constant velocity, where every traveltime is that of two straight legs."""

import numpy as np

VELOCITY, FREQUENCY, STEP = 2000.0, 25.0, 0.004


def ground(x):
    """Hills of 60 m either way on a slope, about an elevation of 1000 m."""
    return 1000 + 0.08 * (x - 600) + 40 * np.sin(x / 150) + 20 * np.sin(x / 47)


def station(position, elevation):
    """(..., 3) eastings, northings and elevations, from real or complex positions."""
    return np.stack(np.broadcast_arrays(np.real(position), np.imag(position), elevation), -1)


def diffraction(point):
    """The traveltime between two stations by way of a point."""
    return lambda s, g: (np.linalg.norm(s - point, axis=-1) + np.linalg.norm(g - point, axis=-1)) / VELOCITY


def reflection(point, normal):
    """The traveltime between two stations by way of a plane: the distance from the source's mirror image."""
    normal = np.array(normal) / np.linalg.norm(normal)
    return lambda s, g: np.linalg.norm(s - 2 * ((s - point) @ normal)[..., None] * normal - g, axis=-1) / VELOCITY


def traces(events, source, receiver, samples):
    """A Ricker wavelet for each event."""
    phases = ((np.pi * FREQUENCY * (STEP * np.arange(samples) - e(source, receiver)[..., None])) ** 2 for e in events)
    return sum((1 - 2 * q) * np.exp(-q) for q in phases).astype(np.float32)


def attributes(event, x, level):
    """t0, a, B and C of an event on the level plane through each point of a line, by finite differences."""

    def time(d, h):
        return event(station(x + d - h, level), station(x + d + h, level))

    t0, ahead, behind = time(0, 0), time(1, 0), time(-1, 0)
    return t0, (ahead - behind) / 2, t0 * (ahead - 2 * t0 + behind), time(0, 1) ** 2 - t0**2
