"""Asks a model through an OpenAI-compatible `/chat/completions`."""

import asyncio
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from ssl import SSLContext
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import anyio
import httpx
import msgspec

from streamest import limits
from streamest.errors import InvalidInput
from streamest.judging.pauses import OUT_OF_MONEY, JudgeError, retry_after, seconds_in
from streamest.judging.votes import Reply, Token
from streamest.store.claims import Request
from streamest.study.setup.declaration import Briefing
from streamest.study.setup.judge import USUAL_TIMEOUT, briefing_of, checked_url, prompt_for

_RIVALS = {"logprobs": True, "top_logprobs": 5}
_ABOUT_THE_ITEM = re.compile(
    r"context[_ ](length|size|window)|content_(filter|policy)|request too large", re.IGNORECASE
)
_ABOUT_THE_MODEL = re.compile(r"model_not_found|invalid[_ ]model|unknown[_ ]model", re.IGNORECASE)
_CURES = {401: "check its key", 402: "check its account's credit", 404: "check its url and model"}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_CONNECT_SECONDS = 10.0


class Completion(NamedTuple):
    reply: Reply
    prompt_tokens: int = 0
    completion_tokens: int = 0


@cache
def _trusted() -> SSLContext:
    """Loading the certificates takes far longer than a call."""
    return httpx.create_ssl_context()


def _tokens(choice: Mapping[str, Any]) -> tuple[Token, ...]:
    try:
        return tuple(
            Token(str(each["token"]), [(str(r["token"]), min(float(r["logprob"]), 0.0)) for r in each["top_logprobs"]])
            for each in choice["logprobs"]["content"]
        )
    except (LookupError, TypeError, ValueError):
        return ()


def _completion(body: Any) -> Completion:
    try:
        choice = body["choices"][0]
        content = choice["message"].get("content") or ""
        text = content if isinstance(content, str) else "".join(part.get("text", "") for part in content)
        usage = body.get("usage") or {}
        counts = [max(int(usage.get(f"{kind}_tokens") or 0), 0) for kind in ("prompt", "completion")]
    except (LookupError, TypeError, ValueError, AttributeError):
        raise JudgeError("other", "the judge's reply is no chat completion; check its url.") from None
    ending = choice.get("finish_reason")
    return Completion(Reply("" if ending == "content_filter" else text, _tokens(choice), ending == "length"), *counts)


