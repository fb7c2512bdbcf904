"""Traces, metrics and the decision log."""

import json
import os
import re
import socket
from pathlib import Path

import pytest
import rotel
from harness import BINARY, ROOT, eventually, fetch, free_port, messages, output, policy, run, wait_for_port, write

REQUEST = {"user": {"id": "ada"}, "app": {"id": "a"}, "signIn": {"ip": "203.0.113.7"}}
STARTER = ["--policies", ROOT / "examples/starter"]


@pytest.mark.parametrize("protocol", ["grpc", "http/protobuf"])
def test_a_span_arrives_under_the_callers_trace(processes, protocol):
    ports, trace = {"grpc": free_port(), "http": free_port()}, "4bf92f3577b34da6a3ce929d0e0e4736"
    endpoints = [f"--otlp-{name}-endpoint=127.0.0.1:{port}" for name, port in ports.items()]
    agent = Path(rotel.__file__).with_name("rotel-agent")
    receiver = processes.start(
        agent, "start", *endpoints, "--exporter=blackhole", "--debug-log=traces", "--debug-log-verbosity=detailed"
    )
    wait_for_port(port := ports[protocol[:4]])
    env = {
        "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{port}",
        "OTEL_EXPORTER_OTLP_PROTOCOL": protocol,
        "OTEL_BSP_SCHEDULE_DELAY": "50",
    }
    request = messages.EvaluateRequest(user={"id": "ada"}, app={"id": "a"})
    processes.condgate(*STARTER, env=env).stub.Evaluate(
        request, metadata=[("traceparent", f"00-{trace}-00f067aa0ba902b7-01")]
    )
    eventually(lambda: trace in receiver.log() and "challenge" in receiver.log())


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
