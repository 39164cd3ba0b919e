# Written by scripts/command_stubs.py. Do not edit.
# ruff: noqa
# fmt: off
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxcrs.core.axes import Profile
from jaxcrs.io.atomic import Place
from jaxcrs.io.sources import Paths
from jaxcrs.commands._shared.invocation import Input
from jaxcrs.runs.run import Run

__all__ = ['demo', 'model', 'info', 'precondition', 'stack', 'restack', 'oct', 'crp', 'spread', 'diffractions', 'enhance', 'avo', 'statics', 'demultiple', 'tomography', 'migrate', 'flow', 'spectrum', 'plot', 'view']

def demo(
    output: Place = 'jaxcrs-demo',
) -> Run:
    """Model a noisy line, stack it and write its report.

    Returns:
        The run of the modelled line. Its sections are (CMPs, samples) arrays, in the units that :meth:`Run.section`
        lists.
    """

def model(
    output: Place,
    *,
    overwrite: bool = False,
    shots: int | str | None = 120,
    channels: int | str | None = 40,
    bins: int | str | None = None,
    fold: int | str | None = 16,
    samples: int | str | None = 500,
    v0: float | str | None = 1500.0,
    gradient: float | str | None = 0.4,
    frequency: float | str | None = 25.0,
    noise: float | str | None = 0.6,
    statics: float | str | None = 0.0,
    seed: int | str | None = 0,
    relief: float | str | None = 0.0,
    multiples: int | str | None = None,
    layout: str | None = None,
    anisotropy: float | str | None = 0.0,
    eta: float | str | None = None,
    avo: bool = False,
    byte_order: str | None = None,
) -> None:
    """Write a synthetic line or volume. It has two planes, a dome and two diffractors, with noise.

    With --layout it is an orthogonal land survey or a multi-streamer marine one, of any size.

    Keyword Args:
        shots (N): Shots of a line, 25 m apart. By default 120.
        channels (N): Receivers of each shot, 25 m apart. By default 40.
        bins (N): Model a volume of N x N bins of 25 m instead.
        fold (N): Fold of a volume. By default 16.
        samples (N): Samples of 4 ms in each trace. By default 500.
        v0 (M/S): Near-surface velocity. By default 1500.0.
        gradient (1/S): Growth of velocity with depth. By default 0.4.
        frequency (HZ): Peak frequency of the Ricker wavelet. By default 25.0.
        noise (RMS): Noise in the signal's band; the strongest event's peak is 1. By default 0.6.
        statics (SECONDS): Largest random shift of each source and receiver.
        seed (N): Seed of the noise and the shifts.
        relief (M): Record on hills and valleys up to this far above and below elevation zero.
        multiples (N): Record at sea, with sea-bed multiples and peg-legs of up to N bounces; 0 for the same sea
            with none.
        layout (orthogonal|streamers): Model a 3D land or marine survey shot by shot, on 48 x 48 bins unless bins is
            given.
        anisotropy (PERCENT): With layout orthogonal: how much faster the earth is at azimuth 30 degrees than across
            it.
        eta (ETA): Model flat shales of this anellipticity instead.
        avo: Model flat shales whose amplitudes fall with angle, and two gas sands.
        byte_order (big|little): Of an SU output; by default an SU input's.
    """

def info(
    inputs: Paths,
    *,
    cmp_spacing: float | str | None = None,
    inline_spacing: float | str | None = None,
    inline_azimuth: float | str | None = None,
    dimensions: int | str | None = None,
    interval: float | str | None = None,
    time_unit: str | None = None,
    sample_format: str | None = None,
    coordinate_scalar: int | str | None = None,
    coordinate_units: str | None = None,
    header: Sequence[object] | float | str | None = None,
    trace_code: int | str | None = None,
    header_statics: str | None = None,
    allow_truncated: bool = False,
    source_table: Place | None = None,
    receiver_table: Place | None = None,
    sps: Sequence[object] | float | Place | None = None,
    shot_positions: Sequence[object] | float | str | None = None,
    fixed_spread: Sequence[object] | float | str | None = None,
    streamer: Sequence[object] | float | str | None = None,
) -> str:
    """Describe the format, geometry and problems of some files.

    Returns:
        The text that the command prints, one fact a line, with its units.

    Keyword Args:
        cmp_spacing (M): Bin size along a line, or along the inlines.
        inline_spacing (M): 3D: distance between inlines, if it differs.
        inline_azimuth (DEGREES): 3D: direction of the inlines, clockwise from north.
        dimensions (2|3): Treat the input as a line (2) or a volume (3).
        interval (SECONDS): Sample interval, if the headers lack it or disagree.
        time_unit (us|ns|ps): Unit of the headers' interval. With ns or ps (radar), every time given or written is
            in microseconds.
        sample_format (ibm|ieee|int32): Take 4-byte samples to be this, whatever their label.
        coordinate_scalar (N): Use this scalar for all coordinates, and trust them: -100 for centimetres.
        coordinate_units (m|ft|arcsec|degrees|dms): Units of the coordinates.
        header (NAME=BYTE[:TYPE],...): Read header fields at other bytes, such as source_x=181,cdp=25:int32.
        trace_code (N): Keep only traces with this identification code.
        header_statics (uphole|add|subtract|none): Add the uphole times, or add or subtract the statics, of the
            headers or SPS files. By default the uphole times, unless the headers give statics.
        allow_truncated: Use the whole traces of a file that was cut short.
        source_table (FILE): Sources by field record: record, x, and any of y, elevation, polarity, delay,
            first_station.
        receiver_table (FILE): Receivers by channel or station: channel, x, and any of y, elevation, polarity,
            delay.
        sps (FILE,...): SPS source, receiver and relation files. One finds the others if they share its name.
        shot_positions (FIRST:STEP): Nominal sources: x of the first record, and the move for each record number, m.
        fixed_spread (FIRST:STEP): Nominal receivers that stay put: x of the first channel, and the step, m.
        streamer (FIRST:STEP): Nominal receivers that move with the source: the first channel's distance behind it,
            and the step, m.
    """

