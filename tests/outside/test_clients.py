"""grpcurl and the example clients."""

import json
import sys

from harness import ROOT, output


def test_grpcurl_gets_each_outcome_by_reflection(processes):
    scenario = ROOT / "examples/admin-workstation"
    address = f"127.0.0.1:{processes.condgate('--policies', scenario / 'policies').grpc}"
    for outcome in ["block", "challenge", "grant"]:
        request = (scenario / f"requests/{outcome}.json").read_text()
        answer = output(
            "grpcurl", "-plaintext", "-d", "@", address, "condgate.v1.DecisionService/Evaluate", input=request
        )
        assert json.loads(answer)["decision"] == f"DECISION_{outcome.upper()}"


def test_the_example_clients(processes, monkeypatch):
    address = f"127.0.0.1:{processes.condgate('--policies', ROOT / 'examples/starter').grpc}"
    monkeypatch.setenv("PYTHONPATH", "proto")
    assert output(sys.executable, "examples/clients/client.py", address, cwd=ROOT) == "DECISION_CHALLENGE mfa\n"
    output("go", "generate", cwd=ROOT / "examples/clients/go")
    assert output("go", "run", ".", address, cwd=ROOT / "examples/clients/go") == "DECISION_CHALLENGE mfa\n"
