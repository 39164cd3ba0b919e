"""Small SEG-2 files, written byte by byte without the package."""

import struct

import numpy as np

KINDS = {1: "i2", 2: "i4", 4: "f4", 5: "f8"}


def _strings(keywords, order, terminator):
    texts = [f"{key} {value}".encode("latin-1") + terminator for key, value in keywords.items() if value is not None]
    block = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts) + bytes(2)
    return block + bytes(-len(block) % 4)


def _packed(samples, order):
    """Format 3: four 4-bit exponents in one word, and then four one's-complement mantissas."""
    groups = np.pad(samples, (0, -len(samples) % 4)).reshape(-1, 4)
    exponents = np.maximum(np.frexp(groups)[1] - 15, 0)
    mantissas = np.trunc(groups / 2.0**exponents).astype(int)
    words = np.column_stack([(exponents << np.arange(0, 16, 4)).sum(1), mantissas - (mantissas < 0)])
    return (words & 0xFFFF).astype(order + "u2").tobytes()


def write(path, data, *, order="<", format=4, terminator=b"\0", file=None, **keywords):
    """Write a record. A trace keyword has one value for all the traces, or a list or array of one for each."""
    blocks = []
    for k, samples in enumerate(data):
        own = {"CHANNEL_NUMBER": k + 1, "SAMPLE_INTERVAL": 0.00025} | keywords
        own = {key: value[k] if isinstance(value, list | np.ndarray) else value for key, value in own.items()}
        strings = _strings(own, order, terminator)
        body = _packed(samples, order) if format == 3 else samples.astype(order + KINDS[format]).tobytes()
        fixed = struct.pack(order + "2H2IB19x", 0x4422, 32 + len(strings), len(body), len(samples), format)
        blocks.append(fixed + strings + body)
    strings = _strings({"UNITS": "METERS"} | (file or {}), order, terminator)
    fixed = struct.pack(
        order + "4HB2sB2s18x", 0x3A55, 1, 4 * len(data), len(data), len(terminator), terminator, 1, b"\n"
    )
    pointers = 32 + 4 * len(data) + len(strings) + np.cumsum([0, *map(len, blocks[:-1])])
    path.write_bytes(fixed + pointers.astype(order + "u4").tobytes() + strings + b"".join(blocks))
    return path
