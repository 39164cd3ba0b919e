"""What the viewer was given: the sections of runs, flows, folders and files, and how they belong together."""

import os
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.seg2.blocks import is_seg2
from jaxcrs.io.sources import SEISMIC_SUFFIXES, Paths, as_list, open_files
from jaxcrs.plots.viewer.arrangement import IN_FILE_ORDER, LABELS, Arrangement
from jaxcrs.plots.viewer.files import description, open_shown
from jaxcrs.plots.viewer.sections import DEPTH, RADAR_TIME, TIME, Shown, checked_index
from jaxcrs.plots.viewer.sources import Recorded, Source, Stacked
from jaxcrs.runs.folder import FLOW_RECORD, RECORD
from jaxcrs.runs.record import read_record
from jaxcrs.runs.section_titles import MEANINGS, meaning
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.survey import Survey

IMAGE_GATHERS = "-gathers.sgy"  # how the name of an image's gathers ends
UNMASKED = ("coherence", "reliability", "fold", "weight")  # these mean something in noise too


def _coherent(run: StoredRun, suffix: str, traces: np.ndarray, first: int, stop: int) -> np.ndarray:
    return run.coherent(*(run.file(name + suffix).window(traces, first, stop) for name in ("coherence", "fold")))


def _in_order(folder: Path) -> list[Path]:
    """A folder's entries by name, with shot2 before shot10. Those of a flow are in the order of its steps."""
    steps = list(read_record(folder / FLOW_RECORD).get("steps", {})) if (folder / FLOW_RECORD).is_file() else []

    def rank(entry: Path) -> tuple[int, str]:
        padded = re.sub(r"\d+", lambda number: number[0].zfill(12), entry.name)
        return steps.index(entry.name) if entry.name in steps else len(steps), padded

    return sorted((entry for entry in folder.iterdir() if not entry.name.startswith(".")), key=rank)


def _fingerprint(shown: Shown) -> str | None:
    found = re.search(r"Fingerprint (\w+)", description(shown.file))
    return found and found[1]


