"""Getting one file over HTTP, and telling whether the reply is whole.

pooch keeps whatever a server answers unless a checksum is known, and most published tables change daily.
"""

import sys
import zlib
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib import request
from urllib.parse import quote, urlsplit, urlunsplit

PATIENCE = 30  # seconds of silence from a server
LARGEST = 2**30  # bytes
_GZIP = b"\x1f\x8b"


class Reply(NamedTuple):
    content: bytes
    is_framed: bool  # whether its length, its chunks or its compression would have shown a cut


def fetch(url: str, name: str) -> Reply:
    """Raises OSError or ValueError. Each host that is asked is named on standard error."""
    try:
        with request.build_opener(_Redirects(name)).open(_announced(url, name), timeout=PATIENCE) as response:
            if response.status != 200:
                raise OSError(
                    f"the server answers {response.status} {response.reason}, and not with the file"
                )
            is_framed = response.length is not None or response.chunked
            content, missing = response.read(LARGEST + 1), response.length
            coding = response.headers.get("Content-Encoding", "identity").lower()
    except HTTPException as error:
        raise OSError(f"the answer is broken: {type(error).__name__}") from None
    if len(content) <= LARGEST and not missing and (content.startswith(_GZIP) or coding == "deflate"):
        content, is_framed = _unpacked(content), True
    elif coding not in ("identity", "gzip", "x-gzip", "deflate", "utf-8"):
        raise ValueError(f'the answer is packed as "{coding}"')
    if len(content) > LARGEST:
        raise ValueError(f"it has more than {LARGEST:,} bytes")
    if missing or not content.strip():
        raise OSError("the answer ended early")
    return Reply(content, is_framed)


def _announced(url: str, name: str) -> str:
    """The address with its spaces and accents escaped."""
    parts = urlsplit(url.strip())
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError(f"{url} is no http or https address")
    print(f"Asking {parts.hostname} for {name} ...", file=sys.stderr)
    path, query = (quote(each, safe="%/:@!$&'()*+,;=?[]") for each in (parts.path, parts.query))
    return urlunsplit((parts.scheme, parts.netloc.encode("idna").decode(), path, query, ""))


class _Redirects(request.HTTPRedirectHandler):
    """The standard one also follows to FTP."""

    def __init__(self, name: str) -> None:
        self.name = name

    def redirect_request(self, req: Any, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Any:
        return super().redirect_request(req, fp, code, msg, headers, _announced(newurl, self.name))


def _unpacked(content: bytes) -> bytes:
    whole = b""
    while content and len(whole) <= LARGEST:
        stream = zlib.decompressobj(wbits=47)  # gzip or zlib, by its header
        try:
            whole += stream.decompress(content, LARGEST + 1 - len(whole))
        except zlib.error:
            raise OSError("the answer is packed, and damaged") from None
        if not stream.eof and len(whole) <= LARGEST:
            raise OSError("the answer ended early")
        content = stream.unused_data
    return whole
