"""One service's connection to Condgate."""

import asyncio
import logging
import time
import weakref
from collections.abc import Iterable, Sequence
from contextvars import ContextVar

import grpc

from condgate.v1.decision_pb2 import AuthorizeRequest, AuthorizeResponse, Identity, WatchRequest, WatchResponse

AUTHORIZE = "/condgate.v1.DecisionService/Authorize"
WATCH = "/condgate.v1.DecisionService/Watch"
# Most requests are over by then, and need no watch.
WATCH_AFTER = 0.25
METHOD_OVERRIDES = ["x-http-method-override", "x-http-method", "x-method-override"]
RETRY_PAUSE = 0.05
CHANNEL_OPTIONS = [
    # gRPC's own pauses grow to two minutes, which would outlast a restart of the server by far.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 200),
    # Pings find a server that has frozen or vanished.
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.keepalive_timeout_ms", 2000),
    ("grpc.http2.ping_timeout_ms", 2000),
    ("grpc.http2.max_pings_without_data", 0),
]

log = logging.getLogger("condgate")
current_answer: ContextVar[AuthorizeResponse] = ContextVar("condgate_answer")


def answer() -> AuthorizeResponse:
    """In a handler, Condgate's whole answer, with the session controls. It raises LookupError outside a guard."""
    return current_answer.get()


def identity() -> Identity:
    """In a handler, who was let in. Its fields are empty on a public route."""
    return answer().identity


def unavailable() -> AuthorizeResponse:
    return AuthorizeResponse(
        http_status=503, grpc_code=14, reason="unavailable", message="no decision can be made right now"
    )


def usable(reply: AuthorizeResponse) -> AuthorizeResponse:
    """Replaces a denial that has no status to send."""
    has_status = 400 <= reply.http_status < 600 and 1 <= reply.grpc_code <= 16
    return reply if reply.allowed or has_status else unavailable()


def denial_headers(denial: AuthorizeResponse) -> list[tuple[str, str]]:
    headers = [("www-authenticate", denial.www_authenticate), ("x-condgate-decision-id", denial.decision_id)]
    return [(name, value) for name, value in headers if value]


