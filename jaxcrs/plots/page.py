"""A report as one HTML file. All text is escaped."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from typing import NamedTuple

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 1500px; margin: 2em auto; padding: 0 1em; }
h2 { margin: 1.4em 0 0.3em; border-bottom: 1px solid #ddd; }
img { max-width: 100%; }
td { padding: 0.05em 1.5em 0.05em 0; vertical-align: top; overflow-wrap: anywhere; }
pre { overflow-x: auto; background: #f6f6f6; padding: 0.7em; }
.verdict { background: #eef3f9; border-left: 4px solid #1f5fa8; padding: 0.2em 0.8em; }
.verdict p { margin: 0.3em 0; }
.warning { background: #fff3d6; border-left: 4px solid #d98e00; padding: 0.5em 0.8em; }
"""


class Picture(NamedTuple):
    """The arguments of :meth:`Page.picture`, for one that is drawn before its page."""

    heading: str
    png: bytes
    caption: str = ""


class Page:
    """A report that is built from the top down."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.parts = [f"<h1>{escape(title)}</h1>"]

    def text(self, lines: Iterable[str], kind: str = "note") -> None:
        """Add paragraphs: notes, or warnings."""
        self.parts += [f'<p class="{kind}">{escape(line)}</p>' for line in lines]

    def verdict(self, lines: Mapping[str, str]) -> None:
        """Add the short paragraphs that a report opens with, each after its heading."""
        rows = "".join(f"<p><strong>{escape(heading)}:</strong> {escape(text)}</p>" for heading, text in lines.items())
        self.parts.append(f'<div class="verdict">{rows}</div>')

    def picture(self, heading: str, png: bytes, caption: str = "") -> None:
        """Add a picture under a heading."""
        image = f'<img alt="{escape(heading)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        self.parts += [f"<h2>{escape(heading)}</h2><p>{escape(caption)}</p>", image]

    def table(self, heading: str, rows: Mapping[str, object]) -> None:
        """Add names and values under a heading. A name with no value is a switch."""
        cells = "".join(
            f"<tr><td>{escape(name)}</td><td>{escape(str(value) or 'on')}</td></tr>" for name, value in rows.items()
        )
        self.parts.append(f"<h2>{escape(heading)}</h2><table>{cells}</table>")

    def listing(self, heading: str, text: str) -> None:
        """Add text with its own line breaks, folded away under a heading."""
        self.parts.append(f"<details><summary>{escape(heading)}</summary><pre>{escape(text)}</pre></details>")

    def html(self) -> str:
        """The whole file."""
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        head += f"<title>{escape(self.title)}</title>"
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{STYLE}</style></head><body>\n'
            + "\n".join(self.parts)
            + "\n</body></html>\n"
        )