def precondition(
    inputs: Input,
    output: Place,
    *,
    overwrite: bool = False,
    clean: str | None = None,
    gain_power: float | str | None = None,
    datum: float | str | None = None,
    replacement_velocity: float | str | None = None,
    weathering: float | str | None = None,
    head_waves: str | None = None,
    decon: float | str | None = None,
    decon_gap: float | str | None = None,
    bandpass: Sequence[object] | float | str | None = None,
    cone_mute: Sequence[object] | float | str | None = None,
    whiten: Sequence[object] | float | str | None = None,
    agc: float | str | None = None,
    fan_filter: float | str | None = None,
    top_mute: Profile | Sequence[object] | float | str | None = None,
    time: Sequence[object] | float | str | None = None,
    cmp_spacing: float | str | None = None,
    interval: float | str | None = None,
    time_unit: str | None = None,
    sample_format: str | None = None,
    coordinate_scalar: int | str | None = None,
    coordinate_units: str | None = None,
    header: Sequence[object] | float | str | None = None,
    trace_code: int | str | None = None,
    header_statics: str | None = None,
    allow_truncated: bool = False,
    source_table: Place | None = None,
    receiver_table: Place | None = None,
    sps: Sequence[object] | float | Place | None = None,
    shot_positions: Sequence[object] | float | str | None = None,
    fixed_spread: Sequence[object] | float | str | None = None,
    streamer: Sequence[object] | float | str | None = None,
    byte_order: str | None = None,
) -> None:
    """Apply cleaning, gain, elevation statics, filters and mutes. The traces keep their order and their headers.

    Keyword Args:
        clean (all|none|KIND,...): Defects to mend where found: spikes, stuck, tests, bias, swell, hum, bursts,
            outliers, polarity. By default all; in precondition, none.
        gain_power (POWER): Multiply by time to this power.
        datum (M|floating|none): Measure time from this elevation, or from the smoothed ground (floating: a search's
            default on hills).
        replacement_velocity (M/S): Velocity between the ground and the datum; in a search, v0 or one that fits
            better.
        weathering (auto|M/S|floating|none): Statics of the weathered layer, from the first breaks, with its
            velocity measured (auto) or given. Floating ones keep zero-offset times. By default a search applies
            those that held-out shots support.
        head_waves (subtract|none): Subtract head waves and their reverberations. By default a search does, where
            the first breaks predict them.
        decon (SECONDS): Deconvolve each trace, with an operator of this length.
        decon_gap (SECONDS): The prediction gap of decon; by default none, which spikes.
        bandpass (LOW:HIGH|none): Zero-phase band-pass, Hz. By default a search keeps the reflections' band, if
            noise lies outside it.
        cone_mute (M/S:M/S:S,...|none): Mute the waves that leave the source between two speeds, and so many seconds
            around them. By default a search mutes strong direct and surface waves.
        whiten (LOW:HIGH|none): Level the spectrum in this band, Hz, at every time. By default a search whitens the
            records that it gains, over the band in which disjoint shots agree.
        agc (SECONDS): AGC window; 0 for none. By default a search uses 12 periods if trace amplitudes are
            unbalanced.
        fan_filter (M/S): Remove events, such as ground roll, that cross a shot slower than this.
        top_mute (M:S,...|auto|none): Mute before these offset:time pairs, or through the first breaks (auto: a
            search's default if it finds any).
        time (FIRST:LAST|all): Cut the traces to these times, s. By default a search cuts off the empty end of a
            very long record.
        cmp_spacing (M): Bin size along a line, or along the inlines.
        interval (SECONDS): Sample interval, if the headers lack it or disagree.
        time_unit (us|ns|ps): Unit of the headers' interval. With ns or ps (radar), every time given or written is
            in microseconds.
        sample_format (ibm|ieee|int32): Take 4-byte samples to be this, whatever their label.
        coordinate_scalar (N): Use this scalar for all coordinates, and trust them: -100 for centimetres.
        coordinate_units (m|ft|arcsec|degrees|dms): Units of the coordinates.
        header (NAME=BYTE[:TYPE],...): Read header fields at other bytes, such as source_x=181,cdp=25:int32.
        trace_code (N): Keep only traces with this identification code.
        header_statics (uphole|add|subtract|none): Add the uphole times, or add or subtract the statics, of the
            headers or SPS files. By default the uphole times, unless the headers give statics.
        allow_truncated: Use the whole traces of a file that was cut short.
        source_table (FILE): Sources by field record: record, x, and any of y, elevation, polarity, delay,
            first_station.
        receiver_table (FILE): Receivers by channel or station: channel, x, and any of y, elevation, polarity,
            delay.
        sps (FILE,...): SPS source, receiver and relation files. One finds the others if they share its name.
        shot_positions (FIRST:STEP): Nominal sources: x of the first record, and the move for each record number, m.
        fixed_spread (FIRST:STEP): Nominal receivers that stay put: x of the first channel, and the step, m.
        streamer (FIRST:STEP): Nominal receivers that move with the source: the first channel's distance behind it,
            and the step, m.
        byte_order (big|little): Of an SU output; by default an SU input's.
    """

