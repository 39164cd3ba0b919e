"""Reading text files in any common encoding, and settings in TOML."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from jaxcrs.errors import InputError

LARGEST_FILE = 64 << 20  # bytes


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16 or a Windows code page, with plain spaces and line ends."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the name and the folder.")
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"{path} is over {LARGEST_FILE >> 20} MB, too large for a text table. Check that it is the right file."
        )
    data = path.read_bytes()
    if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        text = data.decode("utf-16", "replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("\x1a", "").replace("\ufeff", "")
    # Drop Markdown code fences, which come along when a table is pasted from a document.
    return re.sub(r"(?m)^```.*", "", re.sub(r"\r+\n?", "\n", text))


def read_settings(path: Path) -> dict[str, Any]:
    """The settings in a TOML file, with underscores for dashes. Tables are flattened, and their names ignored."""
    try:
        table = tomllib.loads(read_text(path).translate(str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. "
            'Write key = value, with decimal points, and quotes around text such as "1500:3200".'
        ) from None
    settings: dict[str, Any] = {}
    for outer, content in table.items():
        for key, value in content.items() if isinstance(content, dict) else [(outer, content)]:
            if (name := key.strip().lower().replace("-", "_")) in settings:
                raise InputError(f"{path} sets {key} twice. Keep one.")
            settings[name] = value
    return settings
