"""Traces, metrics and the decision log."""

import json
import os
import re
import socket
from pathlib import Path

import pytest
import rotel
from harness import (
    BINARY,
    ROOT,
    certificates,
    eventually,
    fetch,
    free_port,
    messages,
    output,
    policy,
    run,
    wait_for_port,
    write,
)

REQUEST = {"user": {"id": "ada"}, "app": {"id": "a"}, "signIn": {"ip": "203.0.113.7"}}
STARTER = ["--policies", ROOT / "examples/starter"]
TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"
QUICK = {"OTEL_BSP_SCHEDULE_DELAY": "50", "OTEL_METRIC_EXPORT_INTERVAL": "200", "OTEL_EXPORTER_OTLP_TIMEOUT": "1000"}


def start_receiver(processes, ports):
    """A real OTLP receiver, which prints all that it gets."""
    endpoints = [f"--otlp-{name}-endpoint=127.0.0.1:{port}" for name, port in ports.items()]
    agent = Path(rotel.__file__).with_name("rotel-agent")
    printed = ["--debug-log=traces", "--debug-log=metrics", "--debug-log-verbosity=detailed"]
    receiver = processes.start(agent, "start", *endpoints, "--exporter=blackhole", *printed)
    for port in ports.values():
        wait_for_port(port)
    return receiver


def sending_to(url, protocol, **more):
    named = {"ENDPOINT": url, "PROTOCOL": protocol} | more
    return QUICK | {f"OTEL_EXPORTER_OTLP_{name}": str(value) for name, value in named.items()}


def failures(server, signal):
    pattern = rf'^condgate_otlp_failures_total{{signal="{signal}"}} (\d+)'
    return int(re.search(pattern, fetch(server.ops, "/metrics").text, re.M)[1])


@pytest.mark.parametrize("protocol, door", [("GRPC", "grpc"), ("http/protobuf", "http"), ("http/json", "http")])
def test_spans_and_metrics_follow_the_conventions(processes, protocol, door):
    receiver = start_receiver(processes, ports := {"grpc": free_port(), "http": free_port()})
    env = sending_to(f"http://127.0.0.1:{ports[door]}", protocol, COMPRESSION="gzip")
    server = processes.condgate(*STARTER, env=env)
    request = messages.EvaluateRequest(user={"id": "ada"}, app={"id": "the-wiki"})
    server.stub.Evaluate(request, metadata=[("traceparent", f"00-{TRACE}-00f067aa0ba902b7-01")])
    fetch(server.http, "/v1/evaluate?secret=hush", body={"user": {}})
    for expected in [
        TRACE,
        r"rpc.method\W.*condgate.v1.DecisionService/Evaluate",
        r"rpc.response.status_code\W.*OK",
        r"condgate.app\W.*the-wiki",
        r"outcome\W.*challenge",
        "POST /v1/evaluate",
        r"http.response.status_code\W.*400",
        "condgate_app_decisions",
        "condgate_decision_duration_seconds",
        "service.instance.id",
    ]:
        eventually(lambda expected=expected: re.search(expected, receiver.log()))
    assert "hush" not in receiver.log()
    assert ("is not supported" in server.process.log()) == (protocol == "http/json")
    assert failures(server, "traces") == failures(server, "metrics") == 0


@pytest.mark.parametrize("door, directive", [("grpc", "grpc_pass grpc"), ("http", "proxy_pass http")])
def test_the_collectors_authority_and_our_certificate_are_used(processes, door, directive):
    receiver = start_receiver(processes, ports := {"grpc": free_port(), "http": free_port()})
    files, folder, port = certificates(processes.folder / "tls"), processes.folder, free_port()
    config = f"""daemon off; master_process off; pid {folder}/pid; events {{}}
        http {{ access_log off; client_body_temp_path {folder}/bodies; server {{
            listen 127.0.0.1:{port} ssl http2;
            ssl_certificate {files.server}; ssl_certificate_key {files.server};
            ssl_client_certificate {files.authority}; ssl_verify_client on;
            location / {{ {directive}://127.0.0.1:{ports[door]}; }}
        }} }}"""
    processes.start("nginx", "-e", "stderr", "-c", write(folder / "nginx.conf", config))
    wait_for_port(port)
    url, protocol = f"https://localhost:{port}", {"grpc": "grpc", "http": "http/protobuf"}[door]
    stranger = processes.condgate(*STARTER, env=sending_to(url, protocol))
    eventually(lambda: failures(stranger, "metrics"))
    assert "condgate_ready" not in receiver.log()
    tls = {"CERTIFICATE": files.authority, "CLIENT_CERTIFICATE": files.client, "CLIENT_KEY": files.client}
    processes.condgate(*STARTER, env=sending_to(url, protocol, **tls))
    eventually(lambda: "condgate_ready" in receiver.log())


