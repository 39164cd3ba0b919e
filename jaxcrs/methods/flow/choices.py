"""Which steps a flow keeps, and why."""

import logging
from collections.abc import Iterable, Sequence

from jaxcrs.core.verdict import Verdict

log = logging.getLogger("jaxcrs")
TITLES = {"statics": "residual statics", "enhance": "enhancement and the second stack", "spread": "spreading"}


class Choices:
    """The steps that are left out: those to ``skip``, and those that do not help, unless ``force`` keeps them."""

    def __init__(self, skip: Iterable[str], force: bool) -> None:
        self.left_out, self.force, self.notes = set(skip), force, list[str]()

    def keeps(self, step: str) -> bool:
        """Whether a step is still in the flow."""
        return step not in self.left_out

    def judge(self, step: str, figures: Sequence[float]) -> None:
        """Keep or drop a step by the figures of its verdict, and say so."""
        if not self.keeps(step):
            return
        verdict = Verdict(*figures)
        if verdict.helps or self.force:
            self.notes.append(f"Kept {TITLES[step]}{'' if verdict.helps else ' by --force'}: {verdict}.")
        else:
            self.left_out.add(step)
            self.notes.append(f"Dropped {TITLES[step]}: {verdict}. --force keeps every step.")
        log.info("%s", self.notes[-1])
