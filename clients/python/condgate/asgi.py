"""ASGI middleware, for Starlette, FastAPI, Django and their like."""

import ipaddress
import json
import urllib.parse
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from condgate.guard import Guard, current_answer, denial_headers
from condgate.v1.decision_pb2 import AuthorizeRequest, AuthorizeResponse

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]

POLICY_VIOLATION = 1008
TRY_AGAIN_LATER = 1013


class Middleware:
    """Lets a request or a WebSocket reach `app` only if Condgate allows it."""

    def __init__(self, app: App, guard: Guard) -> None:
        self._app = app
        self._guard = guard

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        answer = await self._guard.authorize_async(self._question(scope))
        if not answer.allowed:
            return await _refuse(scope, send, answer)
        previous = current_answer.set(answer)
        try:
            await self._app(scope, receive, send)
        finally:
            current_answer.reset(previous)

    def _question(self, scope: Scope) -> AuthorizeRequest:
        headers = [(name.decode("latin-1"), value.decode("latin-1")) for name, value in scope["headers"]]
        raw_path = scope.get("raw_path")
        path = raw_path.decode("latin-1") if raw_path else urllib.parse.quote(scope["path"])
        return self._guard.question(scope.get("method", "GET"), path, _peer(scope), headers)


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