class Chat:
    def __init__(self, url: str, key: str | None, timeout: float) -> None:
        self._url, self._key, self._timeout = url, (key or "").strip(), timeout
        if not re.fullmatch(r"[!-~]*", self._key):
            raise InvalidInput("the judge's key has a space or a character that is not ASCII; check how it was pasted.")
        self._headers = {"Content-Type": "application/json", "Accept-Encoding": "identity"}
        self._headers |= {"Authorization": f"Bearer {self._key}"} if self._key else {}
        # Each call under way has a client of its own, as httpx slows down with many connections in one pool.
        self._idle: dict[asyncio.AbstractEventLoop, list[httpx.AsyncClient]] = {}
        self._gives_chances = True

    def _hidden(self, text: str) -> str:
        """Servers quote their address, and a wrong key, whole or with its middle starred."""
        for secret in filter(None, (self._key, urlsplit(self._url).netloc)):
            text = text.replace(secret, "***")
        return " ".join(re.sub(r"\S*\*{3,}\S*", "***", text).split())

    def _error(self, status: int, headers: httpx.Headers, body: Any) -> JudgeError:
        own = body.get("error", body) if isinstance(body, dict) else body
        own = own if isinstance(own, dict) else {"message": own}
        said = self._hidden(str(own.get("message") or own.get("detail") or ""))[:300]
        code = self._hidden(str(own.get("code") if isinstance(own.get("code"), str) else own.get("type") or ""))
        what = f"HTTP {status}" + (" with an error" if status < 300 else "")
        what += f" ({code})" if re.fullmatch(r"[a-z_]{1,40}", code) else ""
        if OUT_OF_MONEY.search(f"{code} {own.get('type')}"):
            return JudgeError("refused", f"the judge's server answers {what}; {_CURES[402]}.", said=said)
        if status == 413 or (status < 500 and _ABOUT_THE_ITEM.search(f"{code} {said}")):
            return JudgeError("item", f"the judge's server does not take this item: {what}.", said=said)
        if status in _CURES or 300 <= status < 400 or _ABOUT_THE_MODEL.search(f"{code} {said}"):
            cure = _CURES.get(status, _CURES[404])
            return JudgeError(
                "refused", f"the judge's server answers {what}; {cure}.", said=said if status != 401 else ""
            )
        kind = "rate_limit" if status == 429 else "unavailable" if status >= 500 or status in (408, 409) else "other"
        wait = retry_after(headers)
        return JudgeError(kind, f"the judge's server answers {what}.", seconds_in(said) if wait is None else wait, said)

    async def _exchange(self, client: httpx.AsyncClient, content: bytes) -> tuple[httpx.Response, bytes | None]:
        """The body is None if it is past the limit."""
        async with client.stream("POST", self._url, content=content, headers=self._headers) as response:
            body = bytearray()
            async for part in response.aiter_raw():
                if len(body := body + part) > limits.REPLY_BYTES:
                    return response, None
            return response, bytes(body)

    async def _post(self, fields: Mapping[str, Any]) -> Completion:
        idle = self._idle.setdefault(asyncio.get_running_loop(), [])
        options: dict[str, Any] = {"trust_env": urlsplit(self._url).hostname not in _LOOPBACK}
        client = (
            idle.pop()
            if idle
            else httpx.AsyncClient(verify=_trusted(), timeout=httpx.Timeout(None, connect=_CONNECT_SECONDS), **options)
        )
        try:
            with anyio.fail_after(self._timeout):
                response, content = await self._exchange(client, json.dumps(fields).encode())
        except TimeoutError:
            raise JudgeError("timeout", f"the judge gave no reply within {self._timeout:g} seconds.") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise JudgeError("unavailable", f"the judge's server cannot be reached ({type(error).__name__}).") from None
        finally:
            idle.append(client)
        if content is None:
            raise JudgeError("item", f"the judge's reply is longer than {limits.REPLY_BYTES:,} bytes.")
        body = None
        with suppress(msgspec.DecodeError, RecursionError, ValueError):
            body = json.loads(content)
        # Some gateways put an error into a reply that is said to be good.
        if not response.is_success or (isinstance(body, dict) and body.get("error") and not body.get("choices")):
            raise self._error(response.status_code, response.headers, body)
        found = _completion(body)
        return found._replace(reply=replace(found.reply, text=found.reply.text.replace(self._key or "***", "***")))

    async def complete(self, briefing: Briefing, prompt: str, *, with_chances: bool) -> Completion:
        fields = {"model": briefing.model, "messages": [{"role": "user", "content": prompt}]} | briefing.parameters
        if with_chances and self._gives_chances and "logprobs" not in fields:
            try:
                return await self._post(_RIVALS | fields)
            except JudgeError as error:
                # Reasoning models refuse to give them, and not every server says that this is why.
                if error.kind != "other":
                    raise
            found = await self._post(fields)
            self._gives_chances = False
            return found
        return await self._post(fields)

    async def close(self) -> None:
        with anyio.move_on_after(1, shield=True):
            for client in self._idle.pop(asyncio.get_running_loop(), []):
                await client.aclose()


class Judge:
    """A model behind an OpenAI-compatible API, as the judge of `measure`, `compare` or `Study.label`.

    `url` is the API's base, such as "http://127.0.0.1:8080/v1". In `prompt`, `{payload}` stands for the item, and
    `{name}` for a field of a row, of a dict or of a payload in JSON. `parameters` go into each call, as
    `{"temperature": 0}`. A reply without a clear answer is a skip.
    """

    def __init__(
        self,
        url: str,
        model: str,
        prompt: str,
        key: str | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        timeout: float = USUAL_TIMEOUT,
    ) -> None:
        self._briefing = briefing_of(model, prompt, parameters or {})
        self._chat = Chat(checked_url(url), key, timeout)

    def __repr__(self) -> str:
        return f"Judge(model={self._briefing.model!r})"

    async def __call__(self, item: Any) -> Reply:
        """Returns the model's reply, whose `text` is what it said."""
        about = (item.payload, item.item) if isinstance(item, Request) else (item,)
        prompt = prompt_for(self._briefing.prompt, *about)
        return (await self._chat.complete(self._briefing, prompt, with_chances=True)).reply

    async def close(self) -> None:
        """Closes its connections, as `measure`, `compare` and `label` do when they end. It can be used again."""
        await self._chat.close()
