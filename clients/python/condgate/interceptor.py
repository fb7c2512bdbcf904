"""An interceptor for `grpc.server`."""

import asyncio
import contextvars
import functools
import threading
import urllib.parse
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, NoReturn

import grpc

from condgate.guard import Guard, current_answer, denial_headers, unavailable
from condgate.v1.decision_pb2 import AuthorizeRequest, AuthorizeResponse

STATUS_CODES = {code.value[0]: code for code in grpc.StatusCode}


@functools.cache
def _background_loop() -> asyncio.AbstractEventLoop:
    """One thread holds the watches of all streams."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="condgate", daemon=True).start()
    return loop


class Interceptor(grpc.ServerInterceptor):
    """Lets a call reach its handler only if Condgate allows it, and ends a stream when it no longer does."""

    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], "grpc.RpcMethodHandler[Any, Any] | None"],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> "grpc.RpcMethodHandler[Any, Any] | None":
        handler = continuation(handler_call_details)
        if handler is None:
            return None
        # The question is asked in the handler's thread, since only there is the peer known.
        path = handler_call_details.method
        codecs = (handler.request_deserializer, handler.response_serializer)
        if handler.unary_unary:
            return grpc.unary_unary_rpc_method_handler(self._with_one_reply(handler.unary_unary, path), *codecs)
        if handler.stream_unary:
            return grpc.stream_unary_rpc_method_handler(self._with_requests(handler.stream_unary, path), *codecs)
        if handler.unary_stream:
            return grpc.unary_stream_rpc_method_handler(self._with_replies(handler.unary_stream, path), *codecs)
        if handler.stream_stream:
            return grpc.stream_stream_rpc_method_handler(self._with_replies(handler.stream_stream, path), *codecs)
        return None

    def _with_one_reply(self, behaviour: Callable[..., Any], path: str) -> Callable[..., Any]:
        def guarded(request: Any, context: grpc.ServicerContext) -> Any:
            return self._admit(path, context).run(behaviour, request, context)

        return guarded

    def _with_requests(self, behaviour: Callable[..., Any], path: str) -> Callable[..., Any]:
        watched = self._with_replies(lambda requests, context: [behaviour(requests, context)], path)
        return lambda requests, context: list(watched(requests, context))[0]

    def _with_replies(self, behaviour: Callable[..., Any], path: str) -> Callable[..., Any]:
        def guarded(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            variables = self._admit(path, context)
            watch = self._guard.until_denied(self._question(path, context))
            ending = asyncio.run_coroutine_threadsafe(watch, _background_loop())
            # The handler may be waiting for something, so it runs in a thread that can be left behind.
            handler = ThreadPoolExecutor(1)

            def step(function: Callable[..., Any], *arguments: Any) -> Any:
                result = handler.submit(variables.run, function, *arguments)
                wait([result, ending], return_when=FIRST_COMPLETED)
                if ending.done():
                    _refuse(context, unavailable() if ending.exception() else ending.result())
                return result.result()

            try:
                replies = iter(step(behaviour, request, context))
                while (reply := step(next, replies, None)) is not None:
                    yield reply
            finally:
                ending.cancel()
                handler.shutdown(wait=False)

        return guarded

    def _admit(self, path: str, context: grpc.ServicerContext) -> contextvars.Context:
        """Ends the call, or gives the variables in which its handler finds the answer."""
        answer = self._guard.authorize(self._question(path, context))
        if not answer.allowed:
            _refuse(context, answer)
        variables = contextvars.copy_context()
        variables.run(current_answer.set, answer)
        return variables

    def _question(self, path: str, context: grpc.ServicerContext) -> AuthorizeRequest:
        headers = [(name, value) for name, value in context.invocation_metadata() if isinstance(value, str)]
        kind, _, address = urllib.parse.unquote(context.peer()).partition(":")
        return self._guard.question("POST", path, address if kind in ("ipv4", "ipv6") else "", headers)


def _refuse(context: grpc.ServicerContext, denial: AuthorizeResponse) -> NoReturn:
    context.set_trailing_metadata(tuple(denial_headers(denial)))
    context.abort(STATUS_CODES[denial.grpc_code], denial.message)
