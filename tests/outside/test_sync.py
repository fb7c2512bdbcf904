"""`condgate sync` against a stand-in for Microsoft Graph."""

import json
import time
import urllib.parse

import pytest
from harness import BINARY, eventually, output, policy, run, write


class Tenant:
    def __init__(self, processes):
        self.base = f"http://127.0.0.1:{processes.http(self.respond)}"
        self.forms, self.calls, self.faults = [], [], {}
        role = {"principalId": "outer", "roleDefinitionId": "r", "directoryScopeId": "/"}
        self.pages = {
            "policies": {"value": [], "@odata.nextLink": f"{self.base}/more-policies"},
            "more-policies": {"value": [policy("p", ["compliantDevice"], users={"includeRoles": ["template"]})]},
            "namedLocations": {"value": []},
            "authenticationStrengthPolicies": {"value": []},
            "devices/delta": {
                "value": [{"id": "o", "deviceId": "laptop", "isCompliant": True, "model": "m"}],
                "@odata.deltaLink": f"{self.base}/changes",
            },
            "changes": {"value": [], "@odata.deltaLink": f"{self.base}/changes"},
            "users/delta": {"value": [{"id": "u"}, {"id": "scoped"}]},
            "groups/delta": {
                "value": [
                    {"id": "inner", "members@delta": [{"id": "u"}, {"id": "outer"}]},
                    {"id": "outer", "members@delta": [{"id": "inner"}]},
                ]
            },
            "roleDefinitions": {"value": [{"id": "r", "templateId": "template", "isBuiltIn": True}]},
            "roleAssignments": {
                "value": [role, role | {"principalId": "scoped", "directoryScopeId": "/administrativeUnits/1"}]
            },
        }
        self.command = [
            BINARY,
            "sync",
            "--tenant=t",
            "--client-id=c",
            f"--login-url={self.base}",
            f"--graph-url={self.base}",
            "--memberships",
        ]
        self.with_secret = [*self.command, "--client-secret-file", write(processes.folder / "secret", "s3cret\n")]

    def respond(self, request):
        path = request.path.partition("?")[0]
        if path == "/t/oauth2/v2.0/token":
            self.forms.append(dict(urllib.parse.parse_qsl(request.body.decode())))
            return 200, {}, {"access_token": "t0ken", "expires_in": 3600}
        if (request.headers["Authorization"], request.headers["Prefer"]) != (
            "Bearer t0ken",
            "include-unknown-enum-members",
        ):
            return 401, {}, {}
        name = next(name for name in self.pages if path.endswith("/" + name))
        self.calls.append((name, time.monotonic()))
        return self.faults.pop(name, (200, {}, self.pages[name]))


@pytest.fixture
def tenant(processes):
    return Tenant(processes)


def test_a_tenant_is_copied_into_a_store(processes, tenant):
    tenant.pages["devices/delta"]["value"].append({"id": "x", "deviceId": "odd", "trustType": "Other"})
    tenant.faults["namedLocations"] = (429, {"Retry-After": "2.1"}, {})
    finished = run(*tenant.with_secret, "--store", processes.folder / "s")
    assert finished.returncode == 0 and "s3cret" not in finished.stderr and "t0ken" not in finished.stderr, (
        finished.stderr
    )
    first, second = (when for name, when in tenant.calls if name == "namedLocations")
    assert second - first >= 2 and tenant.forms[0]["client_secret"] == "s3cret"
    server = processes.condgate("--store", processes.folder / "s")
    assert [server.outcome(), server.outcome(device={"deviceId": "laptop"}), server.outcome(user={"id": "scoped"})] == [
        "challenge",
        "grant",
        "grant",
    ]
    assert server.outcome(device={"deviceId": "odd"}) == "block"


def test_a_failure_halfway_changes_nothing(processes, tenant):
    out = processes.folder / "out"
    output(*tenant.command, "--federated-token-file", write(processes.folder / "jwt", "a.b.c"), "--out", out)
    assert tenant.forms[0]["client_assertion"] == "a.b.c"
    before = {file: file.read_bytes() for file in out.rglob("*.json*")}
    tenant.pages["more-policies"]["value"][0]["state"] = "disabled"
    elsewhere = Tenant(processes)
    for name, fault, cause in [
        ("roleAssignments", (403, {}, {"error": {"message": "denied"}}), "permissions"),
        ("devices/delta", (200, {}, {"value": [], "@odata.nextLink": f"{elsewhere.base}/changes"}), "another host"),
        ("more-policies", (200, {}, {"value": []}), "--allow-empty"),
        ("more-policies", (200, {}, {"value": [policy("p", ["block"], times={"a": 1})]}), "--allow-incomplete"),
    ]:
        tenant.faults[name] = fault
        finished = run(*tenant.with_secret, "--out", out)
        assert finished.returncode == 2 and cause in finished.stderr
    assert {file: file.read_bytes() for file in out.rglob("*.json*")} == before and not elsewhere.calls


def test_an_interval_follows_deltas(processes, tenant):
    processes.start(*tenant.with_secret, "--out", processes.folder / "out", "--interval=1")

    def first_entry():
        return json.loads((processes.folder / "out/directory/entries.jsonl").read_text().splitlines()[0])

    tenant.faults["changes"] = (200, {}, tenant.pages["changes"] | {"value": [{"id": "o", "isCompliant": False}]})
    eventually(lambda: (first_entry()["isCompliant"], first_entry()["model"]) == (False, "m"))
    tenant.faults["changes"] = (200, {}, tenant.pages["changes"] | {"value": [{"id": "o", "@removed": {}}]})
    eventually(lambda: "deviceId" not in first_entry())
    tenant.faults["changes"] = (410, {}, {})
    eventually(lambda: first_entry().get("isCompliant"))