class Guard:
    """Asks Condgate about requests to one app. Any error becomes a denial with the status 503.

    `address` is such as 127.0.0.1:50051 or unix:/run/condgate.sock, and `app_id` is the app that the policies name.
    `key` is for a server with --callers. `timeout` is in seconds, retries included. `trusted_hops` is the number of
    proxies in front of this service that add to X-Forwarded-For; by default, that header is ignored. `grace` is
    how long an open stream may go unwatched, as while Condgate restarts, before it is ended.
    """

    def __init__(
        self,
        address: str,
        app_id: str,
        *,
        auth_contexts: Sequence[str] = (),
        key: str = "",
        timeout: float = 3.0,
        grace: float = 5.0,
        trusted_hops: int = 0,
        credentials: grpc.ChannelCredentials | None = None,
    ) -> None:
        if not address or not app_id:
            raise ValueError("give Condgate's address, and the id of the app that the policies name")
        self._address = address.removeprefix("http://")
        self._app_id = app_id
        self._auth_contexts = [auth_contexts] if isinstance(auth_contexts, str) else list(auth_contexts)
        self._metadata = (("x-condgate-key", key.strip()),) if key else ()
        self._timeout = timeout
        self._grace = grace
        self._trusted_hops = trusted_hops
        self._credentials = credentials
        # Channels are made on first use, so that a server may fork its workers first.
        self._channel: grpc.Channel | None = None
        self._async_channels = weakref.WeakKeyDictionary[asyncio.AbstractEventLoop, grpc.aio.Channel]()

    def question(self, method: str, path: str, peer: str, headers: Iterable[tuple[str, str]]) -> AuthorizeRequest:
        """Describes a request. The Host header is left out, since the client could choose its rules by it."""
        joined: dict[str, str] = {}
        for name, value in headers:
            name = name.lower()
            joined[name] = f"{joined[name]},{value}" if name in joined else value
        scheme, _, token = joined.get("authorization", "").partition(" ")
        if self._trusted_hops > 0:
            forwarded = joined.get("x-forwarded-for", "").split(",")
            peer = forwarded[-self._trusted_hops].strip() if len(forwarded) >= self._trusted_hops else ""
        return AuthorizeRequest(
            token=token if scheme.lower() == "bearer" else "",
            app_id=self._app_id,
            auth_contexts=self._auth_contexts,
            path=path,
            method=method,
            method_overrides=[joined[name] for name in METHOD_OVERRIDES if name in joined],
            ip=peer,
            user_agent=joined.get("user-agent", ""),
        )

    def authorize(self, question: AuthorizeRequest) -> AuthorizeResponse:
        call = self._blocking_channel().unary_unary(
            AUTHORIZE, AuthorizeRequest.SerializeToString, AuthorizeResponse.FromString
        )
        deadline = time.monotonic() + self._timeout
        while (remaining := deadline - time.monotonic()) > 0:
            try:
                outcome = _settled(call(question, timeout=remaining, metadata=self._metadata, wait_for_ready=True))
            except grpc.RpcError as error:
                outcome = _settled(error)
            if outcome is not None:
                return outcome
            time.sleep(RETRY_PAUSE)
        return unavailable()

    async def authorize_async(self, question: AuthorizeRequest) -> AuthorizeResponse:
        call = self._async_channel().unary_unary(
            AUTHORIZE, AuthorizeRequest.SerializeToString, AuthorizeResponse.FromString
        )
        deadline = time.monotonic() + self._timeout
        while (remaining := deadline - time.monotonic()) > 0:
            try:
                outcome = _settled(
                    await call(question, timeout=remaining, metadata=self._metadata, wait_for_ready=True)
                )
            except grpc.RpcError as error:
                outcome = _settled(error)
            if outcome is not None:
                return outcome
            await asyncio.sleep(RETRY_PAUSE)
        return unavailable()

    async def until_denied(self, question: AuthorizeRequest) -> AuthorizeResponse:
        """Waits for as long as Condgate allows a stream that it has let in, and then gives the denial."""
        await asyncio.sleep(WATCH_AFTER)
        try:
            async with asyncio.timeout(self._grace) as grace:
                while (denial := await self._watch(question, grace)) is None:
                    if grace.when() is None:
                        grace.reschedule(asyncio.get_running_loop().time() + self._grace)
                    await asyncio.sleep(RETRY_PAUSE)
                return denial
        except TimeoutError:
            log.warning("Condgate could not be reached in time, so a stream is ended")
            return unavailable()

    async def _watch(self, question: AuthorizeRequest, grace: asyncio.Timeout) -> AuthorizeResponse | None:
        """One watch, to its end. None if it broke. The grace does not run while it allows the stream."""
        begin = self._async_channel().unary_stream(WATCH, WatchRequest.SerializeToString, WatchResponse.FromString)
        call = begin(WatchRequest(authorize=question, resumes=True), metadata=self._metadata, wait_for_ready=True)
        try:
            async for reply in call:
                if not reply.allowed:
                    return _settled(reply.authorize)
                grace.reschedule(None)
        except grpc.RpcError as error:
            return _settled(error)
        finally:
            call.cancel()
        return None

    def _blocking_channel(self) -> grpc.Channel:
        if self._channel is None:
            if self._credentials is None:
                self._channel = grpc.insecure_channel(self._address, CHANNEL_OPTIONS)
            else:
                self._channel = grpc.secure_channel(self._address, self._credentials, CHANNEL_OPTIONS)
        return self._channel

    def _async_channel(self) -> grpc.aio.Channel:
        loop = asyncio.get_running_loop()
        if loop not in self._async_channels:
            if self._credentials is None:
                channel = grpc.aio.insecure_channel(self._address, CHANNEL_OPTIONS)
            else:
                channel = grpc.aio.secure_channel(self._address, self._credentials, CHANNEL_OPTIONS)
            self._async_channels[loop] = channel
        return self._async_channels[loop]


def _settled(reply: AuthorizeResponse | grpc.RpcError) -> AuthorizeResponse | None:
    """None if the server may be restarting. A question changes nothing, so it is safe to ask again."""
    if isinstance(reply, AuthorizeResponse):
        return None if reply.reason == "unavailable" else usable(reply)
    if reply.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
        return None
    log.warning("Condgate gave no answer; is it running, and is this its gRPC port? %s", reply.details())
    return unavailable()
