"""What the viewer was given: the sections of runs, flows, folders and files, and how they belong together."""

import os
import re
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.io.options import Reading
from jaxcrs.io.seg2.blocks import is_seg2
from jaxcrs.io.sources import SEISMIC_SUFFIXES, Paths, as_list, open_files
from jaxcrs.plots.viewer.arrangement import IN_FILE_ORDER, LABELS, Arrangement
from jaxcrs.plots.viewer.files import description, open_shown
from jaxcrs.plots.viewer.ground import Grounds
from jaxcrs.plots.viewer.importing import import_jax
from jaxcrs.plots.viewer.sections import DEPTH, RADAR_TIME, TIME, Shown, checked_index
from jaxcrs.plots.viewer.sources import Recorded, Source, Stacked
from jaxcrs.runs.folder import FLOW_RECORD, RECORD
from jaxcrs.runs.provenance import model_mark, run_mark
from jaxcrs.runs.record import digest, read_record
from jaxcrs.runs.section_titles import MEANINGS, OWN, meaning
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binning import BinningOptions
from jaxcrs.survey.survey import Survey

IMAGE_GATHERS = "-gathers.sgy"  # how the name of an image's gathers ends
UNMASKED = ("coherence", "reliability", "fold", "weight")  # these mean something in noise too


def _coherent(run: StoredRun, suffix: str, traces: np.ndarray, first: int, stop: int) -> np.ndarray:
    import_jax()
    return run.coherent(*(run.file(name + suffix).window(traces, first, stop) for name in ("coherence", "fold")))


def _steps_of(folder: Path) -> Document:
    """The steps of the flow in a folder, if it holds one."""
    return dict(read_record(folder / FLOW_RECORD).get("steps", {})) if (folder / FLOW_RECORD).is_file() else {}


