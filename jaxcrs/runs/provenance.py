"""What an output was made from, as marks in its text header. The viewer pairs files by these alone."""

import re
from pathlib import Path

from jaxcrs.core.document import Document
from jaxcrs.io.stamps import sha256_of
from jaxcrs.runs.record import digest, identity


def run_mark(record: Document) -> str:
    """The mark of a run's sections, and of all that is made from them."""
    return f"From run {digest(identity(record))}."


def model_mark(path: Path) -> str:
    """The mark of the images that were migrated in the velocity model of this file."""
    return f"In model {sha256_of(path)[:16]}."


def job_mark(fingerprint: str) -> str:
    """The mark of all the files that one command wrote."""
    return f"Fingerprint {fingerprint}."


def marks_in(text: str) -> dict[str, str]:
    """The marks in a text header, under "run", "model" and "job"."""
    kinds = {"run": "From run", "model": "In model", "job": "Fingerprint"}
    return {kind: found[0] for kind, words in kinds.items() if (found := re.search(rf"{words} \w{{16}}\.", text))}
