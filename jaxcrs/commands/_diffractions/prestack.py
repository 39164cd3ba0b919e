"""Gathers of a survey's diffractions, or of its reflections."""

from collections.abc import Iterator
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
from jaxcrs.runs.disk_array import scratch_folder
from jaxcrs.runs.encoding import Encoding
from jaxcrs.runs.reopening import encoding_of, run_operator
from jaxcrs.runs.stored import StoredRun
from jaxcrs.survey.binned import Binned
from jaxcrs.survey.survey import gathered

Block = tuple[Gathers, dict[str, jax.Array], jax.Array, Found]
"""Traces, the run's sections, and the stack's diffractions as a section and as events."""


def _separated(block: Block, search: DiffractionSearch, encoding: Encoding, **options: Any) -> tuple[jax.Array, ...]:
    gathers, sections, diffractions, found = block
    parts = Stack(Section(sections["event"], gathers.time, gathers.spacing), sections["coherence"], sections["fold"])
    return search.gathers(gathers, parts, encoding.events(sections), diffractions, found, **options)


def separated(run: StoredRun, binned: Binned, settings: DiffractionSettings, title: str) -> Iterator[Stacks]:
    """The partial stacks of the kind of event that ``settings.keep`` names."""
    with scratch_folder() as folder:
        separation = Separation(run, settings.threshold, folder, keep_events=True)
        blocks = PartialBlocks(run, binned, settings, 1 + (settings.keep == "diffractions"), separation.search.stride)

        def beside(bins: np.ndarray) -> tuple[RealTree, ...]:
            sections = run.read_events(bins, "coherence", "fold", "event")
            return sections, gathered(separation.section, bins), separation.found_at(bins)

        kernel = Kernel.of(
            _separated, search=separation.search, encoding=encoding_of(run), wanted=blocks.wanted,
            operator=run_operator(run), keep=settings.keep, region=blocks.region, fuse_sums=True, many_steps=True,
        )  # fmt: skip
        yield from blocks.stacks(kernel, beside, title)