def stack(
    inputs: Input,
    output: Place,
    *,
    config: Place | None = None,
    overwrite: bool = False,
    cmp_spacing: float | str | None = None,
    inline_spacing: float | str | None = None,
    inline_azimuth: float | str | None = None,
    dimensions: int | str | None = None,
    clean: str | None = None,
    gain_power: float | str | None = None,
    datum: float | str | None = None,
    replacement_velocity: float | str | None = None,
    weathering: float | str | None = None,
    head_waves: str | None = None,
    decon: float | str | None = None,
    decon_gap: float | str | None = None,
    bandpass: Sequence[object] | float | str | None = None,
    cone_mute: Sequence[object] | float | str | None = None,
    whiten: Sequence[object] | float | str | None = None,
    agc: float | str | None = None,
    fan_filter: float | str | None = None,
    top_mute: Profile | Sequence[object] | float | str | None = None,
    time: Sequence[object] | float | str | None = None,
    v0: float | str | None = None,
    velocity: Sequence[object] | float | str | None = None,
    corridor: Sequence[object] | float | str | None = None,
    velocity_guide: Profile | Sequence[object] | float | Place | None = None,
    velocity_tolerance: float | str | None = 0.15,
    strict_velocity: bool = False,
    max_angle: float | str | None = None,
    max_offset: Profile | Sequence[object] | float | str | None = None,
    max_stretch: float | str | None = None,
    frequency: float | str | None = None,
    denoise: bool = False,
    steps: int | str | None = 3,
    node_stride: int | str | None = None,
    first_multiple: float | str | None = None,
    midpoint_aperture: Profile | Sequence[object] | float | str | None = None,
    search_aperture: Profile | Sequence[object] | float | str | None = None,
    adapt: str | None = None,
    operator: Place | None = None,
    cds: bool = False,
    all_angles: bool = False,
    search: str | None = 'joint',
    dips: int | str | None = None,
    regularize: float | str | None = 0.0,
    max_fold: int | str | None = None,
    errors: bool = False,
    interval: float | str | None = None,
    time_unit: str | None = None,
    sample_format: str | None = None,
    coordinate_scalar: int | str | None = None,
    coordinate_units: str | None = None,
    header: Sequence[object] | float | str | None = None,
    trace_code: int | str | None = None,
    header_statics: str | None = None,
    allow_truncated: bool = False,
    source_table: Place | None = None,
    receiver_table: Place | None = None,
    sps: Sequence[object] | float | Place | None = None,
    shot_positions: Sequence[object] | float | str | None = None,
    fixed_spread: Sequence[object] | float | str | None = None,
    streamer: Sequence[object] | float | str | None = None,
    client: object = None,
) -> Run:
    """Find the CRS attributes of a line or a volume, and stack it.

    The run folder holds the stack, the attributes and a report.

    Returns:
        The finished run. Its sections are (*bins, samples) arrays, in the units that :meth:`Run.section` lists.

    Keyword Args:
        cmp_spacing (M): Bin size along a line, or along the inlines.
        inline_spacing (M): 3D: distance between inlines, if it differs.
        inline_azimuth (DEGREES): 3D: direction of the inlines, clockwise from north.
        dimensions (2|3): Treat the input as a line (2) or a volume (3).
        clean (all|none|KIND,...): Defects to mend where found: spikes, stuck, tests, bias, swell, hum, bursts,
            outliers, polarity. By default all; in precondition, none.
        gain_power (POWER): Multiply by time to this power.
        datum (M|floating|none): Measure time from this elevation, or from the smoothed ground (floating: a search's
            default on hills).
        replacement_velocity (M/S): Velocity between the ground and the datum; in a search, v0 or one that fits
            better.
        weathering (auto|M/S|floating|none): Statics of the weathered layer, from the first breaks, with its
            velocity measured (auto) or given. Floating ones keep zero-offset times. By default a search applies
            those that held-out shots support.
        head_waves (subtract|none): Subtract head waves and their reverberations. By default a search does, where
            the first breaks predict them.
        decon (SECONDS): Deconvolve each trace, with an operator of this length.
        decon_gap (SECONDS): The prediction gap of decon; by default none, which spikes.
        bandpass (LOW:HIGH|none): Zero-phase band-pass, Hz. By default a search keeps the reflections' band, if
            noise lies outside it.
        cone_mute (M/S:M/S:S,...|none): Mute the waves that leave the source between two speeds, and so many seconds
            around them. By default a search mutes strong direct and surface waves.
        whiten (LOW:HIGH|none): Level the spectrum in this band, Hz, at every time. By default a search whitens the
            records that it gains, over the band in which disjoint shots agree.
        agc (SECONDS): AGC window; 0 for none. By default a search uses 12 periods if trace amplitudes are
            unbalanced.
        fan_filter (M/S): Remove events, such as ground roll, that cross a shot slower than this.
        top_mute (M:S,...|auto|none): Mute before these offset:time pairs, or through the first breaks (auto: a
            search's default if it finds any).
        time (FIRST:LAST|all): Cut the traces to these times, s. By default a search cuts off the empty end of a
            very long record.
        v0 (M/S): Near-surface velocity; by default that of the direct wave or the shallowest reflections.
        velocity (MIN:MAX): Range of NMO velocity to search; by default a measured corridor.
        corridor (S:MIN:MAX,...): A range of NMO velocity that varies with time, within velocity if that is given.
        velocity_guide (FILE|S:V,...): Search around these velocities instead: a table, VFUNC or sunmo file, or
            CMP:S:V,... if they vary.
        velocity_tolerance (SHARE): How far from the guide to search. By default 0.15.
        strict_velocity: Hold steep events to MAX too, although dip raises their NMO velocity.
        max_angle (DEGREES): Largest emergence angle; by default 60, or 30 in raw records, or more if the
            reflections are steep.
        max_offset (M|S:M,...): Largest full offset, constant or linear between seconds:metres pairs.
        max_stretch (SHARE): Mute where NMO at the least velocity stretches by more; usually 0.7.
        frequency (HZ): Dominant frequency; by default from the spectrum.
        denoise: Remove the noise that the search lines up.
        steps (N): Refinement steps. By default 3.
        node_stride (N): Search every Nth CMP; by default 0.4 half-widths apart, or 0.7 for OCT and in 3D.
        first_multiple (SECONDS|none): When the sea bed's multiples begin. From then on the search avoids them; by
            default, if it finds any.
        midpoint_aperture (M|S:M,...|fresnel): Half-width (a radius in 3D): constant, linear between seconds:metres
            pairs, or the projected Fresnel zone. By default it follows the data, up to about two wavelengths.
        search_aperture (M|S:M,...): Half-width for the search, if it differs. It also bounds a Fresnel aperture.
        adapt (both|midpoint|offset|none): Which apertures of the stack shrink where the data allow; by default
            those that are not typed.
        operator (NAME|FILE.py:NAME): nonhyperbolic, anelliptic, hyperbolic, fourth-order, or your own. By default
            the first, or the second where the offsets need it.
        cds: Tie K_N to K_NIP: the common-diffraction-surface stack.
        all_angles: Sum the CDS stacks of all angles instead of choosing events.
        search (joint|biparametric): Search all three attributes at once, or two and then K_N. By default joint.
        dips (N): The most events at one sample; by default those that the data support, up to three.
        regularize (WEIGHT): Refine neighbouring nodes together, with a smoothness term; try 3.
        max_fold (N): Average traces of like offset in bins that hold more. By default, only where a few hold twice
            full fold.
        errors: Write the standard errors of the angles, NMO velocities and K_N.
        interval (SECONDS): Sample interval, if the headers lack it or disagree.
        time_unit (us|ns|ps): Unit of the headers' interval. With ns or ps (radar), every time given or written is
            in microseconds.
        sample_format (ibm|ieee|int32): Take 4-byte samples to be this, whatever their label.
        coordinate_scalar (N): Use this scalar for all coordinates, and trust them: -100 for centimetres.
        coordinate_units (m|ft|arcsec|degrees|dms): Units of the coordinates.
        header (NAME=BYTE[:TYPE],...): Read header fields at other bytes, such as source_x=181,cdp=25:int32.
        trace_code (N): Keep only traces with this identification code.
        header_statics (uphole|add|subtract|none): Add the uphole times, or add or subtract the statics, of the
            headers or SPS files. By default the uphole times, unless the headers give statics.
        allow_truncated: Use the whole traces of a file that was cut short.
        source_table (FILE): Sources by field record: record, x, and any of y, elevation, polarity, delay,
            first_station.
        receiver_table (FILE): Receivers by channel or station: channel, x, and any of y, elevation, polarity,
            delay.
        sps (FILE,...): SPS source, receiver and relation files. One finds the others if they share its name.
        shot_positions (FIRST:STEP): Nominal sources: x of the first record, and the move for each record number, m.
        fixed_spread (FIRST:STEP): Nominal receivers that stay put: x of the first channel, and the step, m.
        streamer (FIRST:STEP): Nominal receivers that move with the source: the first channel's distance behind it,
            and the step, m.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def restack(
    run: Place,
    output: Place,
    *,
    inputs: Input | None = None,
    overwrite: bool = False,
    smooth: float | str | None = 0.0,
    midpoint_aperture: Profile | Sequence[object] | float | str | None = None,
    max_offset: Profile | Sequence[object] | float | str | None = None,
    adapt: str | None = None,
    operator: Place | None = None,
    client: object = None,
) -> Run:
    """Stack again with a run's attributes, with no new search. They can be smoothed, or used in another aperture.

    Returns:
        The new run. Its sections are (*bins, samples) arrays, in the units that :meth:`Run.section` lists.

    Keyword Args:
        smooth (M): Smooth the attributes along their events over this distance each way.
        midpoint_aperture (M|S:M,...|fresnel): Half-width of the stack.
        max_offset (M|S:M,...): Largest full offset, constant or linear between seconds:metres pairs.
        adapt (both|midpoint|offset|none): Which apertures of the stack shrink where the data allow; by default
            those that are not typed.
        operator (NAME|FILE.py:NAME): The operator, as in stack. One of your own must be named again.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def oct(
    inputs: Input,
    output: Place,
    *,
    config: Place | None = None,
    overwrite: bool = False,
    cmp_spacing: float | str | None = None,
    inline_spacing: float | str | None = None,
    inline_azimuth: float | str | None = None,
    dimensions: int | str | None = None,
    clean: str | None = None,
    gain_power: float | str | None = None,
    datum: float | str | None = None,
    replacement_velocity: float | str | None = None,
    weathering: float | str | None = None,
    head_waves: str | None = None,
    decon: float | str | None = None,
    decon_gap: float | str | None = None,
    bandpass: Sequence[object] | float | str | None = None,
    cone_mute: Sequence[object] | float | str | None = None,
    whiten: Sequence[object] | float | str | None = None,
    agc: float | str | None = None,
    fan_filter: float | str | None = None,
    top_mute: Profile | Sequence[object] | float | str | None = None,
    time: Sequence[object] | float | str | None = None,
    v0: float | str | None = None,
    velocity: Sequence[object] | float | str | None = None,
    corridor: Sequence[object] | float | str | None = None,
    velocity_guide: Profile | Sequence[object] | float | Place | None = None,
    velocity_tolerance: float | str | None = 0.15,
    max_angle: float | str | None = None,
    max_offset: Profile | Sequence[object] | float | str | None = None,
    max_stretch: float | str | None = None,
    frequency: float | str | None = None,
    denoise: bool = False,
    steps: int | str | None = 3,
    node_stride: int | str | None = None,
    first_multiple: float | str | None = None,
    offset: Sequence[object] | float | str | None = ...,
    azimuths: Sequence[object] | float | str | None = None,
    dip_window: int | str | None = 7,
    multipath: float | str | None = None,
    interval: float | str | None = None,
    time_unit: str | None = None,
    sample_format: str | None = None,
    coordinate_scalar: int | str | None = None,
    coordinate_units: str | None = None,
    header: Sequence[object] | float | str | None = None,
    trace_code: int | str | None = None,
    header_statics: str | None = None,
    allow_truncated: bool = False,
    source_table: Place | None = None,
    receiver_table: Place | None = None,
    sps: Sequence[object] | float | Place | None = None,
    shot_positions: Sequence[object] | float | str | None = None,
    fixed_spread: Sequence[object] | float | str | None = None,
    streamer: Sequence[object] | float | str | None = None,
    client: object = None,
) -> Run:
    """Make a common-offset section or volume by OCT stacking.

    It stacks along offset-continuation trajectories, and writes a run folder.

    Returns:
        The finished run. For each offset it has (*bins, samples) sections of the stack, the coherence, the fold, the
        slope in s/m and the velocity in m/s; and in a volume the slope's azimuth, in degrees from north.

    Keyword Args:
        cmp_spacing (M): Bin size along a line, or along the inlines.
        inline_spacing (M): 3D: distance between inlines, if it differs.
        inline_azimuth (DEGREES): 3D: direction of the inlines, clockwise from north.
        dimensions (2|3): Treat the input as a line (2) or a volume (3).
        clean (all|none|KIND,...): Defects to mend where found: spikes, stuck, tests, bias, swell, hum, bursts,
            outliers, polarity. By default all; in precondition, none.
        gain_power (POWER): Multiply by time to this power.
        datum (M|floating|none): Measure time from this elevation, or from the smoothed ground (floating: a search's
            default on hills).
        replacement_velocity (M/S): Velocity between the ground and the datum; in a search, v0 or one that fits
            better.
        weathering (auto|M/S|floating|none): Statics of the weathered layer, from the first breaks, with its
            velocity measured (auto) or given. Floating ones keep zero-offset times. By default a search applies
            those that held-out shots support.
        head_waves (subtract|none): Subtract head waves and their reverberations. By default a search does, where
            the first breaks predict them.
        decon (SECONDS): Deconvolve each trace, with an operator of this length.
        decon_gap (SECONDS): The prediction gap of decon; by default none, which spikes.
        bandpass (LOW:HIGH|none): Zero-phase band-pass, Hz. By default a search keeps the reflections' band, if
            noise lies outside it.
        cone_mute (M/S:M/S:S,...|none): Mute the waves that leave the source between two speeds, and so many seconds
            around them. By default a search mutes strong direct and surface waves.
        whiten (LOW:HIGH|none): Level the spectrum in this band, Hz, at every time. By default a search whitens the
            records that it gains, over the band in which disjoint shots agree.
        agc (SECONDS): AGC window; 0 for none. By default a search uses 12 periods if trace amplitudes are
            unbalanced.
        fan_filter (M/S): Remove events, such as ground roll, that cross a shot slower than this.
        top_mute (M:S,...|auto|none): Mute before these offset:time pairs, or through the first breaks (auto: a
            search's default if it finds any).
        time (FIRST:LAST|all): Cut the traces to these times, s. By default a search cuts off the empty end of a
            very long record.
        v0 (M/S): Near-surface velocity; by default that of the direct wave or the shallowest reflections.
        velocity (MIN:MAX): Range of NMO velocity to search; by default a measured corridor.
        corridor (S:MIN:MAX,...): A range of NMO velocity that varies with time, within velocity if that is given.
        velocity_guide (FILE|S:V,...): Search around these velocities instead: a table, VFUNC or sunmo file, or
            CMP:S:V,... if they vary.
        velocity_tolerance (SHARE): How far from the guide to search. By default 0.15.
        max_angle (DEGREES): Largest emergence angle; by default 60, or 30 in raw records, or more if the
            reflections are steep.
        max_offset (M|S:M,...): Largest full offset, constant or linear between seconds:metres pairs.
        max_stretch (SHARE): Mute where NMO at the least velocity stretches by more; usually 0.7.
        frequency (HZ): Dominant frequency; by default from the spectrum.
        denoise: Remove the noise that the search lines up.
        steps (N): Refinement steps. By default 3.
        node_stride (N): Search every Nth CMP; by default 0.4 half-widths apart, or 0.7 for OCT and in 3D.
        first_multiple (SECONDS|none): When the sea bed's multiples begin. From then on the search avoids them; by
            default, if it finds any.
        offset (M,...|FIRST:LAST:STEP): Full offset of the section, or of several. By default (0.0,).
        azimuths (A,...|FIRST:LAST:STEP): 3D: the offsets' directions from source to receiver, in degrees clockwise
            from north; by default along the inlines, or a narrow-azimuth survey's own.
        dip_window (TRACES): Traces of each common-offset section around the trajectory (each way in 3D), an odd
            number. By default 7.
        multipath (ALPHA): 2D: sum over all slopes, weighted by coherence; try 1.
        interval (SECONDS): Sample interval, if the headers lack it or disagree.
        time_unit (us|ns|ps): Unit of the headers' interval. With ns or ps (radar), every time given or written is
            in microseconds.
        sample_format (ibm|ieee|int32): Take 4-byte samples to be this, whatever their label.
        coordinate_scalar (N): Use this scalar for all coordinates, and trust them: -100 for centimetres.
        coordinate_units (m|ft|arcsec|degrees|dms): Units of the coordinates.
        header (NAME=BYTE[:TYPE],...): Read header fields at other bytes, such as source_x=181,cdp=25:int32.
        trace_code (N): Keep only traces with this identification code.
        header_statics (uphole|add|subtract|none): Add the uphole times, or add or subtract the statics, of the
            headers or SPS files. By default the uphole times, unless the headers give statics.
        allow_truncated: Use the whole traces of a file that was cut short.
        source_table (FILE): Sources by field record: record, x, and any of y, elevation, polarity, delay,
            first_station.
        receiver_table (FILE): Receivers by channel or station: channel, x, and any of y, elevation, polarity,
            delay.
        sps (FILE,...): SPS source, receiver and relation files. One finds the others if they share its name.
        shot_positions (FIRST:STEP): Nominal sources: x of the first record, and the move for each record number, m.
        fixed_spread (FIRST:STEP): Nominal receivers that stay put: x of the first channel, and the step, m.
        streamer (FIRST:STEP): Nominal receivers that move with the source: the first channel's distance behind it,
            and the step, m.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def crp(
    run: Place,
    output: Place,
    *,
    inputs: Input | None = None,
    overwrite: bool = False,
    cmps: Sequence[object] | float | str | None = None,
    byte_order: str | None = None,
    client: object = None,
) -> None:
    """Write the common-reflection-point gathers of an OCT run. They follow its trajectories, with moveout removed.

    Keyword Args:
        cmps (N,...|FIRST:LAST:STEP|all): CMP numbers, which in 3D count the bins from 1, inline by inline; by
            default three.
        byte_order (big|little): Of an SU output; by default an SU input's.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def spread(
    run: Place,
    output: Place,
    *,
    overwrite: bool = False,
    events: str | None = 'reflections',
    midpoint_aperture: Profile | Sequence[object] | float | str | None = None,
    threshold: float | str | None = 0.9,
    derivative: bool = False,
    byte_order: str | None = None,
    client: object = None,
) -> None:
    """Clean a run's stack by spreading.

    Each sample is spread along its own operator, which cancels noise and restores crossings.

    Keyword Args:
        events (reflections|diffractions|both): The whole stack along B, its diffractions along C, or each part
            along its own. By default reflections.
        midpoint_aperture (M|S:M,...|fresnel): Half-width to spread over; by default 1.5 times the run's.
        threshold (WEIGHT): The diffraction weight from which an event is a diffraction. By default 0.9.
        derivative: Spread the diffractions' negative time derivative, as published. It turns their phase.
        byte_order (big|little): Of an SU output; by default an SU input's.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def diffractions(
    run: Place,
    output: Place,
    *,
    inputs: Input | None = None,
    overwrite: bool = False,
    offsets: Sequence[object] | float | str | None = None,
    azimuths: Sequence[object] | float | str | None = None,
    offset_aperture: float | str | None = None,
    midpoint_aperture: Profile | Sequence[object] | float | str | None = None,
    threshold: float | str | None = 0.9,
    keep: str | None = 'diffractions',
    prestack: bool = False,
    operator: Place | None = None,
    byte_order: str | None = None,
    client: object = None,
) -> None:
    """Separate diffractions from reflections. It works on a run's stack, or on its gathers.

    Keyword Args:
        offsets (FIRST:LAST:STEP): Write these offsets at every CMP instead of the input's traces.
        azimuths (A,...|FIRST:LAST:STEP): 3D: the offsets' directions from source to receiver, in degrees clockwise
            from north; by default 0:135:45, or a narrow-azimuth survey's own.
        offset_aperture (M): How far in offset a trace may be from the one being made; by default a fifth of the
            spread, or 0.4 in 3D.
        midpoint_aperture (M|S:M,...): Half-width of the partial stacks; by default the run's.
        threshold (WEIGHT): The diffraction weight from which an event is a diffraction. By default 0.9.
        keep (diffractions|reflections|weight): What to write. By default diffractions.
        prestack: Write gathers, by partial CDS stacking.
        operator (FILE.py:NAME): The run's operator, if it was one of your own.
        byte_order (big|little): Of an SU output; by default an SU input's.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def enhance(
    run: Place,
    output: Place,
    *,
    inputs: Input | None = None,
    overwrite: bool = False,
    offsets: Sequence[object] | float | str | None = None,
    azimuths: Sequence[object] | float | str | None = None,
    offset_aperture: float | str | None = None,
    midpoint_aperture: Profile | Sequence[object] | float | str | None = None,
    operator: Place | None = None,
    byte_order: str | None = None,
    client: object = None,
) -> None:
    """Write cleaner gathers by partial CRS stacking. They are the input's traces, or regular offsets at every CMP.

    Keyword Args:
        offsets (FIRST:LAST:STEP): Write these offsets at every CMP instead of the input's traces.
        azimuths (A,...|FIRST:LAST:STEP): 3D: the offsets' directions from source to receiver, in degrees clockwise
            from north; by default 0:135:45, or a narrow-azimuth survey's own.
        offset_aperture (M): How far in offset a trace may be from the one being made; by default a fifth of the
            spread, or 0.4 in 3D.
        midpoint_aperture (M|S:M,...): Half-width of the partial stacks; by default the run's.
        operator (FILE.py:NAME): The run's operator, if it was one of your own.
        byte_order (big|little): Of an SU output; by default an SU input's.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def avo(
    run: Place,
    output: Place,
    *,
    inputs: Input | None = None,
    overwrite: bool = False,
    max_incidence: float | str | None = None,
    spreading: str | None = None,
    midpoint_aperture: Profile | Sequence[object] | float | str | None = None,
    image_gathers: Place | None = None,
    force: bool = False,
    operator: Place | None = None,
    client: object = None,
) -> None:
    """Fit amplitude against angle, along a CRS run's operators or in an OCT run's CRP gathers.

    The folder holds the intercept and the gradient, their errors, three angle stacks and a report.

    Keyword Args:
        max_incidence (DEGREES): Largest angle of incidence that is fitted; by default 45.
        spreading (correct|none): Correct for geometrical spreading; by default, if the reflections fade with time.
        midpoint_aperture (M|S:M,...): Half-width of the fit in a CRS run; by default 1.5 times the run's.
        image_gathers (FILE): Fit these gathers of `migrate prestack` instead, and so give migrated sections.
        force: Fit the input even if it seems to have had an AGC.
        operator (FILE.py:NAME): The run's operator, if it was one of your own.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def statics(
    run: Place,
    output: Place,
    *,
    inputs: Input | None = None,
    overwrite: bool = False,
    max_shift: float | str | None = None,
    iterations: int | str | None = 3,
    power_steps: int | str | None = 0,
    station_tolerance: float | str | None = None,
    force: bool = False,
    operator: Place | None = None,
    byte_order: str | None = None,
    client: object = None,
) -> None:
    """Find and remove surface-consistent residual statics. It writes the input's traces corrected, and a table.

    It takes a line or a volume. The statics are zero unless they also align traces that they were not fitted to.

    Keyword Args:
        max_shift (SECONDS): Largest shift of a source or a receiver; by default half a period.
        iterations (N): Rounds of correlation, with refined attributes for each. By default 3.
        power_steps (N): Gradient steps on stack power after the last round.
        station_tolerance (M): Positions this close are one station; by default half a bin.
        force: Keep a step even if it does not help traces that it was not fitted to.
        operator (FILE.py:NAME): The run's operator, if it was one of your own.
        byte_order (big|little): Of an SU output; by default an SU input's.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def demultiple(
    run: Place,
    output: Place,
    *,
    inputs: Input | None = None,
    overwrite: bool = False,
    iterations: int | str | None = None,
    force: bool = False,
    byte_order: str | None = None,
    client: object = None,
) -> None:
    """Write the input's traces without their surface multiples.

    The multiples are predicted from the traces themselves, matched to them and subtracted. They are written beside
    the output, in a file whose name ends in -multiples. A line that has none is written unchanged.

    Keyword Args:
        iterations (N): Rounds of prediction; by default 2, or up to 4 for strong multiples.
        force: Subtract the prediction even if the traces hardly resemble it.
        byte_order (big|little): Of an SU output; by default an SU input's.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def tomography(
    run: Place,
    output: Place,
    *,
    overwrite: bool = False,
    inputs: Input | None = None,
    start: Place | None = None,
    wells: Place | None = None,
    smoothing: float | str | None = None,
    iterations: int | str | None = None,
    operator: Place | None = None,
    byte_order: str | None = None,
    client: object = None,
) -> None:
    """Invert a run's attributes for interval velocity in depth. The picks and a report are written beside it.

    Keyword Args:
        start (FILE|V|M:V,...): Interval velocity in depth to start from; by default the trend of the picks.
        wells (FILE): Velocities to hold fixed: rows of CMP, depth and velocity.
        smoothing (WEIGHT): The weight of roughness, such as 1e4; by default from cross-validation.
        iterations (N): The most Gauss-Newton steps; by default 10.
        operator (FILE.py:NAME): The run's operator, if it was one of your own.
        byte_order (big|little): Of an SU output; by default an SU input's.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def migrate(
    run: Place,
    output: Place,
    *,
    overwrite: bool = False,
    inputs: Input | None = None,
    method: str | None = None,
    migration_velocity: Place | None = None,
    migration_aperture: float | str | None = None,
    section: Place | None = None,
    depth: Place | None = None,
    prestack: bool = False,
    gathers: Place | None = None,
    byte_order: str | None = None,
    client: object = None,
) -> None:
    """Migrate a run in time or to depth, after or before stack. In time, the velocities come from its attributes.

    Keyword Args:
        method (apex|kirchhoff): By default kirchhoff.
        migration_velocity (FILE|V|S:V,...): RMS velocity to use instead of the attributes': SEG-Y, a table, VFUNC,
            a sunmo file or numbers.
        migration_aperture (M): How far an event may move.
        section (FILE): Migrate this spread or diffraction-only section of the run instead of its stack.
        depth (FILE|V|M:V,...): Migrate to depth in this interval velocity: SEG-Y as `tomography` writes it, a table
            or depth:velocity pairs.
        prestack: Migrate the run's input, in time or to depth, and write image gathers.
        gathers (FILE): With prestack: migrate these traces as they are, such as `enhance` writes.
        byte_order (big|little): Of an SU output; by default an SU input's.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def flow(
    inputs: Input,
    output: Place,
    *,
    config: Place | None = None,
    skip: Sequence[object] | float | str | None = ...,
    offset_aperture: float | str | None = None,
    depth: bool = False,
    prestack: bool = False,
    cmp_spacing: float | str | None = None,
    inline_spacing: float | str | None = None,
    inline_azimuth: float | str | None = None,
    dimensions: int | str | None = None,
    clean: str | None = None,
    gain_power: float | str | None = None,
    datum: float | str | None = None,
    replacement_velocity: float | str | None = None,
    weathering: float | str | None = None,
    head_waves: str | None = None,
    decon: float | str | None = None,
    decon_gap: float | str | None = None,
    bandpass: Sequence[object] | float | str | None = None,
    cone_mute: Sequence[object] | float | str | None = None,
    whiten: Sequence[object] | float | str | None = None,
    agc: float | str | None = None,
    fan_filter: float | str | None = None,
    top_mute: Profile | Sequence[object] | float | str | None = None,
    time: Sequence[object] | float | str | None = None,
    v0: float | str | None = None,
    velocity: Sequence[object] | float | str | None = None,
    corridor: Sequence[object] | float | str | None = None,
    velocity_guide: Profile | Sequence[object] | float | Place | None = None,
    velocity_tolerance: float | str | None = 0.15,
    strict_velocity: bool = False,
    max_angle: float | str | None = None,
    max_offset: Profile | Sequence[object] | float | str | None = None,
    max_stretch: float | str | None = None,
    frequency: float | str | None = None,
    denoise: bool = False,
    steps: int | str | None = 3,
    node_stride: int | str | None = None,
    first_multiple: float | str | None = None,
    midpoint_aperture: Profile | Sequence[object] | float | str | None = None,
    search_aperture: Profile | Sequence[object] | float | str | None = None,
    adapt: str | None = None,
    operator: Place | None = None,
    cds: bool = False,
    search: str | None = 'joint',
    dips: int | str | None = None,
    regularize: float | str | None = 0.0,
    max_fold: int | str | None = None,
    errors: bool = False,
    max_shift: float | str | None = None,
    iterations: int | str | None = 3,
    power_steps: int | str | None = 0,
    station_tolerance: float | str | None = None,
    force: bool = False,
    method: str | None = None,
    migration_velocity: Place | None = None,
    migration_aperture: float | str | None = None,
    interval: float | str | None = None,
    time_unit: str | None = None,
    sample_format: str | None = None,
    coordinate_scalar: int | str | None = None,
    coordinate_units: str | None = None,
    header: Sequence[object] | float | str | None = None,
    trace_code: int | str | None = None,
    header_statics: str | None = None,
    allow_truncated: bool = False,
    source_table: Place | None = None,
    receiver_table: Place | None = None,
    sps: Sequence[object] | float | Place | None = None,
    shot_positions: Sequence[object] | float | str | None = None,
    fixed_spread: Sequence[object] | float | str | None = None,
    streamer: Sequence[object] | float | str | None = None,
    client: object = None,
) -> None:
    """Do the whole workflow, from shots to a migrated section.

    It preconditions, stacks, subtracts any sea-bed multiples, solves statics, enhances, stacks again, spreads and
    migrates. Each step writes its files, but is built on only if it helps traces that it was not fitted to. A rerun
    redoes what changed.

    Keyword Args:
        skip (STEP,...): Steps to leave out: demultiple, statics, enhance, spread, migrate.
        offset_aperture (M): How far in offset a trace may be from the one being made; by default a fifth of the
            spread, or 0.4 in 3D.
        depth: End with tomography, and depth migration after and before stack.
        prestack: Migrate the traces in time too, and write their image gathers.
        cmp_spacing (M): Bin size along a line, or along the inlines.
        inline_spacing (M): 3D: distance between inlines, if it differs.
        inline_azimuth (DEGREES): 3D: direction of the inlines, clockwise from north.
        dimensions (2|3): Treat the input as a line (2) or a volume (3).
        clean (all|none|KIND,...): Defects to mend where found: spikes, stuck, tests, bias, swell, hum, bursts,
            outliers, polarity. By default all; in precondition, none.
        gain_power (POWER): Multiply by time to this power.
        datum (M|floating|none): Measure time from this elevation, or from the smoothed ground (floating: a search's
            default on hills).
        replacement_velocity (M/S): Velocity between the ground and the datum; in a search, v0 or one that fits
            better.
        weathering (auto|M/S|floating|none): Statics of the weathered layer, from the first breaks, with its
            velocity measured (auto) or given. Floating ones keep zero-offset times. By default a search applies
            those that held-out shots support.
        head_waves (subtract|none): Subtract head waves and their reverberations. By default a search does, where
            the first breaks predict them.
        decon (SECONDS): Deconvolve each trace, with an operator of this length.
        decon_gap (SECONDS): The prediction gap of decon; by default none, which spikes.
        bandpass (LOW:HIGH|none): Zero-phase band-pass, Hz. By default a search keeps the reflections' band, if
            noise lies outside it.
        cone_mute (M/S:M/S:S,...|none): Mute the waves that leave the source between two speeds, and so many seconds
            around them. By default a search mutes strong direct and surface waves.
        whiten (LOW:HIGH|none): Level the spectrum in this band, Hz, at every time. By default a search whitens the
            records that it gains, over the band in which disjoint shots agree.
        agc (SECONDS): AGC window; 0 for none. By default a search uses 12 periods if trace amplitudes are
            unbalanced.
        fan_filter (M/S): Remove events, such as ground roll, that cross a shot slower than this.
        top_mute (M:S,...|auto|none): Mute before these offset:time pairs, or through the first breaks (auto: a
            search's default if it finds any).
        time (FIRST:LAST|all): Cut the traces to these times, s. By default a search cuts off the empty end of a
            very long record.
        v0 (M/S): Near-surface velocity; by default that of the direct wave or the shallowest reflections.
        velocity (MIN:MAX): Range of NMO velocity to search; by default a measured corridor.
        corridor (S:MIN:MAX,...): A range of NMO velocity that varies with time, within velocity if that is given.
        velocity_guide (FILE|S:V,...): Search around these velocities instead: a table, VFUNC or sunmo file, or
            CMP:S:V,... if they vary.
        velocity_tolerance (SHARE): How far from the guide to search. By default 0.15.
        strict_velocity: Hold steep events to MAX too, although dip raises their NMO velocity.
        max_angle (DEGREES): Largest emergence angle; by default 60, or 30 in raw records, or more if the
            reflections are steep.
        max_offset (M|S:M,...): Largest full offset, constant or linear between seconds:metres pairs.
        max_stretch (SHARE): Mute where NMO at the least velocity stretches by more; usually 0.7.
        frequency (HZ): Dominant frequency; by default from the spectrum.
        denoise: Remove the noise that the search lines up.
        steps (N): Refinement steps. By default 3.
        node_stride (N): Search every Nth CMP; by default 0.4 half-widths apart, or 0.7 for OCT and in 3D.
        first_multiple (SECONDS|none): When the sea bed's multiples begin. From then on the search avoids them; by
            default, if it finds any.
        midpoint_aperture (M|S:M,...|fresnel): Half-width (a radius in 3D): constant, linear between seconds:metres
            pairs, or the projected Fresnel zone. By default it follows the data, up to about two wavelengths.
        search_aperture (M|S:M,...): Half-width for the search, if it differs. It also bounds a Fresnel aperture.
        adapt (both|midpoint|offset|none): Which apertures of the stack shrink where the data allow; by default
            those that are not typed.
        operator (NAME|FILE.py:NAME): nonhyperbolic, anelliptic, hyperbolic, fourth-order, or your own. By default
            the first, or the second where the offsets need it.
        cds: Tie K_N to K_NIP: the common-diffraction-surface stack.
        search (joint|biparametric): Search all three attributes at once, or two and then K_N. By default joint.
        dips (N): The most events at one sample; by default those that the data support, up to three.
        regularize (WEIGHT): Refine neighbouring nodes together, with a smoothness term; try 3.
        max_fold (N): Average traces of like offset in bins that hold more. By default, only where a few hold twice
            full fold.
        errors: Write the standard errors of the angles, NMO velocities and K_N.
        max_shift (SECONDS): Largest shift of a source or a receiver; by default half a period.
        iterations (N): Rounds of correlation, with refined attributes for each. By default 3.
        power_steps (N): Gradient steps on stack power after the last round.
        station_tolerance (M): Positions this close are one station; by default half a bin.
        force: Keep a step even if it does not help traces that it was not fitted to.
        method (apex|kirchhoff): By default kirchhoff.
        migration_velocity (FILE|V|S:V,...): RMS velocity to use instead of the attributes': SEG-Y, a table, VFUNC,
            a sunmo file or numbers.
        migration_aperture (M): How far an event may move.
        interval (SECONDS): Sample interval, if the headers lack it or disagree.
        time_unit (us|ns|ps): Unit of the headers' interval. With ns or ps (radar), every time given or written is
            in microseconds.
        sample_format (ibm|ieee|int32): Take 4-byte samples to be this, whatever their label.
        coordinate_scalar (N): Use this scalar for all coordinates, and trust them: -100 for centimetres.
        coordinate_units (m|ft|arcsec|degrees|dms): Units of the coordinates.
        header (NAME=BYTE[:TYPE],...): Read header fields at other bytes, such as source_x=181,cdp=25:int32.
        trace_code (N): Keep only traces with this identification code.
        header_statics (uphole|add|subtract|none): Add the uphole times, or add or subtract the statics, of the
            headers or SPS files. By default the uphole times, unless the headers give statics.
        allow_truncated: Use the whole traces of a file that was cut short.
        source_table (FILE): Sources by field record: record, x, and any of y, elevation, polarity, delay,
            first_station.
        receiver_table (FILE): Receivers by channel or station: channel, x, and any of y, elevation, polarity,
            delay.
        sps (FILE,...): SPS source, receiver and relation files. One finds the others if they share its name.
        shot_positions (FIRST:STEP): Nominal sources: x of the first record, and the move for each record number, m.
        fixed_spread (FIRST:STEP): Nominal receivers that stay put: x of the first channel, and the step, m.
        streamer (FIRST:STEP): Nominal receivers that move with the source: the first channel's distance behind it,
            and the step, m.
        client: A dask.distributed.Client whose workers compute the blocks, or a scheduler's address or file.
    """

