"""What the products of a run have in common: checks before any work, a section written in blocks, and a picture."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxcrs.errors import InputError
from jaxcrs.io.atomic import STANDARD_OUTPUT, check_outputs
from jaxcrs.io.layout import detect
from jaxcrs.io.tracefile import TraceFile
from jaxcrs.io.writer import writing
from jaxcrs.nouns.options import Options, flag_name
from jaxcrs.pipeline.devices import Kernel, map_blocks
from jaxcrs.pipeline.folder import digest
from jaxcrs.pipeline.run import Run
from jaxcrs.pipeline.runner import identity
from jaxcrs.pipeline.tiling import Tile, Tiling
from jaxcrs.pipeline.views import save, section_panels, strongest_level
from jaxcrs.plot.panels import Curves, Panel, before_and_after, preload

log = logging.getLogger("jaxcrs")


def require(
    run: Run,
    product: str,
    *,
    kind: str = "crs",
    offsets: bool = False,
    line: bool = False,
    free_curvature: bool = False,
) -> None:
    """Refuse a product that the run cannot support, with the reason."""
    if run.kind != kind:
        raise InputError(
            f"{product} needs a run of `jaxcrs {'stack' if kind == 'crs' else kind}`, "
            f"and {run.folder} is {'an OCT' if kind == 'crs' else 'a CRS'} run."
        )
    if offsets and run._measured["stacked"]:
        raise InputError(
            f"{product} needs velocities or offsets, "
            f"and {run.folder} was made from a stacked section. Stack the prestack data."
        )
    if line and run._grid.volume:
        raise InputError(f"{product} works on 2D lines only, and {run.folder} is a 3D volume.")
    if free_curvature and run._settings.cds:
        raise InputError(
            f"{product} compares K_N with K_NIP, and {run.folder} ties them together. Stack again without --cds."
        )


class Product:
    """An output file of a run, checked before any work is done.

    A file that the same run and settings made earlier may be written again, since nothing is lost by that.

    Args:
        run: what it is made from.
        output: the file.
        title: what its values are.
        settings: what it was made with.
        overwrite: replace any other file of that name.
        beside: the endings of other files that are written beside it, besides the picture.
        sources: other files that it is made from.
    """

    def __init__(
        self,
        run: Run,
        output: Path,
        title: str,
        settings: Options,
        overwrite: bool,
        beside: Sequence[str] = (),
        sources: Iterable[Path] = (),
    ) -> None:
        self.run = run
        self.output = output
        self.title = title
        sources = [path for path in sources if path.is_file()]
        if output.suffix.lower() in (".png", ".csv", ".vfunc"):
            raise InputError(f"{output} would hold traces. Name it .sgy or .su; the picture is written beside it.")
        stamps = [(path.stat().st_size, path.stat().st_mtime_ns) for path in sources]
        mark = f"Fingerprint {digest([identity(run._record), title, settings.plain(), stamps])}."
        given = (f"{flag_name(name)} {value}" for name, value in settings.plain().items() if value not in (None, False))
        self.description = f"Values: {title}.\n{mark}\n{' '.join(given)[:1500]}"
        with suppress(InputError, OSError):
            overwrite = overwrite or (output.is_file() and mark in detect(output).text)
        others = [path for ending in (".png", *beside) if (path := self.beside(ending))]
        check_outputs([output, *others], [*run._paths(), *sources], overwrite=overwrite)
        preload()

    def beside(self, ending: str) -> Path | None:
        """The name of a file that goes with the output; None if that is standard output."""
        return None if self.output == STANDARD_OUTPUT else self.output.with_name(self.output.stem + ending)

    def draw(self, panels: Sequence[Panel | Curves], columns: int = 3) -> None:
        """Save the picture that goes with the output."""
        if picture := self.beside(".png"):
            save(panels, picture, columns)
            log.info("Wrote %s and %s", self.output, picture)

    def write_section(
        self,
        kernel: Kernel,
        tiling: Tiling,
        load: Callable[[Tile], Any],
        before: TraceFile | None = None,
        style: str = "amplitude",
    ) -> None:
        """Write the section that a kernel gives block by block, and draw it beside ``before``: by default the stack."""
        run, stack = self.run, self.run._file("stack")
        with writing(self.output, run.time, run._frame, self.description) as writer:
            for tile, samples in map_blocks(kernel, load, tiling.tiles, self.title):
                bins = tiling.own(tile)
                writer.write(bins[bins >= 0], stack.headers(bins[bins >= 0]), np.asarray(samples)[bins >= 0])
        if self.output != STANDARD_OUTPUT:
            level = strongest_level(stack, run._grid)
            views = (
                section_panels(title, file, run._grid, run.time, level)
                for title, file in (("Before", before or stack), (self.title, TraceFile(self.output)))
            )
            self.draw([panel for old, new in zip(*views, strict=True) for panel in before_and_after(old, new, style)])
