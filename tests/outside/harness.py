"""Real processes on loopback, and small clients for them."""

import functools
import http.client
import json
import os
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import grpc
from google.protobuf import json_format

ROOT = Path(__file__).parents[2]
BINARY = os.environ.get("CONDGATE_BINARY", str(ROOT / "target/debug/condgate"))
messages, services = grpc.protos_and_services("condgate/v1/decision.proto")
# Below the range that the kernel hands to outgoing connections.
_ports = iter(range(20000 + os.getpid() % 80 * 100, 32000))


def free_port():
    for port in _ports:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
                return port
            except OSError:
                continue


def eventually(holds, seconds=40):
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := holds():
                return result
            failure = "it stayed false"
        except (OSError, grpc.RpcError, http.client.HTTPException) as error:
            failure = error
        assert time.monotonic() < deadline, f"gave up waiting: {failure}"
        time.sleep(0.03)


def wait_for_port(port, seconds=40):
    eventually(lambda: socket.create_connection(("127.0.0.1", port)).close() is None, seconds)


def fetch(port, path, headers=(), body=None, method=None, context=None):
    """Sends the path and headers exactly as given, repeats included."""
    connection = (
        http.client.HTTPSConnection("localhost", port, timeout=30, context=context)
        if context
        else http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    )
    headers = list(headers.items() if isinstance(headers, dict) else headers)
    payload = body if isinstance(body, bytes) else b"" if body is None else json.dumps(body).encode()
    connection.putrequest(
        method or ("POST" if payload else "GET"), path, skip_host=any(n == "Host" for n, _ in headers)
    )
    for name, value in [*headers, ("Content-Length", len(payload))]:
        connection.putheader(name, value)
    connection.endheaders(payload)
    response = connection.getresponse()
    text = response.read().decode()
    connection.close()
    return SimpleNamespace(status=response.status, headers=response.headers, text=text, json=lambda: json.loads(text))


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{path.name}.new")
    hidden.write_bytes(
        content
        if isinstance(content, bytes)
        else (content if isinstance(content, str) else json.dumps(content)).encode()
    )
    return hidden.rename(path)


def run(*command, **options):
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=600, **options)


def output(*command, **options):
    finished = run(*command, **options)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


def policy(name, controls, **conditions):
    everyone = {"users": {"includeUsers": ["All"]}, "applications": {"includeApplications": ["All"]}}
    grant = {"operator": "AND", "builtInControls": controls}
    return {
        "id": name,
        "displayName": name,
        "state": "enabled",
        "conditions": everyone | conditions,
        "grantControls": grant,
    }


def apps(*ids):
    return {"includeApplications": list(ids)}


class Processes:
    """Starts programs, and ends them and only them."""

    def __init__(self, folder):
        self.folder, self.started, self.servers = folder, [], []

    def start(self, *command, env=None, **options):
        log = self.folder / f"{len(self.started)}.log"
        with log.open("w") as sink:
            options = {"stdout": sink, "stderr": sink} | options
            process = subprocess.Popen([str(word) for word in command], env=os.environ | (env or {}), **options)
        process.log = log.read_text
        self.started.append(process)
        return process

    def condgate(self, *args, **options):
        return Condgate(self, args, **options)

    def nats(self, port, *args):
        process = self.start(
            "nats-server", "-js", "-a", "127.0.0.1", "-p", port, "-sd", self.folder / f"nats{port}", *args
        )
        wait_for_port(port)
        return process

    def nats_cluster(self):
        """The URL of three nodes, and a function for each that starts it."""
        ports, routes = [free_port() for _ in range(3)], [f"nats://127.0.0.1:{free_port()}" for _ in range(3)]
        cluster = ["--cluster_name", "c", "--routes", ",".join(routes)]
        starters = [
            functools.partial(self.nats, port, "-n", f"n{port}", "--cluster", route, *cluster)
            for port, route in zip(ports, routes, strict=True)
        ]
        return "nats://" + ",".join(f"127.0.0.1:{port}" for port in ports), starters

    def http(self, respond):
        """A stand-in server. `respond(handler)` gives a status, headers and a JSON body."""

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, headers, body = respond(self)
                payload = b"" if body is None else json.dumps(body).encode()
                self.send_response(status)
                for name, value in (headers | ({"Content-Length": len(payload)} if payload else {})).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(payload)

            do_POST = do_OPTIONS = do_GET

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        self.servers.append(server)
        return server.server_port

    def close(self):
        for process in reversed(self.started):
            process.terminate()
            try:
                process.wait(3)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        for server in self.servers:
            server.shutdown()


