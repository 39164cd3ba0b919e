"""The viewer's web server. It answers only this machine, and only with its own page and the calls that it is given.

No path in a request is ever looked up on disk: the page asks for sections by number.
"""

import json
import logging
import struct
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from socketserver import TCPServer
from typing import Any
from urllib.parse import unquote

import numpy as np

from jaxcrs.core.document import Document
from jaxcrs.errors import InputError

log = logging.getLogger("jaxcrs")
Calls = Mapping[str, Callable[..., object]]
ADDRESS = "127.0.0.1"
# A page from elsewhere can have its own name resolve to this machine, but its requests still bear that name. The port
# is not checked, as a tunnel may change it.
OWN_NAMES = (ADDRESS, "localhost")
LARGEST_BODY = 1 << 22  # bytes
SHOWN = "X-Shown"  # the header in which a page says which files it was opened on
OTHER_FILES = "The viewer at this address now shows other files, so nothing was read or saved. Load the page again."
TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    # plotly.js styles its own elements, and draws a saved picture through a blob.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _page_files() -> dict[str, Path]:
    """The files of the page, by their path in a request. plotly.js comes from its package, which is not imported."""
    package = find_spec("plotly")
    library = Path(package.origin).parent / "package_data" / "plotly.min.js" if package and package.origin else None
    if not (library and library.is_file()):
        raise InputError("The viewer needs plotly. Install it with: pip install plotly")
    files = [*(Path(__file__).parent / "static").iterdir(), library]
    return {"/" if file.name == "index.html" else f"/{file.name}": file for file in files if file.suffix in TYPES}


def packed(answer: object) -> bytes:
    """An answer as the length of its JSON, the JSON, and then its arrays as little-endian float32."""
    arrays: list[bytes] = []

    def place(array: np.ndarray) -> Document:
        first = sum(map(len, arrays))
        arrays.append(np.asarray(array, "<f4").tobytes())
        return {"firstByte": first, "shape": array.shape}

    text = json.dumps(answer, default=place).encode()
    text += b" " * (-len(text) % 4)  # the browser reads floats only at multiples of four bytes
    return b"".join([struct.pack("<I", len(text)), text, *arrays])


class _Handler(BaseHTTPRequestHandler):
    server: "Server"

    def log_message(self, format: str, *args: object) -> None:
        log.debug(format, *args)

    def _send(self, status: HTTPStatus, body: bytes | str, kind: str = "text/plain") -> None:
        body = body.encode(errors="backslashreplace") if isinstance(body, str) else body
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": len(body), **HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def _is_foreign(self, *, call: bool) -> bool:
        """Whether the request names another host, or is a call from another site's page."""
        host = self.headers.get("Host", "")
        name, _, port = host.lower().partition(":")
        own_page = self.headers.get("Origin", f"http://{host}") == f"http://{host}"
        own_page &= self.headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none")
        return name not in OWN_NAMES or not (port or "0").isdecimal() or (call and not own_page)

    def _call(self, function: Callable[..., object], arguments: str | bytes) -> None:
        if self.headers.get(SHOWN, "" if self.command == "POST" else self.server.shown) != self.server.shown:
            return self._send(HTTPStatus.CONFLICT, OTHER_FILES)
        try:
            answer = packed(function(**json.loads(arguments or "{}")))
        except InputError as error:
            return self._send(HTTPStatus.BAD_REQUEST, str(error))
        except OSError as error:
            return self._send(HTTPStatus.BAD_REQUEST, f"{error.filename or 'A file'}: {error.strerror or error}.")
        except Exception as error:  # one failed picture must not end the session, and lose the picks
            log.debug("%s failed.", self.path, exc_info=True)
            return self._send(HTTPStatus.INTERNAL_SERVER_ERROR, f"This could not be done: {error!r}")
        self._send(HTTPStatus.OK, answer, "application/octet-stream")

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if self._is_foreign(call=path != "/"):
            self._send(HTTPStatus.FORBIDDEN, "The viewer answers only its own page, at 127.0.0.1 or localhost.")
        elif file := self.server.files.get(path):
            self._send(HTTPStatus.OK, file.read_bytes(), TYPES[file.suffix])
        elif function := self.server.reads.get(path[1:]):
            self._call(function, unquote(query))
        else:
            self._send(HTTPStatus.NOT_FOUND, "The viewer has no such page.")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and int(length) <= LARGEST_BODY):
            return self._send(HTTPStatus.BAD_REQUEST, f"A request must state its length, of at most {LARGEST_BODY:,}.")
        body = self.rfile.read(int(length))
        if self._is_foreign(call=True) or "Origin" not in self.headers:
            self._send(HTTPStatus.FORBIDDEN, "Only the viewer's own page may save anything.")
        elif function := self.server.writes.get(self.path[1:]):
            self._call(function, body)
        else:
            self._send(HTTPStatus.NOT_FOUND, "The viewer has no such page.")


class Server(ThreadingHTTPServer):
    """Serves the page on a port of this machine; on any free one if ``port`` is zero.

    The page calls ``reads`` with GET, and ``writes`` with POST. Each takes keyword arguments that JSON can hold.
    ``shown`` is the fingerprint of the files, which a page must know to save anything.
    """

    request_queue_size = 64  # the page asks for all its pictures at once

    def __init__(self, port: int, reads: Calls, writes: Calls, shown: str) -> None:
        self.files, self.reads, self.writes, self.shown = _page_files(), reads, writes, shown
        try:
            super().__init__((ADDRESS, port), _Handler)
        except OSError as error:
            raise InputError(
                f"Port {port} cannot be used: {error.strerror}. Give another with --port, or leave that out."
            ) from None

    def server_bind(self) -> None:
        """Take the port, without the look-up of this machine's name that HTTPServer would wait for."""
        TCPServer.server_bind(self)

    def handle_error(self, request: Any, client_address: object) -> None:
        """Keep quiet when the browser hangs up, as it does whenever the page is closed."""
        log.debug("A request failed.", exc_info=True)

    @property
    def url(self) -> str:
        """The address of the page."""
        return f"http://{ADDRESS}:{self.server_address[1]}/"
