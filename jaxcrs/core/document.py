"""The type of what is read from or written as JSON or TOML. The docs give the keys of each."""

from typing import Any

Document = dict[str, Any]
