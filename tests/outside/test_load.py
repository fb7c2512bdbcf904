"""Transport, limits, overload and shutdown. CONDGATE_SOAK_REQUESTS sets the length of the soak."""

import json
import os
import re
import resource
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import pytest
from harness import BINARY, ROOT, certificates, eventually, fetch, memory_mib, messages, output, policy, write

STARTER = ["--policies", ROOT / "examples/starter"]
REQUEST = {"user": {"id": "u"}, "app": {"id": "a"}}


def test_mutual_tls_on_every_listener(processes):
    ours, foreign = certificates(processes.folder / "ours"), certificates(processes.folder / "foreign")
    server = processes.condgate(
        *STARTER, "--tls-cert", ours.server, "--tls-key", ours.server, "--tls-client-ca", ours.authority, admin=True
    )
    good, wrong, anonymous = (ssl.create_default_context(cafile=ours.authority) for _ in range(3))
    good.load_cert_chain(ours.client)
    wrong.load_cert_chain(foreign.client)
    for port in [server.grpc, server.http, server.ops, server.admin]:
        assert fetch(port, "/healthz", context=good).status in (200, 401, 404)
        for context in [wrong, anonymous]:
            with pytest.raises(OSError):
                fetch(port, "/healthz", context=context)
    write(ours.server, "half written")
    eventually(lambda: "last good one stays" in server.process.log())
    assert fetch(server.ops, "/healthz", context=good).status == 200


@pytest.mark.parametrize(
    "source",
    [
        [Path(os.environ.get("CONDGATE_CORPUS", "")) / "j0eyv-ConditionalAccessBaseline/Config"],
        [ROOT / "examples/tenant/policies", "--directory", ROOT / "examples/tenant/directory.jsonl"],
    ],
    ids=["baseline", "directory"],
)
def test_the_load_test_decides_every_call_in_each_of_three_ways(monkeypatch, source):
    monkeypatch.setenv("CONDGATE_BINARY", BINARY)
    printed = output(ROOT / "scripts/load-test", *source, "--total=400")
    for name in ("Evaluate", "Authorize", "ext_authz"):
        counts = re.search(rf"^{name}((?: +\d+){{5}}) .* (\d+) us +\d+$", printed, re.M)
        calls, grants, challenges, blocks, failed = map(int, counts[1].split())
        assert (calls, grants + challenges + blocks, failed) == (400, 400, 0), printed
        assert grants > 200 and challenges > 0 and int(counts[2]) > 0, printed


def test_reflection_lets_grpcurl_call_ext_authz(processes):
    output(BINARY, "requests", ROOT / "examples/starter/policies", "--count", "40", "--out", processes.folder)
    server = processes.condgate(*STARTER, "--gateway", processes.folder / "gateway.json")
    statuses = set()
    for check in json.loads((processes.folder / "ext_authz.json").read_text()):
        call = [f"127.0.0.1:{server.grpc}", "envoy.service.auth.v3.Authorization/Check"]
        answer = json.loads(output("grpcurl", "-plaintext", "-d", json.dumps(check), *call))
        http = answer.get("okResponse") or answer["deniedResponse"]
        assert http["headers"][0]["appendAction"] == "OVERWRITE_IF_EXISTS_OR_ADD"
        statuses.add((answer["dynamicMetadata"]["outcome"], http.get("status", {}).get("code")))
    assert {("grant", None), ("challenge", 401)} <= statuses


