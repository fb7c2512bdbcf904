"""ASGI middleware, for Starlette, FastAPI, Django and their like."""

import asyncio
import ipaddress
import json
import urllib.parse
from collections.abc import Awaitable, Callable, Coroutine, MutableMapping
from typing import Any

from condgate.guard import Guard, current_answer, denial_headers, unavailable
from condgate.v1.decision_pb2 import AuthorizeRequest, AuthorizeResponse

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]

POLICY_VIOLATION = 1008
TRY_AGAIN_LATER = 1013


class Middleware:
    """Lets a request or a WebSocket reach `app` only if Condgate allows it, and ends it when it no longer does."""

    def __init__(self, app: App, guard: Guard) -> None:
        self._app = app
        self._guard = guard

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        question = self._question(scope)
        answer = await self._guard.authorize_async(question)
        if not answer.allowed:
            return await _refuse(scope, send, answer)
        previous = current_answer.set(answer)
        try:
            await _Exchange(scope, send, self._guard.until_denied(question)).run(self._app, receive)
        finally:
            current_answer.reset(previous)

    def _question(self, scope: Scope) -> AuthorizeRequest:
        headers = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in scope["headers"]]
        raw_path = scope.get("raw_path")
        path = raw_path.decode("latin-1") if raw_path else urllib.parse.quote(scope["path"])
        return self._guard.question(scope.get("method", "GET"), path, _peer(scope), headers)


class _Exchange:
    """One request that has been let in. If it loses its grounds, its handler is cancelled."""

    def __init__(self, scope: Scope, send: Send, denial: Coroutine[Any, Any, AuthorizeResponse]) -> None:
        self._scope = scope
        self._send = send
        self._watch = asyncio.create_task(denial)
        self._has_started = False
        self._is_accepted = False
        self._is_over = False

    async def run(self, app: App, receive: Receive) -> None:
        # A task of its own can be left behind, as when it waits for a thread that cannot be cancelled.
        handler = asyncio.ensure_future(app(self._scope, receive, self._send_while_allowed))
        try:
            await asyncio.wait([handler, self._watch], return_when=asyncio.FIRST_COMPLETED)
            if self._is_over or not self._has_ended():
                return await handler
        finally:
            handler.cancel()
            self._watch.cancel()
        await self._end(unavailable() if self._watch.exception() else self._watch.result())

    def _has_ended(self) -> bool:
        return self._watch.done() and not self._watch.cancelled()

    async def _send_while_allowed(self, message: Message) -> None:
        if self._has_ended() and not self._is_over:
            return
        self._has_started = True
        self._is_accepted |= message["type"] == "websocket.accept"
        # What a handler does after its response, such as a background task, is left alone.
        is_last_part = message["type"] == "http.response.body" and not message.get("more_body")
        if is_last_part or message["type"] == "websocket.close":
            self._is_over = True
            self._watch.cancel()
        await self._send(message)

    async def _end(self, denial: AuthorizeResponse) -> None:
        """A response that has begun is left unfinished, and the server then breaks it off."""
        if self._is_accepted:
            await self._send(_close(denial))
        elif not self._has_started:
            await _refuse(self._scope, self._send, denial)


def _peer(scope: Scope) -> str:
    """Empty if it is not known."""
    host, port = scope.get("client") or ("", 0)
    # uvicorn believes X-Forwarded-For from loopback unless it is told not to, and then gives no port.
    is_forwarded = any(name == b"x-forwarded-for" and host.encode() in value for name, value in scope["headers"])
    if port == 0 or is_forwarded:
        return ""
    try:
        return str(ipaddress.ip_address(host.partition("%")[0]))
    except ValueError:
        return ""


def _close(denial: AuthorizeResponse) -> Message:
    code = TRY_AGAIN_LATER if denial.http_status == 503 else POLICY_VIOLATION
    return {"type": "websocket.close", "code": code, "reason": denial.reason}


async def _refuse(scope: Scope, send: Send, denial: AuthorizeResponse) -> None:
    kind = "http.response" if scope["type"] == "http" else "websocket.http.response"
    if scope["type"] != "http" and kind not in scope.get("extensions", {}):
        return await send(_close(denial))
    body = json.dumps({"error": denial.reason, "message": denial.message, "decisionId": denial.decision_id})
    headers = [("content-type", "application/json"), ("cache-control", "no-store"), *denial_headers(denial)]
    encoded = [(name.encode(), value.encode()) for name, value in headers]
    await send({"type": f"{kind}.start", "status": denial.http_status, "headers": encoded})
    await send({"type": f"{kind}.body", "body": body.encode()})
