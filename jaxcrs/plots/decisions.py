"""Panels that show what was decided about the traces: the velocity corridor, the mutes and the band."""

from dataclasses import replace

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.inspection.measuring.reflections import evidence
from jaxcrs.inspection.measuring.scan import Scan
from jaxcrs.plots.panels import Curves, Panel
from jaxcrs.plots.views import TIME, gather_panel, thinned, three_of
from jaxcrs.survey.signal import automatic_gain
from jaxcrs.survey.survey import Survey, root_mean_square

SHOWN_VELOCITIES = 200  # columns of the velocity spectrum
BEYOND = 0.6, 1.2  # it runs from so many times the corridor's least velocity to so many times its greatest
GAIN_PERIODS = 10  # of the AGC with which shots are shown
SPECTRUM_TRACES, LEAST_DECIBELS = 300, -60


def corridor_panel(scan: Scan, slowest: Profile, fastest: Profile) -> Panel:
    """The velocity spectrum of the sampled places together, with the edges of the range that was searched."""
    velocities = np.linspace(BEYOND[0] * slowest.smallest, BEYOND[1] * fastest.largest, SHOWN_VELOCITIES)
    values = np.array([np.interp(velocities, scan.velocities, one, left=0) for one in evidence(scan).T]).T
    edges = tuple((edge(scan.times), scan.times) for edge in (slowest, fastest))
    span, labels = (float(scan.times[0]), float(scan.times[-1])), ("NMO velocity (m/s)", TIME)
    return Panel("Velocity corridor", values, velocities, span, labels, "positive", "evidence", lines=edges)


def shot_panels(before: Survey, after: Survey, frequency: float) -> list[Panel]:
    """Three shots as recorded, and then as stacked. An AGC makes their weak parts visible."""
    live = np.flatnonzero(after.live)
    shots = [live[after.source[live] == after.source[trace]] for trace in three_of(live)]
    panels = []
    for survey, state in ((before, "recorded"), (after, "stacked")):
        for shot in shots:
            shot = shot[thinned(len(shot))]
            traces = automatic_gain(survey.traces[shot], round(GAIN_PERIODS / frequency / survey.time.step), 0.01)
            panel = gather_panel(f"Shot of trace {shot[0] + 1}, as {state}", traces, shot + 1, survey.time, "Trace")
            panels.append(replace(panel, limits=(-2.5, 2.5)))
    return panels


def spectrum_panel(before: Survey, after: Survey) -> Curves:
    """The mean amplitude spectra of the traces as recorded and as stacked, each relative to its peak."""
    live = np.flatnonzero(after.live)
    chosen, series = live[:: len(live) // SPECTRUM_TRACES | 1], {}
    for survey, state in ((before, "recorded"), (after, "stacked")):
        traces = np.asarray(survey.traces[chosen])
        traces = traces / np.maximum(root_mean_square(traces), 1e-37)[:, None]
        power = (np.abs(np.fft.rfft(traces * np.hanning(survey.time.count))) ** 2).mean(0) + 1e-30
        decibels = np.maximum(10 * np.log10(power / power.max()), LEAST_DECIBELS)
        series[f"as {state}"] = np.fft.rfftfreq(survey.time.count, survey.time.step), decibels
    return Curves("Spectrum", series, "Frequency (Hz)", "Amplitude (dB)")