def spectrum(
    inputs: Input,
    output: Place,
    *,
    overwrite: bool = False,
    cmps: Sequence[object] | float | str | None = None,
    cmp_spacing: float | str | None = None,
    inline_spacing: float | str | None = None,
    inline_azimuth: float | str | None = None,
    dimensions: int | str | None = None,
    clean: str | None = None,
    gain_power: float | str | None = None,
    datum: float | str | None = None,
    replacement_velocity: float | str | None = None,
    weathering: float | str | None = None,
    head_waves: str | None = None,
    decon: float | str | None = None,
    decon_gap: float | str | None = None,
    bandpass: Sequence[object] | float | str | None = None,
    cone_mute: Sequence[object] | float | str | None = None,
    whiten: Sequence[object] | float | str | None = None,
    agc: float | str | None = None,
    fan_filter: float | str | None = None,
    top_mute: Profile | Sequence[object] | float | str | None = None,
    time: Sequence[object] | float | str | None = None,
    v0: float | str | None = None,
    velocity: Sequence[object] | float | str | None = None,
    corridor: Sequence[object] | float | str | None = None,
    velocity_guide: Profile | Sequence[object] | float | Place | None = None,
    velocity_tolerance: float | str | None = 0.15,
    max_offset: Profile | Sequence[object] | float | str | None = None,
    max_stretch: float | str | None = None,
    frequency: float | str | None = None,
    first_multiple: float | str | None = None,
    interval: float | str | None = None,
    time_unit: str | None = None,
    sample_format: str | None = None,
    coordinate_scalar: int | str | None = None,
    coordinate_units: str | None = None,
    header: Sequence[object] | float | str | None = None,
    trace_code: int | str | None = None,
    header_statics: str | None = None,
    allow_truncated: bool = False,
    source_table: Place | None = None,
    receiver_table: Place | None = None,
    sps: Sequence[object] | float | Place | None = None,
    shot_positions: Sequence[object] | float | str | None = None,
    fixed_spread: Sequence[object] | float | str | None = None,
    streamer: Sequence[object] | float | str | None = None,
) -> dict[str, np.ndarray]:
    """Draw velocity spectra at some CMPs of any gathers. Their arrays are saved beside the picture as .npz.

    Returns:
        The saved arrays by name: "cmp", the (CMPs,) numbers; "velocity", the (velocities,) trials in m/s; "time", the
        (samples,) times in s; and "semblance", of shape (CMPs, velocities, samples), from 0 to 1.

    Keyword Args:
        cmps (N,...|FIRST:LAST:STEP|all): CMP numbers, which in 3D count the bins from 1, inline by inline; by
            default three.
        cmp_spacing (M): Bin size along a line, or along the inlines.
        inline_spacing (M): 3D: distance between inlines, if it differs.
        inline_azimuth (DEGREES): 3D: direction of the inlines, clockwise from north.
        dimensions (2|3): Treat the input as a line (2) or a volume (3).
        clean (all|none|KIND,...): Defects to mend where found: spikes, stuck, tests, bias, swell, hum, bursts,
            outliers, polarity. By default all; in precondition, none.
        gain_power (POWER): Multiply by time to this power.
        datum (M|floating|none): Measure time from this elevation, or from the smoothed ground (floating: a search's
            default on hills).
        replacement_velocity (M/S): Velocity between the ground and the datum; in a search, v0 or one that fits
            better.
        weathering (auto|M/S|floating|none): Statics of the weathered layer, from the first breaks, with its
            velocity measured (auto) or given. Floating ones keep zero-offset times. By default a search applies
            those that held-out shots support.
        head_waves (subtract|none): Subtract head waves and their reverberations. By default a search does, where
            the first breaks predict them.
        decon (SECONDS): Deconvolve each trace, with an operator of this length.
        decon_gap (SECONDS): The prediction gap of decon; by default none, which spikes.
        bandpass (LOW:HIGH|none): Zero-phase band-pass, Hz. By default a search keeps the reflections' band, if
            noise lies outside it.
        cone_mute (M/S:M/S:S,...|none): Mute the waves that leave the source between two speeds, and so many seconds
            around them. By default a search mutes strong direct and surface waves.
        whiten (LOW:HIGH|none): Level the spectrum in this band, Hz, at every time. By default a search whitens the
            records that it gains, over the band in which disjoint shots agree.
        agc (SECONDS): AGC window; 0 for none. By default a search uses 12 periods if trace amplitudes are
            unbalanced.
        fan_filter (M/S): Remove events, such as ground roll, that cross a shot slower than this.
        top_mute (M:S,...|auto|none): Mute before these offset:time pairs, or through the first breaks (auto: a
            search's default if it finds any).
        time (FIRST:LAST|all): Cut the traces to these times, s. By default a search cuts off the empty end of a
            very long record.
        v0 (M/S): Near-surface velocity; by default that of the direct wave or the shallowest reflections.
        velocity (MIN:MAX): Range of NMO velocity to search; by default a measured corridor.
        corridor (S:MIN:MAX,...): A range of NMO velocity that varies with time, within velocity if that is given.
        velocity_guide (FILE|S:V,...): Search around these velocities instead: a table, VFUNC or sunmo file, or
            CMP:S:V,... if they vary.
        velocity_tolerance (SHARE): How far from the guide to search. By default 0.15.
        max_offset (M|S:M,...): Largest full offset, constant or linear between seconds:metres pairs.
        max_stretch (SHARE): Mute where NMO at the least velocity stretches by more; usually 0.7.
        frequency (HZ): Dominant frequency; by default from the spectrum.
        first_multiple (SECONDS|none): When the sea bed's multiples begin. From then on the search avoids them; by
            default, if it finds any.
        interval (SECONDS): Sample interval, if the headers lack it or disagree.
        time_unit (us|ns|ps): Unit of the headers' interval. With ns or ps (radar), every time given or written is
            in microseconds.
        sample_format (ibm|ieee|int32): Take 4-byte samples to be this, whatever their label.
        coordinate_scalar (N): Use this scalar for all coordinates, and trust them: -100 for centimetres.
        coordinate_units (m|ft|arcsec|degrees|dms): Units of the coordinates.
        header (NAME=BYTE[:TYPE],...): Read header fields at other bytes, such as source_x=181,cdp=25:int32.
        trace_code (N): Keep only traces with this identification code.
        header_statics (uphole|add|subtract|none): Add the uphole times, or add or subtract the statics, of the
            headers or SPS files. By default the uphole times, unless the headers give statics.
        allow_truncated: Use the whole traces of a file that was cut short.
        source_table (FILE): Sources by field record: record, x, and any of y, elevation, polarity, delay,
            first_station.
        receiver_table (FILE): Receivers by channel or station: channel, x, and any of y, elevation, polarity,
            delay.
        sps (FILE,...): SPS source, receiver and relation files. One finds the others if they share its name.
        shot_positions (FIRST:STEP): Nominal sources: x of the first record, and the move for each record number, m.
        fixed_spread (FIRST:STEP): Nominal receivers that stay put: x of the first channel, and the step, m.
        streamer (FIRST:STEP): Nominal receivers that move with the source: the first channel's distance behind it,
            and the step, m.
    """

