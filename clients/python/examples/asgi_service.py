"""A Starlette service behind Condgate: python asgi_service.py 127.0.0.1:3000 127.0.0.1:50051"""

import sys

import condgate
import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.routing import Route


async def hello(request: Request) -> PlainTextResponse:
    return PlainTextResponse(f"hello {condgate.identity().user_id}\n")


app = Starlette(routes=[Route("/{path:path}", hello, methods=["GET", "POST"])])
app.add_middleware(condgate.Middleware, guard=condgate.Guard(sys.argv[2], app_id="wiki"))
host, port = sys.argv[1].split(":")
uvicorn.run(app, host=host, port=int(port), proxy_headers=False)
