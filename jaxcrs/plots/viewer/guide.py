"""Saving picked velocities as a guide, and taking them up again."""

import itertools
import logging
from pathlib import Path

import numpy as np

from jaxcrs.core.document import Document
from jaxcrs.errors import InputError
from jaxcrs.io.atomic import atomic
from jaxcrs.io.stamps import State, forget, sha256_of, state_of
from jaxcrs.io.tables.velocities import Record, open_velocities
from jaxcrs.io.tables.velocity_cards import format_vfunc
from jaxcrs.survey.frame import Frame

log = logging.getLogger("jaxcrs")


class PickedVelocities:
    """The picks on one survey, as VFUNC cards at ``path``. ``end`` is the time of the survey's last sample.

    A page replaces only the file that it loaded or last saved, and only if the viewer wrote that file and nobody has
    changed it since. Otherwise the picks go to the next free name, such as picks-2.vfunc.
    """

    def __init__(self, path: Path, end: float, radar: bool) -> None:
        self.path, self.record = path, Record(end, 0.0, Frame(radar=radar))

    def _names(self) -> tuple[Path | None, Path]:
        """The last of the numbered files that exists, and the first name that is free."""
        last, name, numbers = None, self.path, itertools.count(2)
        while state_of(name) is not State.MISSING:
            last, name = name, self.path.with_stem(f"{self.path.stem}-{next(numbers)}")
        return last, name

    def load(self) -> Document:
        """The latest picks as (time, velocity) pairs by CMP number, the version of their file, and a message."""
        if (path := self._names()[0]) is None:
            return {"functions": {}, "version": None, "message": ""}
        try:
            functions = open_velocities(path).functions(self.record)[0]
        except (InputError, OSError) as error:
            return {"functions": {}, "version": None, "message": f"{path} was not loaded, and stays as it is. {error}"}
        pairs = {cmp: list(zip(one.times, one.values, strict=True)) for cmp, one in functions.items()}
        return {"functions": pairs, "version": sha256_of(path), "message": f"Loaded {path}."}

    def save(self, functions: dict[str, list[list[float]]], version: str | None, record: Record) -> Document:
        """Write picks that were made on top of the file of this ``version``. Returns the new version, and a message."""
        picks = {int(cmp): np.array(sorted(pairs), float) for cmp, pairs in functions.items() if pairs}
        if not all(pairs.shape[1:] == (2,) and np.isfinite(pairs).all() for pairs in picks.values()):
            raise InputError("Each pick must be a time and a velocity.")
        last, free = self._names()
        path = last if last and state_of(last) is State.INTACT and sha256_of(last) == version else free
        if not picks and path != last:
            raise InputError("There are no picks to save. Click in the spectrum to make one.")
        if not picks:
            path.unlink()
            forget(path)
            return {"version": None, "message": f"No picks are left, so {path} was deleted."}
        cards = {cmp: (pairs[:, 0], pairs[:, 1]) for cmp, pairs in sorted(picks.items())}
        with atomic(path) as temporary:
            temporary.write_text(format_vfunc(cards, "Picked NMO velocity", record.frame), encoding="utf-8")
            try:
                open_velocities(temporary).functions(record)
            except InputError as error:
                raise InputError(f"Nothing was saved. {str(error).replace(str(temporary), path.name)}") from None
        message = f"Saved {path}. Stack with --velocity-guide {path}"
        if last and path != last:
            message = f"{last} holds work that is not this page's, and stays as it is. {message}"
        log.info("%s", message)
        return {"version": sha256_of(path), "message": message}
