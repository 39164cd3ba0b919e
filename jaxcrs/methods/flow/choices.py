"""Which steps a flow keeps, and why."""

import logging
from collections.abc import Iterable, Sequence

from jaxcrs.core.verdict import Verdict

log = logging.getLogger("jaxcrs")
TITLES = {"statics": "residual statics", "enhance": "enhancement and the second stack", "spread": "spreading"}


class Choices:
    """The steps to ``skip``, which are not done, and those that are dropped: done, but not built on.

    A step is dropped if it does not help, unless ``force`` keeps it.
    """

    def __init__(self, skip: Iterable[str], force: bool) -> None:
        self.skipped, self.dropped, self.force, self.notes = set(skip), set[str](), force, list[str]()

    def does(self, step: str) -> bool:
        """Whether a step writes its files."""
        return step not in self.skipped

    def keeps(self, step: str) -> bool:
        """Whether the later steps build on this one."""
        return self.does(step) and step not in self.dropped

    def titled(self, step: str, title: str) -> str:
        """The title of a step's section in the report."""
        return title if self.keeps(step) else f"{title} (dropped)"

    def judge(self, step: str, figures: Sequence[float]) -> None:
        """Keep or drop a step by the figures of its verdict, and say so."""
        if not self.keeps(step):
            return
        verdict = Verdict(*figures)
        if verdict.helps or self.force:
            self.notes.append(f"Kept {TITLES[step]}{'' if verdict.helps else ' by --force'}: {verdict}.")
        else:
            self.dropped.add(step)
            self.notes.append(
                f"Dropped {TITLES[step]}: {verdict}. "
                "Its files are written, but no later step uses them. --force keeps every step."
            )
        log.info("%s", self.notes[-1])
