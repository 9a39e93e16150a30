"""Who may write or see payloads over HTTP, and how much they may send."""

import hmac
import ipaddress
import re
from typing import TypeVar
from urllib.parse import urlsplit

import msgspec
from starlette.exceptions import HTTPException
from starlette.requests import Request

from streamest import limits

_T = TypeVar("_T")
_PROXY_HEADER = re.compile(
    r"forwarded|via|x-forwarded-.*|x-(real|client)-ip|true-client-ip|cf-connecting-ip|x-original-.*|x-envoy-.*"
)


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Guard:
    def __init__(self, listen_host: str, token: str | None) -> None:
        self._token, self._local = token, is_loopback(listen_host)

    @property
    def writes_are_off(self) -> bool:
        return not (self._token or self._local)

    def check(self, request: Request, for_the_page: bool) -> None:
        if not self._token:
            _check_local(request, self._local)
        # Browsers send Origin with every POST and PUT.
        if "origin" in request.headers and not (for_the_page and _from_our_page(request, bool(self._token))):
            raise HTTPException(
                403, "web pages may not use this route; call it from a server, without an Origin header."
            )
        if self._token:
            scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
            # A proxy's own login takes up Authorization.
            given = request.headers.get("streamest-token", bearer if scheme.lower() == "bearer" else "")
            if not hmac.compare_digest(given.strip().encode("latin-1"), self._token.encode()):
                detail = "the token is missing or wrong; send 'Authorization: Bearer TOKEN'."
                # On a 401, a browser forgets its login to the proxy.
                raise HTTPException(
                    403 if "streamest-page" in request.headers else 401, detail, {"WWW-Authenticate": "Bearer"}
                )


def _check_local(request: Request, listens_locally: bool) -> None:
    # The name matters too: another site can point its own at 127.0.0.1.
    if not listens_locally or not is_loopback(_host_name(request)):
        raise HTTPException(
            403, "this route is off beyond localhost until the worker has a token; set STREAMEST_TOKEN."
        )
    if sign := _sign_of_a_proxy(request):
        raise HTTPException(
            403, f"this route is off behind a proxy ({sign}) until the worker has a token; set STREAMEST_TOKEN."
        )


def _sign_of_a_proxy(request: Request) -> str | None:
    """Returns what shows that a proxy sent the request, as its callers would pass for local ones.

    A bare `proxy_pass` of nginx shows only by its old protocol.
    """
    if header := next(filter(_PROXY_HEADER.fullmatch, request.headers), None):
        return f"the request has the header {header[:40]}"
    if request.scope["http_version"] == "1.0":
        return "the request is HTTP/1.0"
    has_port = re.search(r":\d+$", request.headers.get("host", "")) or request.scope["server"][1] == 80
    return None if has_port else "its Host has no port"


def _from_our_page(request: Request, has_token: bool) -> bool:
    """No form can send our header, and another site's script only by a leave that we never give."""
    headers = request.headers
    # Browsers vouch for the site only over HTTPS and on localhost. A proxy may change Host, but then there is a
    # token, which no other site knows.
    own = "same-origin" if has_token or headers["origin"].partition("://")[2] == headers.get("host") else ""
    return "streamest-page" in headers and headers.get("sec-fetch-site", own) == "same-origin"


def _host_name(request: Request) -> str:
    try:
        return urlsplit("//" + request.headers.get("host", "")).hostname or ""
    except ValueError:
        return ""


class EntryError(HTTPException):
    """A batch is refused whole because of the entry at `index`."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(400, f"entry {index}: {problem.rstrip('.')}. Nothing was written.")
        self.index = index


async def _body(request: Request) -> bytes:
    too_large = HTTPException(413, f"the body is over {limits.HTTP_BODY_BYTES:,} bytes; send smaller batches.")
    if int(request.headers.get("content-length", 0)) > limits.HTTP_BODY_BYTES:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limits.HTTP_BODY_BYTES:
            raise too_large
    if body and request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "the body must be JSON; send 'Content-Type: application/json'.")
    return bytes(body.strip() or b"{}")


def _decode(body: bytes, kind: type[_T]) -> _T:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise HTTPException(400, f"the JSON cannot be used: {error}; see /openapi.json.") from None
    except RecursionError:
        raise HTTPException(400, "the JSON is nested too deeply; entries are flat objects.") from None


async def read_one(request: Request, kind: type[_T]) -> _T:
    return _decode(await _body(request), kind)


async def read_batch(request: Request, kind: type[_T]) -> list[_T]:
    """Reads a body that is one object, or a list of them."""
    body = await _body(request)
    parts = (
        [bytes(part) for part in _decode(body, list[msgspec.Raw])[: limits.HTTP_BATCH + 1]]
        if body[:1] == b"["
        else [body]
    )
    if len(parts) > limits.HTTP_BATCH:
        raise HTTPException(413, f"the batch has over {limits.HTTP_BATCH:,} entries; send smaller batches.")
    entries = []
    for index, part in enumerate(parts):
        try:
            entries.append(_decode(part, kind))
        except HTTPException as error:
            raise EntryError(index, error.detail) from None
    return entries
