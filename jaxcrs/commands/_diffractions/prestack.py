"""Gathers of a survey's diffractions, or of its reflections."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxcrs.coherence.stacks import Stack
from jaxcrs.commands._diffractions.separation import Separation
from jaxcrs.commands._diffractions.settings import DiffractionSettings
from jaxcrs.commands._enhance.blocks import PartialBlocks, Stacks
from jaxcrs.core.compiling import Kernel
from jaxcrs.core.gathers import Gathers, Section
from jaxcrs.core.shapes import RealTree
from jaxcrs.methods.diffractions.peel import Found
from jaxcrs.methods.diffractions.search import DiffractionSearch
from jaxcrs.runs.disk_array import DiskArray, scratch_folder
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of, run_operator
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import gathered

Block = tuple[Gathers, dict[str, jax.Array], jax.Array, Found]
"""Traces, the run's sections, and the stack's diffractions as a section and as events."""


def _reflections(block: Block, search: DiffractionSearch, encoding: Encoding, **options: Any) -> tuple[jax.Array, ...]:
    gathers, sections, diffractions, found = block
    parts = Stack(Section(sections["event"], gathers.time, gathers.spacing), sections["coherence"], sections["fold"])
    return search.reflections(gathers, parts, encoding.events(sections), diffractions, found, **options)


def _diffractions(block: tuple[Gathers, Found], search: DiffractionSearch, **options: Any) -> tuple[jax.Array, ...]:
    return search.diffractions(*block, **options)


def separated(run: StoredRun, binned: Binned, settings: DiffractionSettings, title: str) -> Iterator[Stacks]:
    """The partial stacks of the kind of event that ``settings.keep`` names.

    Diffractions are stacked from what the reflections leave of the traces, which is kept in a scratch file.
    """
    with scratch_folder() as folder:
        separation = Separation(run, settings.threshold, folder, keep_events=True)
        search = separation.search

        def kernel(function: Callable[..., RealTree], blocks: PartialBlocks, **more: Any) -> Kernel:
            shared = {"search": search, "wanted": blocks.wanted, "operator": run_operator(run), "region": blocks.region}
            return Kernel.of(function, fuse_sums=True, many_steps=True, **shared, **more)

        def beside(bins: np.ndarray) -> tuple[RealTree, ...]:
            sections = run.read_events(bins, "coherence", "fold", "event")
            return sections, gathered(separation.section, bins), separation.found_at(bins)

        def reflections(settings: DiffractionSettings, title: str) -> Iterator[Stacks]:
            blocks = PartialBlocks(run, binned, settings, search.stride)
            return blocks.stacks(kernel(_reflections, blocks, encoding=encoding_of(run)), beside, title)

        if settings.keep == "reflections":
            yield from reflections(settings, title)
            return
        rest = DiskArray.zeros(folder / "rest.npy", (len(binned.survey), run.time.count))
        for _, traces, _, slots in reflections(replace(settings, offsets=None), "Gathers of reflections"):
            rest[slots[slots >= 0]] = binned.survey.traces[slots[slots >= 0]] - traces[slots >= 0]
        blocks = PartialBlocks(
            run, replace(binned, survey=replace(binned.survey, traces=rest)), settings, search.stride
        )
        yield from blocks.stacks(kernel(_diffractions, blocks), lambda bins: (separation.found_at(bins),), title)
