"""A server of chat completions on loopback, which fails as OpenAI's does when it is told to."""

import asyncio
import json
import socket
import time
from contextlib import contextmanager, suppress
from threading import Event, Thread

PROMPT = 'Is this rude? Answer as in {"verdict": "no"}.\n\n{payload}'


def completion(text, **choice):
    message = {"message": {"role": "assistant", "content": text}, "finish_reason": "stop"}
    return 200, {}, {"choices": [message | choice], "usage": {"prompt_tokens": 20, "completion_tokens": 2}}


def failure(status, code=None, message="It failed.", kind="invalid_request_error", **headers):
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return status, named, {"error": {"message": message, "type": kind, "param": None, "code": code}}


def by_the_text(prompt, _):
    return completion("Let me see.\nYes" if "yes-" in prompt else "No, it is polite.")


class ChatServer:
    """`answer` gets the prompt and the whole call. It returns a status, headers and a body, or None to hang up."""

    def __init__(self, answer=by_the_text, seconds=0.0, key=None):
        self.answer, self.seconds, self.key = answer, seconds, key
        # Each is when it came, and its body.
        self.calls = []
        self.open = self.most_open = 0

    async def _reply(self, headers, body):
        self.calls.append((time.monotonic(), body))
        self.open += 1
        self.most_open = max(self.most_open, self.open)
        try:
            await asyncio.sleep(self.seconds)
        finally:
            self.open -= 1
        if self.key and (given := headers.get("authorization", "")) != f"Bearer {self.key}":
            return failure(401, "invalid_api_key", f"Incorrect API key provided: {given[7:]}.")
        if body["model"] == "missing":
            return failure(404, "model_not_found", "The model `missing` does not exist.")
        return self.answer(body["messages"][0]["content"], body)

    async def _serve(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
                headers = {name.lower(): value for name, _, value in (line.partition(": ") for line in lines)}
                body = json.loads(await reader.readexactly(int(headers["content-length"])))
                reply = await self._reply(headers, body) if " /v1/chat/completions " in first else (404, {}, "<html>")
                if reply is None:
                    break
                status, more, content = reply
                content = (content if isinstance(content, str) else json.dumps(content)).encode()
                head = "".join(
                    f"{name}: {value}\r\n" for name, value in (more | {"Content-Length": len(content)}).items()
                )
                writer.write(f"HTTP/1.1 {status} X\r\n{head}\r\n".encode() + content)
        writer.close()

    async def _listen(self, listener, stopped):
        async with await asyncio.start_server(self._serve, sock=listener):
            while not stopped.is_set():
                await asyncio.sleep(0.02)

    @contextmanager
    def running(self):
        listener, stopped = socket.create_server(("127.0.0.1", 0), backlog=256), Event()
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/v1"
        (thread := Thread(target=asyncio.run, args=[self._listen(listener, stopped)], daemon=True)).start()
        try:
            yield self
        finally:
            stopped.set()
            thread.join(5)

    def table(self, **more):
        return {"url": self.url, "model": "small", "prompt": PROMPT} | more
