"""Showing how far a job has come."""

import logging
import sys
import time

from tqdm import tqdm

log = logging.getLogger("jaxcrs")
LOG_INTERVAL = 30  # seconds between progress lines when there is no terminal


class Progress:
    """Shows progress at log level INFO: as a bar on a terminal, and otherwise as a line every half minute."""

    def __init__(self, label: str, done: int, total: int) -> None:
        self.label, self.shown = label, log.isEnabledFor(logging.INFO) and sys.stderr.isatty()
        self.bar = tqdm(None, f"{label}, compiling", total, False, initial=done, unit="block", disable=not self.shown)
        self.done, self.total = done, total
        self.first: int | None = None
        self.start = self.said = time.monotonic()

    def add(self, blocks: int = 1) -> None:
        """Count finished blocks. The first have waited for the compiler, so the clock starts after them."""
        self.bar.update(blocks)
        self.done += blocks
        if self.first is None:
            self.first, self.start, self.said = self.done, time.monotonic(), time.monotonic()
            self.bar.set_description_str(self.label)
        if not self.shown and (now := time.monotonic()) > self.said + LOG_INTERVAL and self.done < self.total:
            left = (now - self.start) * (self.total - self.done) / (self.done - self.first)
            log.info("%s: %d of %d blocks, %s left.", self.label, self.done, self.total, tqdm.format_interval(left))
            self.said = now