def _in_order(folder: Path) -> list[Path]:
    """A folder's entries by name, with shot2 before shot10. Those of a flow are in the order of its steps."""
    steps = list(_steps_of(folder))

    def rank(entry: Path) -> tuple[int, str]:
        padded = re.sub(r"\d+", lambda number: number[0].zfill(12), entry.name)
        return steps.index(entry.name) if entry.name in steps else len(steps), padded

    return sorted((entry for entry in folder.iterdir() if not entry.name.startswith(".")), key=rank)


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
        self._grounds, self._runs = Grounds(), dict[str, int]()  # each run's source, by its mark
        for path in self.paths:
            before = len(self.sections)
            if path.is_dir():
                self._add_folder(path)
                if len(self.sections) == before:
                    raise InputError(" ".join([f"The folder {path} holds no run and no seismic file.", *self.notes]))
            else:
                (file,) = open_files(str(path), reading, self.notes)
                group = self._short(path.parent) * (len(self.paths) > 1)
                self._add_records([self._add_file(file.path, group, path.name)], path.name)
        if not self.sections:
            raise InputError("Nothing was given to view. Name a run, a flow or a seismic file.")
        self._link()

    def section(self, number: int) -> Shown:
        """The section that the page knows by this number."""
        return self.sections[checked_index(number, len(self.sections))]

    def source(self, number: int) -> Source:
        """The source of gathers that the page knows by this number."""
        return self.sources[checked_index(number, len(self.sources))]

    def _short(self, path: Path) -> str:
        """A path from the folder that holds all those that were given."""
        above = os.path.commonpath([Path(os.path.abspath(one)).parent for one in self.paths])
        return os.path.relpath(path, above) if os.path.abspath(path) != above else ""

    def _add_run(self, folder: Path) -> None:
        run, stack = StoredRun.open(folder), len(self.sections)
        labels = [LABELS[name] for name in (("inline", "crossline") if run.record["grid"]["axes"] else ("cdp",))]
        grid = Arrangement(
            {label: range(*axis) for label, axis in zip(labels, run.record["grid"]["numbers"], strict=True)}
        )
        placing, group = self._grounds.place(run.file(run.names[0]), grid), self._short(folder)
        for name in run.names:
            base, dash, rest = name.partition("-")
            if not (base in MEANINGS or base.startswith(OWN)) or not re.fullmatch(r"[\w.+-]+", name):
                continue
            title, unit, style = meaning(name)
            title = {"stack": f"{run.kind.upper()} stack", "cmp": "CMP stack"}.get(name, title)
            down = RADAR_TIME if run.frame.radar else TIME
            shown = Shown(run.file(name), grid, run.time, down, name, title, unit, style, group, placing=placing)
            shown.main = base in ("stack", "cmp")
            shown.links = {"source": len(self.sources)} | ({"scale": stack} if style == "amplitude" else {})
            if style != "amplitude" and base not in UNMASKED and f"coherence{dash}{rest}" in run.names:
                shown.coherent = partial(_coherent, run, dash + rest)
            self.sections.append(shown)
        self._runs.setdefault(run_mark(run.record), len(self.sources))
        self.sources.append(Stacked(group, run, self.inputs, stack))
        self.notes += [f"{folder}: {warning}" for warning in run.warnings]

    def _add_file(self, path: Path, group: str, title: str) -> Shown:
        for shown in self.sections:
            if shown.file.path.samefile(path):
                return shown
        shown = open_shown(path, self.reading, self.notes)
        shown.group, shown.title = group, title
        if IN_FILE_ORDER not in shown.arrangement.axes:
            shown.placing = self._grounds.place(shown.file, shown.arrangement)
        self.sections.append(shown)
        # A prestack image and its gathers are one product, which their marks confirm.
        beside = path.with_name(path.stem + IMAGE_GATHERS)
        if beside.is_file():
            gathers = open_shown(beside, self.reading, [])
            if "job" in shown.marks and shown.marks["job"] == gathers.marks.get("job"):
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
        first = len(self.sections)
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
                    files.append(self._add_file(entry, self._short(folder), entry.name))
            except InputError as error:
                self.notes.append(f"{entry} is not shown. {error}")
        # A field survey is often a folder of records, but each file that jaxcrs wrote is a whole survey.
        self._add_records([shown for shown in files if not description(shown.file)], self._short(folder))
        for shown in files:
            self._add_records([shown], self._short(shown.file.path))
        if steps := _steps_of(folder):
            self._as_flow(steps, files, first)

    def _as_flow(self, steps: Document, files: list[Shown], first: int) -> None:
        """Mark what a flow dropped, and give its sections, from number ``first`` on, the scale of its first stack."""
        dropped = {name for step in steps.values() if step.get("dropped") for name in step["files"]}
        for shown in files:
            shown.main &= IN_FILE_ORDER not in shown.arrangement.axes and not shown.name.endswith("-velocity.sgy")
            shown.title += " (dropped)" * (shown.name in dropped)
        stacks = [
            (number, one)
            for number, one in enumerate(self.sections[first:], first)
            if one.style == "amplitude" and IN_FILE_ORDER not in one.arrangement.axes
        ]
        for _, shown in stacks:
            shown.links["scale"] = stacks[0][0]

    def _link(self) -> None:
        """Pair each section in time with the run that made it, and each one in depth with the gathers of its model."""
        gathers = {
            (one.marks["model"], one.marks.get("run")): number
            for number, one in enumerate(self.sections)
            if one.gathers and "model" in one.marks
        }
        for shown in self.sections:
            run = shown.marks.get("run", "")
            if {"source", "imageGathers"} & shown.links.keys():
                continue
            if shown.down != DEPTH and run in self._runs:
                shown.links["source"] = self._runs[run]
            elif shown.down == DEPTH and gathers:
                model = shown.marks.get("model") or (model_mark(shown.file.path) if shown.unit == "m/s" else "")
                if (model, run) in gathers:
                    shown.links["imageGathers"] = gathers[model, run]

    @cached_property
    def fingerprint(self) -> str:
        """What tells these files from any others, so that a page which was opened on those is not answered."""
        return digest([[str(one.file.path.resolve()), one.file.stamp] for one in self.sections])

    def describe(self) -> Document:
        """All that the page needs to know before it asks for samples."""

        def entry(number: int, shown: Shown) -> Document:
            words = {name: getattr(shown, name) for name in ("name", "title", "unit", "style", "group", "main")}
            # Nothing in another program's file says for certain whether its samples are in time or in depth.
            unsure = not description(shown.file) and IN_FILE_ORDER not in shown.arrangement.axes
            return {"id": number, "axes": shown.axes, "mayBeDepth": unsure, "scale": number, **words, **shown.links}

        return {
            "title": ", ".join(Path(os.path.abspath(path)).name for path in self.paths),
            "fingerprint": self.fingerprint,
            "sections": [entry(*item) for item in enumerate(self.sections)],
            "sources": [{"title": source.title, "stack": source.stack} for source in self.sources],
            "notes": self.notes,
        }
