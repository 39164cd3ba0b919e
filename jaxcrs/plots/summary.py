"""What a report opens with: what was measured and what was typed, what was left out, and how far to trust the stack."""

from collections.abc import Iterator

from jaxcrs.coherence.significance import RELIABLE
from jaxcrs.core.axes import Profile
from jaxcrs.inspection.settings import SearchSettings
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import Survey

JUDGED_BINS = 300
SOUND, WEAK = 0.7, 0.3  # shares of the energy that must be reliable for a stack to be called sound, or more than weak
AT_A_TIME = 0.1  # a time has reflections if this share of the bins is reliable there


def _span(*profiles: Profile) -> str:
    low, high = min(one.smallest for one in profiles), max(one.largest for one in profiles)
    return f"{low:,.5g}" if low == high else f"{low:,.5g} to {high:,.5g}"


def _decisions(settings: SearchSettings) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each decision in words, with the names of the settings that give it."""
    yield f"a near-surface velocity of {settings.v0:,.5g} m/s", ("v0",)
    yield f"NMO velocities of {_span(*settings.velocity_limits())} m/s", ("velocity", "corridor", "velocity_guide")
    yield f"emergence angles up to {settings.max_angle:g} degrees", ("max_angle",)
    yield f"a dominant frequency of {settings.frequency:g} Hz", ("frequency",)
    if isinstance(width := getattr(settings, "midpoint_aperture", None), Profile):
        yield f"a midpoint half-width of at most {_span(width)} m", ("midpoint_aperture",)
    if settings.max_offset:
        yield f"offsets up to {_span(settings.max_offset)} m", ("max_offset",)
    for name, what in (("bandpass", "a band-pass"), ("whiten", "whitening")):
        if isinstance(band := getattr(settings, name), tuple):
            yield f"{what} from {band[0]:g} to {band[1]:g} Hz", (name,)
    if settings.agc:
        yield f"an AGC of {settings.agc:g} s", ("agc",)
    if (datum := settings.used_datum) is not None:
        yield "a floating datum" if datum == "floating" else f"a datum at {datum:g} m", ("datum",)
    if settings.multiples_begin:
        yield f"multiples from {settings.multiples_begin:g} s on", ("first_multiple",)


def origins(settings: SearchSettings, typed: SearchSettings | None) -> dict[str, str]:
    """The main settings under the headings "Measured" and "Typed". With none ``typed``, they are an earlier run's."""
    found: dict[str, list[str]] = {}
    for words, names in _decisions(settings):
        given = typed and any(getattr(typed, name) is not None for name in names)
        found.setdefault("Typed" if given else "Measured" if typed else "As before", []).append(words)
    return {heading: f"{'; '.join(found[heading])}." for heading in sorted(found)}


def left_out(survey: Survey, settings: SearchSettings) -> str:
    """Which of a preconditioned survey's traces were stacked, and what was taken out of them."""
    kept = int(survey.live.sum())
    mended = [f"{len(index):,} for {kind}" for kind, index in (survey.edited or {}).items()]
    removed = {
        "the first breaks": settings.top_mute not in (None, "none"),
        "direct or surface waves": bool(settings.cones or settings.fan_filter),
        "head waves": settings.head_waves == "subtract",
    }
    return " ".join(
        [
            f"all {kept:,} traces." if kept == len(survey) else f"{kept:,} of {len(survey):,} traces.",
            *[f"Mended or dropped: {', '.join(mended)}."] * bool(mended),
            *[f"Taken out: {', '.join(name for name in removed if removed[name])}."] * any(removed.values()),
        ]
    )


def trust(run: StoredRun) -> str:
    """How much of a run's stack is reliable, or for a run with no measure of that, coherent."""
    bins, measured = run.grid.some_bins(JUDGED_BINS), "reliability" in run.names
    stack, coherence, fold = (run.file(name + run.suffix)[bins] for name in ("stack", "coherence", "fold"))
    good, energy = (
        run.reliability(bins) > RELIABLE if measured else run.coherent(coherence, fold),
        stack.astype(float) ** 2,
    )
    share, times = (energy * good).sum() / (energy.sum() or 1), run.time.values[good.mean(0) > AT_A_TIME]
    word = "sound" if share > SOUND else "partly reliable" if share > WEAK else "mostly noise"
    test = "on which disjoint sets of shots agree" if measured else "that are more coherent than noise"
    span = f"They lie from {times[0]:.2g} to {times[-1]:.2g} s." if len(times) else "None of them is continuous."
    caution = " Read the warnings first." if run.warnings else ""
    return f"the stack is {word}: {share:.0%} of its energy is in events {test}. {span}{caution}"


def summary(run: StoredRun, binned: Binned, settings: SearchSettings, typed: SearchSettings | None) -> dict[str, str]:
    """All of the above, by heading."""
    kept = left_out(binned.survey, settings)
    return {"Result": trust(run), "Input": binned.describe(), **origins(settings, typed), "Kept": kept}