class Condgate:
    TOKEN = "a-test-token-of-enough-length"

    def __init__(self, processes, args, admin=False, prefix=(), grpc_port=None, **options):
        self.grpc = grpc_port or free_port()
        self.http, self.ops, self.admin = (free_port() for _ in range(3))
        listeners = [
            f"--{name}=127.0.0.1:{getattr(self, name)}" for name in ["grpc", "http", "ops"] + ["admin"] * admin
        ]
        token = ["--admin-token-file", write(processes.folder / "token", self.TOKEN + "\n")] * admin
        self.process = processes.start(*prefix, BINARY, "serve", *listeners, *token, *args, **options)
        eventually(lambda: "started" in self.process.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.process.log()
        self.channel = grpc.insecure_channel(f"127.0.0.1:{self.grpc}")
        self.stub = services.DecisionServiceStub(self.channel)

    def outcome(self, **parts):
        request = json_format.ParseDict({"user": {"id": "u"}, "app": {"id": "a"}} | parts, messages.EvaluateRequest())
        return (
            messages.Decision.Name(self.stub.Evaluate(request, timeout=20).decision).removeprefix("DECISION_").lower()
        )

    def status(self):
        return self.stub.GetStatus(messages.GetStatusRequest(), timeout=20)

    def graph(self, method, path, body=None, **headers):
        headers = {"Authorization": f"Bearer {self.TOKEN}"} | {
            name.replace("_", "-"): value for name, value in headers.items()
        }
        return fetch(
            self.admin, path if path.lower().startswith(("/beta", "/v1.0")) else "/v1.0" + path, headers, body, method
        )


def certificates(folder):
    """An authority, and PEM files that each hold a certificate from it and its key."""

    def issue(name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", folder / f"{name}.key"]
        certificate = output("openssl", "req", "-x509", "-subj", f"/CN={name}", *key, *options)
        return write(folder / f"{name}.pem", certificate + (folder / f"{name}.key").read_text())

    folder.mkdir(exist_ok=True)
    authority = issue("authority")
    leaf = [
        "-CA",
        authority,
        "-addext",
        "subjectAltName=DNS:localhost,IP:127.0.0.1",
        "-addext",
        "basicConstraints=CA:FALSE",
    ]
    return SimpleNamespace(
        authority=authority, **{name: issue(name, *leaf) for name in ["server", "renewed", "client"]}
    )


def kill(process):
    process.kill()
    process.wait()


def nats_request(port, subject, body):
    with socket.create_connection(("127.0.0.1", port), 10) as raw, raw.makefile("rb") as lines:
        payload = body if isinstance(body, str) else json.dumps(body)
        raw.sendall(f"CONNECT {{}}\r\nSUB reply 1\r\nPUB {subject} reply {len(payload)}\r\n{payload}\r\n".encode())
        header = next(line for line in lines if line.startswith(b"MSG"))
        return json.loads(lines.read(int(header.split()[-1])))


def backup(folder, policies, entries, locations=()):
    """A folder as `export` writes it."""
    tenant = {"policies": policies, "namedLocations": list(locations), "authenticationStrengths": []}
    write(folder / "policies/tenant.json", tenant)
    write(folder / "directory/entries.jsonl", "".join(json.dumps(entry) + "\n" for entry in entries) or "[]")
    return folder


def memory_mib(process, kind="VmRSS"):
    return int(Path(f"/proc/{process.pid}/status").read_text().split(f"{kind}:")[1].split()[0]) / 1024