def plot(
    path: Place,
    output: Place | None = None,
    *,
    overwrite: bool = False,
    cmps: Sequence[object] | float | str | None = None,
    cmp_spacing: float | str | None = None,
    inline_spacing: float | str | None = None,
    inline_azimuth: float | str | None = None,
    dimensions: int | str | None = None,
    interval: float | str | None = None,
    time_unit: str | None = None,
    sample_format: str | None = None,
    coordinate_scalar: int | str | None = None,
    coordinate_units: str | None = None,
    header: Sequence[object] | float | str | None = None,
    trace_code: int | str | None = None,
    header_statics: str | None = None,
    allow_truncated: bool = False,
    source_table: Place | None = None,
    receiver_table: Place | None = None,
    sps: Sequence[object] | float | Place | None = None,
    shot_positions: Sequence[object] | float | str | None = None,
    fixed_spread: Sequence[object] | float | str | None = None,
    streamer: Sequence[object] | float | str | None = None,
) -> Path:
    """Draw a run, a section or some gathers.

    By default the PNG goes to the current folder, named after what is drawn.

    Returns:
        The path of the PNG file.

    Keyword Args:
        cmps (N,...|FIRST:LAST:STEP|all): CMP numbers, which in 3D count the bins from 1, inline by inline; by
            default three.
        cmp_spacing (M): Bin size along a line, or along the inlines.
        inline_spacing (M): 3D: distance between inlines, if it differs.
        inline_azimuth (DEGREES): 3D: direction of the inlines, clockwise from north.
        dimensions (2|3): Treat the input as a line (2) or a volume (3).
        interval (SECONDS): Sample interval, if the headers lack it or disagree.
        time_unit (us|ns|ps): Unit of the headers' interval. With ns or ps (radar), every time given or written is
            in microseconds.
        sample_format (ibm|ieee|int32): Take 4-byte samples to be this, whatever their label.
        coordinate_scalar (N): Use this scalar for all coordinates, and trust them: -100 for centimetres.
        coordinate_units (m|ft|arcsec|degrees|dms): Units of the coordinates.
        header (NAME=BYTE[:TYPE],...): Read header fields at other bytes, such as source_x=181,cdp=25:int32.
        trace_code (N): Keep only traces with this identification code.
        header_statics (uphole|add|subtract|none): Add the uphole times, or add or subtract the statics, of the
            headers or SPS files. By default the uphole times, unless the headers give statics.
        allow_truncated: Use the whole traces of a file that was cut short.
        source_table (FILE): Sources by field record: record, x, and any of y, elevation, polarity, delay,
            first_station.
        receiver_table (FILE): Receivers by channel or station: channel, x, and any of y, elevation, polarity,
            delay.
        sps (FILE,...): SPS source, receiver and relation files. One finds the others if they share its name.
        shot_positions (FIRST:STEP): Nominal sources: x of the first record, and the move for each record number, m.
        fixed_spread (FIRST:STEP): Nominal receivers that stay put: x of the first channel, and the step, m.
        streamer (FIRST:STEP): Nominal receivers that move with the source: the first channel's distance behind it,
            and the step, m.
    """

