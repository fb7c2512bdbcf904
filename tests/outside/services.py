"""The loopback issuer, and the example services in each language."""

import json
import shutil
import sys
import urllib.parse
from pathlib import Path
from types import SimpleNamespace

from harness import BINARY, ROOT, eventually, fetch, free_port, output, wait_for_port, write


class Issuer:
    def __init__(self, processes, *args):
        self.port = free_port()
        processes.start("node", "tests/outside/issuer.mjs", self.port, *args, cwd=ROOT)
        wait_for_port(self.port)
        self.settings = {"issuer": f"http://localhost:{self.port}", "audiences": "wiki"}

    def token(self, **claims):
        usual = {"oid": "ada", "aud": "wiki", "scp": "read", "groups": [], "wids": []}
        form = urllib.parse.urlencode({"grant_type": "client_credentials", "claims": json.dumps(usual | claims)})
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        return fetch(self.port, "/token", headers, form.encode()).json()["access_token"]


def install_clients(folder):
    """Installs the Go and Python clients as a user would, and gives the command of each example service."""
    shutil.copytree(ROOT / "clients/python", folder / "source")
    output("pip", "install", "--quiet", "--no-deps", "--target", folder / "python", folder / "source")
    output("go", "build", "-o", f"{folder}/go/", "./...", cwd=ROOT / "clients/go")
    output("go", "build", "-o", folder / "go/streams", ".", cwd=ROOT / "tests/outside/streams")
    rust = Path(BINARY).parent / "examples"
    python = ["env", f"PYTHONPATH={folder / 'python'}", sys.executable]
    return SimpleNamespace(
        streams={
            "rust": [rust / "stream_service"],
            "go": [folder / "go/streams"],
            "python": [*python, ROOT / "tests/outside/streams/service.py"],
        },
        http={
            "rust": [rust / "axum_service"],
            "go": [folder / "go/http"],
            "python": [*python, ROOT / "clients/python/examples/asgi_service.py"],
        },
        grpc={
            "rust": [rust / "tonic_service"],
            "go": [folder / "go/grpc"],
            "python": [*python, ROOT / "clients/python/examples/grpc_service.py"],
        },
    )


def start_all(processes, commands, condgate_port):
    """The port of each service."""
    ports = {name: free_port() for name in commands}
    for name, command in commands.items():
        processes.start(*command, f"127.0.0.1:{ports[name]}", f"127.0.0.1:{condgate_port}")
    for port in ports.values():
        wait_for_port(port)
    return ports


def start_examples(processes, programs, condgate_port):
    return SimpleNamespace(
        http=start_all(processes, programs.http, condgate_port), grpc=start_all(processes, programs.grpc, condgate_port)
    )


def start_envoy(processes, server, upstream, example="envoy.yaml"):
    port, text = free_port(), (ROOT / "examples/gateways" / example).read_text()
    for usual, actual in [(10000, port), (50051, server.grpc), (3000, upstream)]:
        text = text.replace(f"port_value: {usual}}}", f"port_value: {actual} }}")
    file = write(processes.folder / f"{port}.yaml", text)
    processes.start("envoy", "--disable-hot-restart", "--concurrency", 1, "-c", file)
    eventually(lambda: fetch(port, "/").status == 401)
    return port