@pytest.mark.parametrize("door, protocol", [("grpc", "grpc"), ("http", "http/protobuf")])
def test_a_collector_that_is_down_is_told_of_once_and_counted(processes, door, protocol):
    ports = {"grpc": free_port(), "http": free_port()}
    env = sending_to(f"http://127.0.0.1:{ports[door]}", protocol, HEADERS="authorization=hush")
    server = processes.condgate(*STARTER, "--log=trace", env=env)
    eventually(lambda: server.outcome() == "challenge" and failures(server, "traces") > 1)
    assert server.process.log().count("traces cannot be sent") == 1
    start_receiver(processes, ports)
    eventually(lambda: server.outcome() and "traces are sent over OTLP again" in server.process.log())
    assert "hush" not in server.process.log()


@pytest.mark.parametrize(
    "name, value, warning",
    [
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", "/no/such.pem", "/no/such.pem"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "no url at all", "cannot be sent"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "rar", "rar"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "Authorization: Bearer x", "KEY=VALUE"),
        ("OTEL_TRACES_EXPORTER", "zipkin", "zipkin"),
        ("OTEL_TRACES_SAMPLER", "sometimes", "sometimes"),
        ("OTEL_BSP_SCHEDULE_DELAY", "5s", "not a whole number"),
    ],
)
def test_a_bad_setting_is_named_and_stops_nothing(processes, name, value, warning):
    server = processes.condgate(*STARTER, env=sending_to(f"http://127.0.0.1:{free_port()}", "") | {name: value})
    assert server.outcome() == "challenge"
    eventually(lambda: warning in server.process.log(), 10)


def test_decisions_go_on_past_a_mute_collector_and_a_stalled_log(processes):
    os.mkfifo(pipe := processes.folder / "pipe")
    with socket.create_server(("127.0.0.1", 0)) as mute:
        env = {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{mute.getsockname()[1]}",
            "OTEL_EXPORTER_OTLP_TIMEOUT": "600000",
        }
        server = processes.condgate(*STARTER, "--decision-log", pipe, env=env)
        assert {server.outcome(user={"id": "u", "groups": ["g" * 4000] * 2}) for _ in range(3000)} == {"challenge"}
        assert re.search(r"^condgate_decision_log_dropped_total [1-9]", fetch(server.ops, "/metrics").text, re.M)


def test_promtool_accepts_the_metrics_rules_and_dashboard_queries(processes):
    rules = write(processes.folder / "p.json", policy('a "b"\n\\', ["mfa"]))
    synced = write(
        processes.folder / "sync.json", [{"condgate": {"syncedAt": "2026-01-01T00:00:00Z"}}, {"deviceId": "d"}]
    )
    server = processes.condgate("--policies", rules, "--directory", synced, "--max-connections=2")
    fetch(server.http, "/v1/evaluate", body=REQUEST)
    fetch(server.http, "/v1/evaluate", body={"user": {}})
    write(rules, [json.loads(rules.read_text()), policy("new", ["block"])])
    eventually(lambda: server.outcome() == "block")
    with socket.create_connection(("127.0.0.1", server.http)), socket.create_connection(("127.0.0.1", server.http)):
        assert socket.create_connection(("127.0.0.1", server.http)).recv(1) == b""
    metrics = fetch(server.ops, "/metrics").text
    output("promtool", "check", "metrics", input=metrics)
    assert 'condgate_decisions_total{outcome="challenge",door="http"} 1\n' in metrics and '"ada"' not in metrics
    kept, new = (int(count) for count in re.findall(r"^condgate_policy_hits_total.* (\d+)$", metrics, re.M))
    assert kept > new == 1

    alerts, panels = (
        ROOT / "helm/condgate/files/alerts.yaml",
        json.loads((ROOT / "helm/condgate/files/dashboard.json").read_text())["panels"],
    )
    queries = [
        {"record": f"q{n}", "expr": panel["targets"][0]["expr"].replace("$__rate_interval", "5m")}
        for n, panel in enumerate(panels)
    ]
    output(
        "promtool",
        "check",
        "rules",
        alerts,
        write(processes.folder / "q.json", {"groups": [{"name": "q", "rules": queries}]}),
    )
    used = re.findall(r"condgate_\w+", alerts.read_text() + str(queries))
    assert [name for name in used if f"\n{name}" not in metrics] == []


def test_the_decision_log_masks_fields(processes):
    log = processes.folder / "decisions.jsonl"
    server = processes.condgate(
        *STARTER, "--decision-log", log, "--decision-log-mask=user.id,signIn.ip,user.groups,device"
    )
    revision = fetch(server.http, "/v1/evaluate", body=REQUEST).json()["revision"]
    server.process.terminate()
    assert server.process.wait(20) == 0
    line = json.loads(log.read_text())
    assert (line["outcome"], line["policies"], line["revision"], len(line["id"])) == (
        "challenge",
        ["require-mfa"],
        revision,
        36,
    )
    assert line["request"] == {"user": {"id": "[masked]"}, "app": {"id": "a"}, "signIn": {"ip": "[masked]"}}
    assert (
        "not a field" in run(BINARY, "serve", *STARTER, "--decision-log", log, "--decision-log-mask=user.name").stderr
    )