def test_ghz_sees_no_error_while_policies_swap_and_the_certificate_rotates(processes):
    total, files = int(os.environ.get("CONDGATE_SOAK_REQUESTS", 10_000)), certificates(processes.folder)
    live, rules = (
        write(processes.folder / "tls/live.pem", files.server.read_text()),
        write(processes.folder / "p/p.json", policy("0", ["mfa"])),
    )
    server = processes.condgate("--policies", rules, "--tls-cert", live, "--tls-key", live)
    config = {
        "call": "condgate.v1.DecisionService.Evaluate",
        "data-file": str(write(processes.folder / "requests.json", output(BINARY, "requests", *STARTER))),
        "concurrency": 50,
        "connections": 2,
        "cacert": str(files.authority),
        "total": total,
    }
    report = processes.folder / "report.json"
    ghz = processes.start(
        "ghz",
        "--config",
        write(processes.folder / "ghz.json", config),
        "-O",
        "json",
        "-o",
        report,
        f"localhost:{server.grpc}",
        cwd=ROOT,
    )
    memory, served, started = [], set(), time.monotonic()
    while ghz.poll() is None or len(served) < 2:
        write(rules, policy(str(len(memory)), ["mfa"]))
        if len(memory) % 10 == 0:
            served.add(ssl.get_server_certificate(("127.0.0.1", server.ops)))
            write(live, [files.renewed, files.server][len(memory) // 10 % 2].read_text())
        memory.append(memory_mib(server.process))
        time.sleep(max(0, started + len(memory) / 10 - time.monotonic()))
        assert len(memory) < 7000
    swaps = server.process.log().count("policy set loaded")
    early, late = max(memory[: len(memory) // 2]), max(memory[len(memory) // 2 :])
    print(f"{total} requests, {swaps} swaps in {len(memory) / 10} s; peak MiB by half: {early:.1f}, {late:.1f}")
    assert json.loads(report.read_text())["statusCodeDistribution"] == {"OK": total}
    assert swaps > 5 and late < early + 16


def capped(processes, *args):
    server = processes.condgate(*STARTER, *args, env={"MIMALLOC_ARENA_RESERVE": "32MiB"})
    resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (1 << 30,) * 2)
    return server


def refusal(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return caught.value.details()


def test_each_size_limit_just_below_and_far_above(processes):
    server = capped(processes)
    for field, make, limit in [
        ("user.id", lambda n: {"user": {"id": "x" * n}}, 4096),
        ("user.groups", lambda n: {"user": {"id": "u", "groups": ["g"] * n}}, 20_000),
        ("app.additionalIds", lambda n: {"app": {"id": "a", "additionalIds": ["b"] * n}}, 256),
    ]:
        assert server.outcome(**make(limit)) == "challenge"
        assert refusal(lambda make=make, limit=limit: server.outcome(**make(limit * 20))).startswith(field)
    large = {"user": {"id": "u", "groups": ["g" * 4000] * 1040}}
    assert (
        server.outcome(**large) == "challenge"
        and fetch(server.http, "/v1/evaluate", body=REQUEST | large).status == 200
    )
    assert "too large" in refusal(lambda: server.outcome(user={"id": "x" * (40 << 20)}))
    assert fetch(server.http, "/v1/evaluate", body=b" " * ((4 << 20) + 1)).status == 413
    assert "200000 values" in fetch(server.http, "/v1/evaluate", body=b"[" + b"0," * 2_000_000 + b"0]").text
    assert len(server.stub.EvaluateBatch(messages.EvaluateBatchRequest(requests=[REQUEST] * 1000)).results) == 1000
    assert "1000" in refusal(
        lambda: server.channel.unary_unary("/condgate.v1.DecisionService/EvaluateBatch")(b"\x0a\x00" * 2_000_000)
    )
    assert fetch(server.ops, "/healthz", {"X": "x" * 120_000}).status == 200
    with pytest.raises(ConnectionError):
        fetch(server.ops, "/healthz", {"X": "x" * (40 << 20)})
    assert server.outcome() == "challenge" and memory_mib(server.process, "VmHWM") < 300


def start_upload(port, sent=0):
    connection = socket.create_connection(("127.0.0.1", port), timeout=20)
    try:
        connection.sendall(b"POST /v1/evaluate HTTP/1.1\r\nHost: h\r\nContent-Length: 4000000\r\n\r\n" + b" " * sent)
    except ConnectionError:
        pass
    return connection


def test_slow_idle_and_greedy_clients_are_shed(processes):
    server = capped(processes, "--max-in-flight=5", "--request-timeout=3")
    silent, slow = (
        socket.create_connection(("127.0.0.1", server.grpc), timeout=20),
        [start_upload(server.http) for _ in range(4)],
    )
    assert fetch(server.http, "/v1/evaluate", body=REQUEST).status == 200
    slow += [start_upload(server.http) for _ in range(50)]
    eventually(lambda: fetch(server.http, "/v1/evaluate", body=REQUEST).status == 503)
    assert {connection.recv(12)[9:] for connection in slow} == {b"408", b"503"} and silent.recv(1) == b""
    assert fetch(server.http, "/v1/evaluate", body=REQUEST).status == 200

    server = capped(processes)
    greedy = [start_upload(server.http, 3_900_000) for _ in range(300)]
    assert fetch(server.http, "/v1/evaluate", body=REQUEST).status == 200 and memory_mib(server.process, "VmHWM") < 400
    [connection.close() for connection in greedy]


def test_surplus_streams_are_refused_and_an_idle_connection_is_closed(processes):
    def frame(kind, flags, stream, payload=b""):
        return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload

    server = capped(processes, "--max-streams=4", "--request-timeout=1", "--idle-timeout=1")
    path = b"/condgate.v1.DecisionService/Evaluate"
    post = b"\x83\x86\x01\x01h\x04" + bytes([len(path)]) + path
    opening = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(4, 0, 0)
    connection = socket.create_connection(("127.0.0.1", server.grpc), timeout=20)
    connection.sendall(opening + b"".join(frame(1, 4, stream, post) for stream in range(1, 80, 2)))
    received = connection.makefile("rb").read()
    refused = [stream for stream in range(1, 80, 2) if frame(3, 0, stream, (7).to_bytes(4)) in received]
    assert refused == list(range(9, 80, 2)) and server.outcome() == "challenge"


def test_a_batch_is_limited_in_its_explanations(processes):
    server = capped(
        processes, "--policies", write(processes.folder / "p.json", [policy(str(n), ["mfa"]) for n in range(197)])
    )

    def explain(count):
        return server.stub.EvaluateBatch(messages.EvaluateBatchRequest(requests=[REQUEST | {"explain": True}] * count))

    assert len(explain(100).results) == 100 and "20000 policy explanations" in refusal(lambda: explain(1000))


def test_a_flood_is_survived(processes):
    """100 connections each try to open 400 calls at once, far more than the server can carry."""
    server = capped(processes)
    message = messages.EvaluateRequest(**REQUEST).SerializeToString()
    body = write(processes.folder / "body", b"\0" + len(message).to_bytes(4) + message)
    url = f"http://127.0.0.1:{server.grpc}/condgate.v1.DecisionService/Evaluate"
    report = output("h2load", "-n40000", "-c100", "-m1000", "-d", body, "-Hcontent-type: application/grpc", url)
    print(report, memory_mib(server.process, "VmHWM"))
    assert "40000 done" in report and server.outcome() == "challenge" and memory_mib(server.process, "VmHWM") < 600
    assert 'outcome="grant",door="grpc"} 0\n' in fetch(server.ops, "/metrics").text


def test_sigterm_fails_no_accepted_call(processes):
    server = processes.condgate(*STARTER, "--drain-delay=1")

    def ask():
        for answered in range(1_000_000):
            try:
                server.outcome()
            except grpc.RpcError as error:
                return answered, error.details()

    halfway, body = socket.create_connection(("127.0.0.1", server.http)), json.dumps(REQUEST).encode()
    halfway.sendall(b"POST /v1/evaluate HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n" % len(body) + body[:5])
    with ThreadPoolExecutor(8) as pool:
        clients = [pool.submit(ask) for _ in range(8)]
        server.process.terminate()
        eventually(lambda: fetch(server.ops, "/readyz").status == 503)
    assert all(client.result()[0] > 0 and "failed to connect" in client.result()[1] for client in clients), [
        client.result() for client in clients
    ]
    decided = fetch(server.ops, "/metrics").text.split('outcome="challenge",door="grpc"} ')[1].split()[0]
    assert int(decided) == sum(client.result()[0] for client in clients)
    halfway.sendall(body[5:])
    assert halfway.recv(12) == b"HTTP/1.1 200" and server.process.wait(20) == 0
