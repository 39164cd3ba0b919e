"""Each trace's field record and channel numbers, by which geometry from outside the headers is matched to it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.segy.tracefile import TraceFile

BY_HEADER, BY_NAME, BY_ORDER = "the headers", "the files' names", "their order"
BY_POINT = "their source point numbers"


@dataclass(frozen=True)
class Records:
    """The ways in which a survey's records can be numbered, and its channels.

    Attributes:
        numberings: each trace's record number, by where the numbers come from. The most trusted is first.
        point: each trace's source point number, or zero where there is none.
        channel: each trace's channel number.
        station: each trace's receiver station, or zero where the recorder gives none.
        file: each trace's file, as an index into ``names``.
        names: the files' names.
    """

    numberings: dict[str, np.ndarray]
    point: np.ndarray
    channel: np.ndarray
    station: np.ndarray
    file: np.ndarray
    names: list[str]

    @property
    def record(self) -> np.ndarray:
        """Each trace's record number, by the most trusted numbering."""
        return next(iter(self.numberings.values()))

    def matching(self, listed: np.ndarray, source: str, notes: list[str], *, points: bool = False) -> np.ndarray:
        """Each trace's number in the numbering that ``source`` has ``listed``, which may be of source ``points``.

        A list may omit records, or hold more, so a less trusted numbering is taken only if it fits better both ways.
        """
        numberings = self.numberings | ({BY_POINT: self.point} if points and np.ptp(self.point) else {})
        found = {origin: np.isin(numbers, listed).sum() for origin, numbers in numberings.items()}
        used = {origin: np.isin(listed, numbers).sum() for origin, numbers in numberings.items()}
        origin = next(iter(found))
        for other in found:
            if found[other] > found[origin] and used[other] > used[origin]:
                origin = other
        if not found[origin]:
            raise InputError(
                f"{source} lists records {span(listed)}, and the input has records {span(self.record)}, by "
                f"{next(iter(found))}. Use the input's numbers, or name the files in a column headed file."
            )
        numbers = numberings[origin]
        if origin != BY_HEADER:
            notes.append(f"Records were numbered {span(numbers)} by {origin}, to match {source}.")
        elif BY_NAME in found and found[BY_NAME] and (self.numberings[BY_NAME] != numbers).any():
            notes.append(
                f"The records' numbers in the headers ({span(numbers)}) were matched to {source}, not those in the "
                "files' names. To go by the names, list them in a column headed file."
            )
        return numbers


def span(numbers: np.ndarray) -> str:
    """The range of some numbers, in words."""
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"


def listing(numbers: np.ndarray) -> str:
    """Some numbers as a short list of ranges."""
    numbers = np.unique(numbers)
    runs = [span(run) for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if len(run)]
    return ", ".join(runs[:5]) + " and more" * (len(runs) > 5)


def rows_of(listed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The first place in ``listed`` of each ``wanted`` key, or -1."""
    keys, first = np.unique(listed, return_index=True)
    at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[at] == wanted, first[at], -1)


def _numbers_in(names: list[str]) -> list[int] | None:
    """A different number from each file's name, if they have that: the last of their numbers that tells them apart."""
    stems = [re.sub(r"\.[A-Za-z]\w*$", "", name) for name in names]
    found = [[int(digits[-9:]) for digits in re.findall(r"[0-9]+", stem)] for stem in stems]
    for place in range(1, min(map(len, found)) + 1):
        if len({numbers[-place] for numbers in found}) == len(names):
            return [numbers[-place] for numbers in found]
    return None


def _ranks(group: np.ndarray) -> np.ndarray:
    """Each trace's place among those of its group, from 1."""
    order = np.argsort(group, kind="stable")
    ranks = np.empty(len(group), np.int64)
    ranks[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order]) + 1
    return ranks


def number_records(files: list[TraceFile], columns: Mapping[str, np.ndarray]) -> Records:
    """Number the records and channels from the headers, or failing that from the files' names and the traces' order."""
    counts, names = [file.layout.traces for file in files], [file.path.name for file in files]
    file, channel = np.repeat(np.arange(len(files)), counts), columns["channel"].astype(np.int64)
    shot = (
        columns["shot"] if np.ptp(columns["shot"]) or not np.ptp(columns["source_point"]) else columns["source_point"]
    )
    shot, same_file = shot.astype(np.int64), np.diff(file) == 0
    restarts = (channel[1:] == channel[0]) & (channel[:-1] != channel[0])
    if not np.ptp(channel) and not np.ptp(shot):  # nothing is numbered, so only a source that moves shows a new record
        restarts = (np.diff(columns["source_x"]) != 0) | (np.diff(columns["source_y"]) != 0)
    one_record_a_file = not (same_file & ((np.diff(shot) != 0) | restarts)).any()
    numberings = {}
    if len(np.unique(shot)) == len(files) and shot.any() if one_record_a_file else np.ptp(shot):
        numberings[BY_HEADER] = shot
    if one_record_a_file and (named := _numbers_in(names)):
        numberings[BY_NAME] = np.repeat(named, counts)
    if not numberings:
        numberings[BY_ORDER] = np.cumsum([True, *(~same_file | restarts)])
    record = next(iter(numberings.values()))
    # Channel numbers that never repeat, in a survey of several records, count the traces and not the channels.
    counted = np.ptp(record) and len(np.unique(channel)) == len(channel)
    channel = _ranks(record) if counted or not np.ptp(channel) else channel
    return Records(numberings, columns["source_point"].astype(np.int64), channel, columns["station"], file, names)
