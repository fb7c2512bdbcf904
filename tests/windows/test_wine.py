"""The Windows build under Wine. Run it with scripts/test-windows."""

import json
import os
import socket
import subprocess
import time
import urllib.request

import pytest

WINE = ["wine", os.environ["CONDGATE_EXE"]]


def run(folder, *arguments, code=0):
    done = subprocess.run([*WINE, *arguments], cwd=folder, capture_output=True, text=True, timeout=180, check=False)
    assert done.returncode == code, done
    return done.stdout


@pytest.fixture
def starter(tmp_path):
    run(tmp_path, "init", "my policies")
    return tmp_path / "my policies"


def test_the_commands_for_admins(starter):
    assert "3 policies" in run(starter, "check", "policies")
    assert "5 passed" in run(starter, "test")
    assert "4 proved" in run(starter, "verify", ".\\policies", "invariants.yaml")
    assert "NEWLY LET IN" in run(starter, "diff", "policies", "policies\\require-mfa.json", "--exit-code", code=1)
    assert "CHALLENGE" in run(starter, "eval", "policies", "--app", "Exchange")
    run(starter, "report", "policies", "--out", "report.html")
    assert "Who is covered" in (starter / "report.html").read_text()


def test_the_server_answers_and_reloads(starter):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def wait_for(decision):
        body = json.dumps({"user": {"id": "ada"}, "app": {"id": "wiki"}}).encode()
        request = urllib.request.Request(f"http://{address}/v1/evaluate", body, {"content-type": "application/json"})
        deadline, seen = time.monotonic() + 60, None
        while seen != decision:
            assert time.monotonic() < deadline and server.poll() is None, seen
            time.sleep(0.2)
            try:
                seen = json.load(urllib.request.urlopen(request, timeout=10))["decision"]
            except OSError as error:
                seen = error

    listeners = ["--http", address, "--grpc", "127.0.0.1:0", "--ops", "127.0.0.1:0"]
    server = subprocess.Popen([*WINE, "serve", "policies", *listeners], cwd=starter)
    try:
        wait_for("DECISION_CHALLENGE")
        policy = starter / "policies" / "require-mfa.json"
        policy.write_text(policy.read_text().replace('"mfa"', '"block"'), encoding="utf-16")
        wait_for("DECISION_BLOCK")
    finally:
        server.kill()