class Catalogue:
    """The sections that can be shown, and the sources of the gathers behind them. Only a few headers are read.

    Args:
        paths: runs, flows, other folders and files.
        reading: how to read the files that jaxcrs did not write.
        binning: how to bin those that are prestack.
        inputs: where the runs' input is now, if it has moved.
    """

    def __init__(
        self, paths: Paths, reading: Reading, binning: BinningOptions, inputs: Paths | Survey | None = None
    ) -> None:
        self.reading, self.binning, self.inputs = reading, binning, inputs
        self.sections: list[Shown] = []
        self.sources: list[Source] = []
        self.notes: list[str] = []
        self.paths = list(dict.fromkeys(map(Path, as_list(paths))))
        for path in self.paths:
            before = len(self.sections)
            if path.is_dir():
                self._add_folder(path)
                if len(self.sections) == before:
                    raise InputError(" ".join([f"The folder {path} holds no run and no seismic file.", *self.notes]))
            else:
                (file,) = open_files(str(path), reading, self.notes)
                self._add_records(
                    [self._add_file(file.path, str(path.parent) * bool(path.parent.name), path.name)], str(path)
                )
        if not self.sections:
            raise InputError("Nothing was given to view. Name a run, a flow or a seismic file.")
        self._link()

    def section(self, number: int) -> Shown:
        """The section that the page knows by this number."""
        return self.sections[checked_index(number, len(self.sections))]

    def source(self, number: int) -> Source:
        """The source of gathers that the page knows by this number."""
        return self.sources[checked_index(number, len(self.sources))]

    def _add_run(self, folder: Path) -> None:
        run, stack = StoredRun.open(folder), len(self.sections)
        labels = [LABELS[name] for name in (("inline", "crossline") if run.record["grid"]["axes"] else ("cdp",))]
        grid = Arrangement(
            {label: range(*axis) for label, axis in zip(labels, run.record["grid"]["numbers"], strict=True)}
        )
        for name in run.names:
            base, dash, rest = name.partition("-")
            if base not in MEANINGS or not re.fullmatch(r"[\w.+-]+", name):
                continue
            title, unit, style = meaning(name)
            title = {"stack": f"{run.kind.upper()} stack", "cmp": "CMP stack"}.get(name, title)
            down = RADAR_TIME if run.frame.radar else TIME
            shown = Shown(run.file(name), grid, run.time, down, name, title, unit, style, str(folder))
            shown.main = base in ("stack", "cmp")
            shown.links = {"source": len(self.sources)} | ({"scale": stack} if style == "amplitude" else {})
            if style != "amplitude" and base not in UNMASKED and f"coherence{dash}{rest}" in run.names:
                shown.coherent = partial(_coherent, run, dash + rest)
            self.sections.append(shown)
        self.sources.append(Stacked(run, self.inputs))
        self.notes += [f"{folder}: {warning}" for warning in run.warnings]

    def _add_file(self, path: Path, group: str, title: str) -> Shown:
        for shown in self.sections:
            if shown.file.path.samefile(path):
                return shown
        shown = open_shown(path, self.reading, self.notes)
        shown.group, shown.title = group, title
        for name in MEANINGS if " run. Values: " in (said := description(shown.file)) else ():
            if re.search(rf"Values: {re.escape(MEANINGS[name].title)}[,.]", said):
                _, shown.unit, shown.style = MEANINGS[name]
        self.sections.append(shown)
        # A prestack image and its gathers are one product, which its fingerprint confirms.
        beside = path.with_name(path.stem + IMAGE_GATHERS)
        if beside.is_file():
            gathers = open_shown(beside, self.reading, [])
            if _fingerprint(shown) and _fingerprint(shown) == _fingerprint(gathers):
                gathers = self._add_file(beside, group, title.removesuffix(path.name) + beside.name)
                gathers.main = False
                shown.links["imageGathers"] = gathers.links["imageGathers"] = self.sections.index(gathers)
        return shown

    def _add_records(self, files: list[Shown], title: str) -> None:
        """Make one survey of those files whose traces are in time, and are not shown as sections."""
        records = [one for one in files if IN_FILE_ORDER in one.arrangement.axes and one.down != DEPTH]
        if records := [one for one in records if not {"source", "imageGathers"} & one.links.keys()]:
            first = 0
            for shown in records:
                shown.links |= {"source": len(self.sources), "firstTrace": first}
                first += shown.file.layout.traces
            self.sources.append(Recorded(title, [one.file for one in records], records[0].samples.end, self.binning))

    def _add_folder(self, folder: Path, *, nested: bool = False) -> None:
        """Add a run's sections, and then the files and runs in the folder. One that cannot be read gives a note."""
        if (folder / RECORD).exists():
            self._add_run(folder)
        files, own = [], {shown.file.path for shown in self.sections}
        for entry in _in_order(folder):
            try:
                if (entry / RECORD).is_file() and not nested:
                    self._add_folder(entry, nested=True)
                elif (
                    entry.is_file()
                    and entry not in own
                    and (entry.suffix.lower() in SEISMIC_SUFFIXES or is_seg2(entry))
                ):
                    files.append(self._add_file(entry, str(folder), entry.name))
            except InputError as error:
                self.notes.append(f"{entry} is not shown. {error}")
        # A field survey is often a folder of records, but each file that jaxcrs wrote is a whole survey.
        self._add_records([shown for shown in files if not description(shown.file)], str(folder))
        for shown in files:
            self._add_records([shown], str(shown.file.path))
            if (folder / FLOW_RECORD).exists():
                shown.main &= IN_FILE_ORDER not in shown.arrangement.axes and shown.name != "migrated-velocity.sgy"

    def _link(self) -> None:
        """Give each section in time the nearest run on the same bins, and each one in depth the nearest gathers."""
        runs = [(k, one) for k, one in enumerate(self.sections) if "scale" in one.links]
        gathers = [(k, one.gathers.axes) for k, one in enumerate(self.sections) if one.gathers and one.down == DEPTH]
        for number, shown in enumerate(self.sections):
            axes = shown.arrangement.axes
            if "imageGathers" in shown.links:
                continue
            if shown.down == DEPTH:
                fitting = [k for k, own in gathers if own.keys() == axes.keys() or k == number]
                if fitting:
                    shown.links["imageGathers"] = min(fitting, key=lambda k: (k < number, abs(k - number)))
            elif "source" not in shown.links and (fitting := [k for k, run in runs if run.arrangement.axes == axes]):
                nearest = min(fitting, key=lambda k: (k > number, abs(k - number)))
                shown.links["source"] = self.sections[nearest].links["source"]

    def describe(self) -> dict[str, Any]:
        """All that the page needs to know before it asks for samples."""

        def entry(number: int, shown: Shown) -> dict[str, Any]:
            words = {name: getattr(shown, name) for name in ("name", "title", "unit", "style", "group", "main")}
            # Nothing in another program's file says for certain whether its samples are in time or in depth.
            unsure = not description(shown.file) and IN_FILE_ORDER not in shown.arrangement.axes
            return {"id": number, "axes": shown.axes, "mayBeDepth": unsure, "scale": number, **words, **shown.links}

        return {
            "title": ", ".join(Path(os.path.abspath(path)).name for path in self.paths),
            "sections": [entry(*item) for item in enumerate(self.sections)],
            "sources": [source.title for source in self.sources],
            "notes": self.notes,
        }
