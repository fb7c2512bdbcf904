"""A gRPC service behind Condgate: python grpc_service.py 127.0.0.1:3001 127.0.0.1:50051

One method that takes and gives plain bytes stands in for your generated service. A handler calls condgate.identity().
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import condgate
import grpc

guard = condgate.Guard(sys.argv[2], app_id="wiki")
server = grpc.server(ThreadPoolExecutor(), interceptors=[condgate.Interceptor(guard)])
check: "grpc.RpcMethodHandler[bytes, bytes]" = grpc.unary_unary_rpc_method_handler(lambda request, context: b"")
server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("grpc.health.v1.Health", {"Check": check})])
server.add_insecure_port(sys.argv[1])
server.start()
server.wait_for_termination()
