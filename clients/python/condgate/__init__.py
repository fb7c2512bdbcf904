"""Protects ASGI and gRPC services with a Condgate server. A request goes on only if Condgate allows it."""

from condgate.asgi import Middleware
from condgate.guard import Guard, answer, identity
from condgate.interceptor import Interceptor

__all__ = ["Guard", "Interceptor", "Middleware", "answer", "identity"]
