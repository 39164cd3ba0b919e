"""Which steps a flow keeps, and why."""

import logging
from collections.abc import Iterable, Sequence

from jaxcrs.core.verdict import Verdict

log = logging.getLogger("jaxcrs")
FORCE = "--force keeps every step."
TITLES = {"statics": "residual statics", "enhance": "enhancement and the second stack", "spread": "spreading"}


class Choices:
    """The steps to ``skip``, and those that are dropped once they have been tried.

    A step is dropped if it does not help, unless ``force`` keeps it.
    """

    def __init__(self, skip: Iterable[str], force: bool) -> None:
        self.skipped, self.dropped, self.force, self.notes = set(skip), set[str](), force, dict[str, str]()

    def does(self, step: str) -> bool:
        """Whether a step is tried."""
        return step not in self.skipped

    def keeps(self, step: str) -> bool:
        """Whether a step is done, and the later ones build on it."""
        return self.does(step) and step not in self.dropped

    def say(self, heading: str, reason: str) -> None:
        """Log a choice, and keep it in the ``notes`` for the report."""
        self.notes[heading] = reason
        log.info("%s: %s", heading, reason)

    def judge(self, step: str, figures: Sequence[float]) -> None:
        """Keep or drop a step by the figures of its verdict, and say so."""
        if not self.keeps(step):
            return
        verdict = Verdict(*figures)
        if verdict.helps or self.force:
            self.say(f"Kept {TITLES[step]}{'' if verdict.helps else ' by --force'}", f"{verdict}.")
        else:
            self.dropped.add(step)
            self.say(f"Dropped {TITLES[step]}", f"{verdict}. {FORCE}")

    def judge_multiples(self, share: float) -> bool:
        """Whether multiples were subtracted, from the ``share`` of the energy that they held. Says so."""
        if share or self.force:
            self.say(
                "Kept multiple elimination", f"the multiples held {share:.1%} of the energy from the first of them on."
            )
        else:
            self.say("Dropped multiple elimination", f"its prediction hardly resembles the traces. {FORCE}")
        return bool(share or self.force)
