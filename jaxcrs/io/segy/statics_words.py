"""The header words that say how a trace's time zero differs from the shot's: applying them, or else naming them."""

from collections.abc import Mapping

import numpy as np

from jaxcrs.io.geometry.records import span

ENDS = ("source", "receiver")
MOST = 0.5  # share of the record: a longer static or lag is a vendor's own value


def _range(seconds: np.ndarray) -> str:
    return f"{span(np.round(1e3 * seconds, 2))} ms"


def header_statics(
    times: Mapping[str, np.ndarray], live: np.ndarray, choice: str | None, notes: list[str], warnings: list[str]
) -> tuple[np.ndarray | None, str | None]:
    """The (traces, 2) source and receiver statics to add, s, and the ``--header-statics`` that they amount to.

    ``times`` holds the time words in seconds. Traces whose total static is not zero have had theirs.
    """
    pending = live & (not times["total_static"][live].any())
    uphole, supplied = (
        np.column_stack([times[f"{end}_{kind}"] for end in ENDS]) * pending[:, None] for kind in ("uphole", "static")
    )
    if choice is None and supplied.any():
        warnings.append(
            f"The headers or SPS files give statics of {_range(supplied.sum(1)[live])} that have not been applied, and "
            "programs differ on their sign. Give --header-statics add if a positive one moves a trace later, subtract "
            "if earlier, or none."
        )
    elif choice in ("add", "subtract") and supplied.any():
        supplied *= 1 if choice == "add" else -1
        notes.append(f"Supplied statics of {_range(supplied.sum(1)[live])} were applied.")
        return supplied, choice
    elif choice in (None, "uphole") and uphole.any():
        notes.append(
            f"Uphole times of {_range(uphole.sum(1)[live])} were added, which puts buried shots on the surface. "
            "--header-statics none leaves them out."
        )
        return uphole, "uphole"
    return None, None


def time_words(
    columns: Mapping[str, np.ndarray], unit: np.ndarray, supplied: Mapping[str, np.ndarray], duration: float
) -> dict[str, np.ndarray]:
    """Each trace's time words in seconds, from headers that count in ``unit`` s. Any ``supplied`` ones replace them."""
    names = [f"{end}_{kind}" for end in ENDS for kind in ("uphole", "static")] + ["lag_a", "lag_b"]
    times = {name: supplied.get(name, columns[name] * unit) for name in names}
    believable = {name: values * (np.abs(values).max() < MOST * duration) for name, values in times.items()}
    return believable | {"total_static": columns["total_static"]}


def unapplied(
    columns: Mapping[str, np.ndarray], times: Mapping[str, np.ndarray], live: np.ndarray, uncorrelated: bool
) -> list[str]:
    """Warnings of the words that change what the samples mean, and that jaxcrs cannot act on."""
    warnings = [
        f"The headers give a lag time {name[-1].upper()} of {_range(times[name][live])} (trace byte {byte}), which "
        "was not applied. If the delay does not allow for it, time zero is not the shot: give the true time of the "
        "first sample in the delay column of --source-table."
        for name, byte in (("lag_a", 105), ("lag_b", 107))
        if times[name][live].any() and not np.allclose(times[name][live], -times["delay"][live])
    ]
    said = columns["correlated"][live]
    swept = uncorrelated or (columns["sweep_length"][live] > 0).all()
    if swept and ((said == 1).all() or (uncorrelated and not (said == 2).any())):
        warnings.append(
            "The headers say that these are vibroseis records that have not been correlated with their sweep (trace "
            "byte 125, or byte 3249). If so, the stack means nothing: correlate them first."
        )
    return warnings
