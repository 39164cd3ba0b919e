"""Checking that a run folder is whole, and emptying it of the run while the user's own files stay."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.io.stamps import State, state_of
from jaxcrs.runs.folder import RECORD, adopt, are_whole, entries, other_entries, remove, remove_blocks
from jaxcrs.runs.record import read_record, write_record
from jaxcrs.runs.stored import StoredRun


def is_whole_run(folder: Path) -> bool:
    """Whether a folder holds a finished run, with no file missing or cut short."""
    try:
        run = StoredRun.open(folder)
        for name in run.names:
            if state_of(folder / f"{name}.sgy") in (State.UNSTAMPED, State.FOREIGN):
                run.file(name)  # with no stamp to compare it with, it must at least have the run's shape
    except InputError:
        return False
    return are_whole(entries(folder, run.record["files"]))


def clear_run(folder: Path, record: Document, inputs: Sequence[Path]) -> None:
    """Delete the blocks and the files of the run that ``record`` describes, and mark it unfinished."""
    adopt(folder / RECORD, record.get("files", []))
    write_record(folder / RECORD, record | {"complete": False})
    remove_blocks(folder)
    remove(folder, record.get("files", []), inputs)


def remove_run(folder: Path, inputs: Sequence[Path]) -> None:
    """Delete a run folder. If it holds files of the user's, they stay, with the record of an unfinished run."""
    if (folder / RECORD).is_file():
        clear_run(folder, read_record(folder / RECORD), inputs)
        if other_entries(folder) == [RECORD] and not folder.is_symlink():
            shutil.rmtree(folder)