def view(
    paths: Paths,
    *,
    inputs: Input | None = None,
    port: int | str | None = None,
    no_browser: bool = False,
    cmp_spacing: float | str | None = None,
    inline_spacing: float | str | None = None,
    inline_azimuth: float | str | None = None,
    dimensions: int | str | None = None,
    interval: float | str | None = None,
    time_unit: str | None = None,
    sample_format: str | None = None,
    coordinate_scalar: int | str | None = None,
    coordinate_units: str | None = None,
    header: Sequence[object] | float | str | None = None,
    trace_code: int | str | None = None,
    header_statics: str | None = None,
    allow_truncated: bool = False,
    source_table: Place | None = None,
    receiver_table: Place | None = None,
    sps: Sequence[object] | float | Place | None = None,
    shot_positions: Sequence[object] | float | str | None = None,
    fixed_spread: Sequence[object] | float | str | None = None,
    streamer: Sequence[object] | float | str | None = None,
    operator: Place | None = None,
) -> None:
    """Look at runs, flows and seismic files in the browser.

    Flip between their sections, click for the gathers behind an event, and pick velocities. The page is served to this
    machine only, until Ctrl-C.

    Keyword Args:
        port (N): The port of 127.0.0.1 to serve on; by default a free one.
        no_browser: Only print the page's address, as on a remote machine.
        cmp_spacing (M): Bin size along a line, or along the inlines.
        inline_spacing (M): 3D: distance between inlines, if it differs.
        inline_azimuth (DEGREES): 3D: direction of the inlines, clockwise from north.
        dimensions (2|3): Treat the input as a line (2) or a volume (3).
        interval (SECONDS): Sample interval, if the headers lack it or disagree.
        time_unit (us|ns|ps): Unit of the headers' interval. With ns or ps (radar), every time given or written is
            in microseconds.
        sample_format (ibm|ieee|int32): Take 4-byte samples to be this, whatever their label.
        coordinate_scalar (N): Use this scalar for all coordinates, and trust them: -100 for centimetres.
        coordinate_units (m|ft|arcsec|degrees|dms): Units of the coordinates.
        header (NAME=BYTE[:TYPE],...): Read header fields at other bytes, such as source_x=181,cdp=25:int32.
        trace_code (N): Keep only traces with this identification code.
        header_statics (uphole|add|subtract|none): Add the uphole times, or add or subtract the statics, of the
            headers or SPS files. By default the uphole times, unless the headers give statics.
        allow_truncated: Use the whole traces of a file that was cut short.
        source_table (FILE): Sources by field record: record, x, and any of y, elevation, polarity, delay,
            first_station.
        receiver_table (FILE): Receivers by channel or station: channel, x, and any of y, elevation, polarity,
            delay.
        sps (FILE,...): SPS source, receiver and relation files. One finds the others if they share its name.
        shot_positions (FIRST:STEP): Nominal sources: x of the first record, and the move for each record number, m.
        fixed_spread (FIRST:STEP): Nominal receivers that stay put: x of the first channel, and the step, m.
        streamer (FIRST:STEP): Nominal receivers that move with the source: the first channel's distance behind it,
            and the step, m.
        operator (FILE.py:NAME): The run's operator, if it was one of your own.
    """
