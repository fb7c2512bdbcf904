"""Serves a WebSocket, server-sent events and a gRPC stream. Each sends data all the time.

Without Condgate's address it has no guard, as an app behind Envoy has none.
"""

import asyncio
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import condgate
import grpc
import uvicorn
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse, StreamingResponse
from starlette.routing import Route, WebSocketRoute

PAUSE = 0.02


async def talk(socket):
    await socket.accept()
    while True:
        await socket.send_text("tick" * 50)
        await asyncio.sleep(PAUSE)


async def events():
    while True:
        yield "data: tick\n\n"
        await asyncio.sleep(PAUSE)


def blocked_in_a_thread():
    yield "data: tick\n\n"
    time.sleep(600)


def ticks(requests, context):
    while context.is_active():
        yield b"tick"
        time.sleep(PAUSE)


guards = [condgate.Guard(address, "wiki", grace=3, key="the-key", trusted_hops=1) for address in sys.argv[3:]]
server = grpc.server(ThreadPoolExecutor(32), interceptors=[condgate.Interceptor(guard) for guard in guards])
methods = {"Ticks": grpc.stream_stream_rpc_method_handler(ticks)}
server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("test.Streams", methods)])
server.add_insecure_port(sys.argv[2])
server.start()

routes = [WebSocketRoute("/socket", talk), Route("/events", lambda _: StreamingResponse(events()))]
routes.append(Route("/blocked", lambda _: StreamingResponse(blocked_in_a_thread())))
app = Starlette(routes=[*routes, Route("/user", lambda request: PlainTextResponse(request.headers["x-condgate-user"]))])
for guard in guards:
    app.add_middleware(condgate.Middleware, guard=guard)
uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1].split(":")[1]), timeout_graceful_shutdown=0)
