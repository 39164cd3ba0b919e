"""Cutting a grid into blocks."""

import math

import numpy as np
import pytest

from jaxcrs import InputError
from jaxcrs.core.device import device_memory
from jaxcrs.runs.blocks.room import blocks_covering
from jaxcrs.survey.grid import Grid
from jaxcrs.survey.tiling import ON_CPU


def grid(*shape):
    return Grid((25.0,) * len(shape), np.zeros(shape, complex), tuple(map(range, shape)), (1, 1j)[: 2 * len(shape) - 2])


def test_every_bin_is_in_one_block_that_fits_the_limit(rng):
    for _ in range(50):
        shape, size, stride = rng.integers(1, 150, rng.integers(1, 3)), 10 ** rng.uniform(4, 6.5), rng.integers(1, 6)
        tiling = blocks_covering(grid(*shape), rng.uniform(0, 200), size, stride=int(stride))
        bins = np.concatenate([tiling.own(tile).ravel() for tile in tiling.tiles])
        assert np.array_equal(np.sort(bins[bins >= 0]), np.arange(shape.prod()))
        assert math.prod(tiling.padded) * size <= ON_CPU.limit and not any(n % stride for n in tiling.size)


def test_a_volume_of_long_traces_takes_more_memory_rather_than_repeat_most_of_its_columns():
    size = 2.7e6  # fold 60 and 1,500 samples
    tiling = blocks_covering(grid(1000, 1000), 100, size, stride=3)
    assert math.prod((n / 3 + 1) / (n / 3) for n in tiling.size) < 1.4
    assert math.prod(blocks_covering(grid(1000), 100, 10 * size, stride=3).padded) * 10 * size <= ON_CPU.comfortable


def test_a_block_that_cannot_fit_is_refused_with_advice():
    with pytest.raises(InputError, match=r"One block would need about .* GB.* Narrow it\."):
        blocks_covering(grid(1000, 1000), 1000, 2.7e6, advice="Narrow it.")


def test_blocks_are_sized_to_the_device(monkeypatch):
    def size(memory, **options):
        monkeypatch.setenv("JAXCRS_DEVICE_MEMORY", memory)
        tiling = blocks_covering(grid(20_000), 125, 2e6, stride=4, largest=104, **options)
        assert not memory or tiling.padded[0] * 2e6 <= 0.2 * device_memory()
        return tiling.size[0]

    monkeypatch.setattr("jaxcrs.runs.blocks.executor.usable_memory", lambda: 256e9)
    assert size("500MB") < size("") == 104 and size("60GB") == 3 * 104 and size("60GB") == size("63GB")
    assert size("60GB", grows=False) == 104
