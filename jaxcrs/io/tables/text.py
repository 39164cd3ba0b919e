"""Reading text files in any common encoding, and settings in TOML."""

import math
import tomllib
import unicodedata
from pathlib import Path

import charset_normalizer

from jaxcrs.core.document import Document
from jaxcrs.errors import InputError

ENCODINGS = ["ascii", "utf_8", "utf_16", "cp1252"]  # those in which spreadsheets and editors save text
LARGEST_FILE = 64 << 20  # bytes


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16 or a Windows code page, with plain spaces and line ends."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the name and the folder.")
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"{path} is over {LARGEST_FILE >> 20} MB, too large for a text table. Check that it is the right file."
        )
    decoded = charset_normalizer.from_path(path, cp_isolation=ENCODINGS, threshold=math.inf).best()
    if decoded is None or "\0" in (text := str(decoded)):
        raise InputError(f"{path} is not text. If it is a workbook, save the sheet as CSV.")
    return "\n".join(unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").splitlines())


def read_settings(path: Path) -> Document:
    """The settings in a TOML file, with underscores for dashes. Tables are flattened, and their names ignored."""
    try:
        table = tomllib.loads(read_text(path).translate(str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. "
            'Write key = value, with decimal points, and quotes around text such as "1500:3200".'
        ) from None
    settings: Document = {}
    for outer, content in table.items():
        for key, value in content.items() if isinstance(content, dict) else [(outer, content)]:
            if (name := key.strip().lower().replace("-", "_")) in settings:
                raise InputError(f"{path} sets {key} twice. Keep one.")
            settings[name] = value
    return settings
