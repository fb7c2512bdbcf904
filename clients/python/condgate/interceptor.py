"""An interceptor for `grpc.server`."""

import contextvars
import urllib.parse
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import grpc

from condgate.guard import Guard, current_answer, denial_headers
from condgate.v1.decision_pb2 import AuthorizeRequest, AuthorizeResponse

STATUS_CODES = {code.value[0]: code for code in grpc.StatusCode}


class Interceptor(grpc.ServerInterceptor):
    """Lets a call reach its handler only if Condgate allows it."""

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
            return grpc.stream_unary_rpc_method_handler(self._with_one_reply(handler.stream_unary, path), *codecs)
        if handler.unary_stream:
            return grpc.unary_stream_rpc_method_handler(self._with_replies(handler.unary_stream, path), *codecs)
        if handler.stream_stream:
            return grpc.stream_stream_rpc_method_handler(self._with_replies(handler.stream_stream, path), *codecs)
        return None

    def _with_one_reply(self, behaviour: Callable[..., Any], path: str) -> Callable[..., Any]:
        def guarded(request: Any, context: grpc.ServicerContext) -> Any:
            return self._admit(path, context).run(behaviour, request, context)

        return guarded

    def _with_replies(self, behaviour: Callable[..., Any], path: str) -> Callable[..., Any]:
        def guarded(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            variables = self._admit(path, context)
            replies = iter(variables.run(behaviour, request, context))
            while (reply := variables.run(next, replies, None)) is not None:
                yield reply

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
