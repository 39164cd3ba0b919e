"""Writing a product, a file made from a finished run: checking the output, writing it in blocks, and drawing it."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np

from jaxcrs._version import __version__
from jaxcrs.core.options import Options
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import STANDARD_OUTPUT, check_outputs, remove_partials
from jaxcrs.io.disk_space import free_bytes, require_room, traces_bytes
from jaxcrs.io.segy.su_output import chosen_order
from jaxcrs.io.segy.tracefile import TraceFile
from jaxcrs.io.segy.writer import writing
from jaxcrs.io.stamps import Origin, State, make_stamps_folder, origin_of, state_of
from jaxcrs.plots.panels import Curves, Panel, before_and_after
from jaxcrs.plots.views import save, section_panels, strongest_level
from jaxcrs.runs.blocks import resuming
from jaxcrs.runs.blocks.memory import FLOAT_BYTES
from jaxcrs.runs.blocks.resuming import map_blocks
from jaxcrs.runs.disk_array import scratch_folder
from jaxcrs.runs.folder import are_whole
from jaxcrs.runs.provenance import job_mark, run_mark
from jaxcrs.runs.record import digest, identity
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.tiling import Load, Tiling, Work

log = logging.getLogger("jaxcrs")
LINE_FLOATS, VOLUME_FLOATS = 30, 60  # empirical allowances: floats that a kernel holds per sample and event


class Product:
    """An output file of a run, checked before any work is done.

    If the same run and settings made it earlier, and its files are whole, it is ``up_to_date`` and is left alone.
    Within a :func:`resumable` function its blocks are saved, and a job that was killed goes on from them.

    Args:
        run: what it is made from.
        output: the file.
        title: what its values are.
        settings: what it was made with.
        overwrite: make it again, in place of an earlier output of that name.
        beside: the name endings, such as ".csv", of files that are written with it in addition to the picture.
            One that begins with "/" is a whole name, in the same folder.
        sources: other files that it is made from.
        traces: how many traces it writes, in all its files; by default one for each bin. They must fit on the disk.
    """

    def __init__(
        self,
        run: StoredRun,
        output: Path,
        title: str,
        settings: Options,
        overwrite: bool,
        beside: Sequence[str] = (),
        sources: Iterable[Path] = (),
        traces: int | None = None,
    ) -> None:
        self.run = run
        self.output = output
        self.title = title
        sources = [
            one for path in sources for one in (sorted(path.iterdir()) if path.is_dir() else [path]) if one.is_file()
        ]
        if output.suffix.lower() in (".png", ".csv", ".vfunc"):
            raise InputError(f"{output} would hold traces. Name it .sgy or .su; the picture is written beside it.")
        edited = [one for one in (run.folder / f"{name}.sgy" for name in run.names) if state_of(one) is State.EDITED]
        stamps = [(path.stat().st_size, path.stat().st_mtime_ns) for path in (*sources, *edited)]
        job = digest([__version__, identity(run.record), title, settings.plain(), stamps, chosen_order()])
        given = (f"{flag} {text}".strip() for flag, text in settings.typed().items())
        self.description = f"Values: {title}.\n{job_mark(job)} {run_mark(run.record)}\n{' '.join(given)[:1500]}"
        files = [output, *(path for ending in (".png", *beside) if (path := self.beside(ending)))]
        size = traces_bytes(run.grid.size if traces is None else traces, run.time.count)
        self._saved = saved = resuming.ProductBlocks(output, job, size)

        same_job = all(origin_of(path) == Origin(output.name, job) for path in files)
        self.up_to_date = not overwrite and same_job and are_whole(files)
        if self.up_to_date:
            log.info("%s is up to date.", output)
        else:
            check_outputs(files, [*run.paths, *[output] * run.is_input(output), *sources], overwrite=overwrite, job=job)
            if output != STANDARD_OUTPUT:
                remove_partials(output)
                saved.remove(own=free_bytes(output) < size)
            require_room(output, size)
        if output != STANDARD_OUTPUT:
            resuming.begin(saved)

    @property
    def bytes_per_bin(self) -> float:
        """About how much memory one bin of the run's sections takes while a kernel works on it."""
        floats = VOLUME_FLOATS if self.run.grid.volume else LINE_FLOATS
        return FLOAT_BYTES * floats * self.run.events * self.run.time.count

    def beside(self, ending: str) -> Path | None:
        """The name of a file that goes with the output; None if that is standard output."""
        name = ending[1:] if ending.startswith("/") else self.output.stem + ending
        return None if self.output == STANDARD_OUTPUT else self.output.with_name(name)

    def scratch(self) -> AbstractContextManager[Path]:
        """A folder that every worker sees. Like the saved blocks, it outlasts a kill, and goes when the job ends."""
        if self.output == STANDARD_OUTPUT:
            return scratch_folder()
        make_stamps_folder(self.output)
        (folder := self._saved.folder / self._saved.job / "scratch").mkdir(parents=True, exist_ok=True)
        return nullcontext(folder)

    def draw(self, panels: Sequence[Panel | Curves], columns: int = 3) -> None:
        """Save the picture that goes with the output."""
        if picture := self.beside(".png"):
            save(panels, picture, columns)
            log.info("Wrote %s and %s", self.output, picture)

    def write_section(
        self,
        kernel: Work,
        tiling: Tiling,
        load: Load,
        before: TraceFile | None = None,
        style: str = "amplitude",
    ) -> None:
        """Write the section that a kernel gives block by block, and draw it beside ``before``: by default the stack."""
        run, stack = self.run, self.run.file("stack")
        labelled = before or stack
        su_input = labelled.layout.order if labelled.layout.kind == "SU" else None

        blocks = map_blocks(kernel, load, tiling, self.title)
        with writing(self.output, run.time, run.frame, self.description, su_input=su_input) as writer:
            for tile, samples in blocks:
                bins = tiling.own(tile)
                writer.write(bins[bins >= 0], labelled.headers(bins[bins >= 0]), np.asarray(samples)[bins >= 0])
        if self.output != STANDARD_OUTPUT:
            level = strongest_level(stack, run.grid)
            old = section_panels("Before", before or stack, run.grid, run.time, level)
            new = section_panels(self.title, TraceFile(self.output), run.grid, run.time, level)
            self.draw([panel for pair in zip(old, new, strict=True) for panel in before_and_after(*pair, style)])
