"""`condgate sync` against a stand-in for Microsoft Graph."""

import base64
import hashlib
import json
import os
import pty
import ssl

import jwt
import pytest
from cryptography import x509
from graph import ACCESS, MICROSOFT, Tenant
from harness import BINARY, apps, eventually, fetch, free_port, kill, output, policy, run, write


@pytest.fixture
def tenant(processes):
    return Tenant(processes)


@pytest.fixture(params=["folder", "nats"])
def place(request, processes):
    """The flags with which a sync writes there, and those with which a server reads it."""
    if request.param == "folder":
        out = processes.folder / "out"
        return ["--out", out], [out / "policies", "--directory", out / "directory", "--settle=0.2"]
    processes.nats(port := free_port())
    return [["--store", f"nats://127.0.0.1:{port}"]] * 2


def ready(server):
    eventually(lambda: server.status().ready)
    return server


def test_a_whole_tenant_is_copied_within_the_limits(processes, tenant):
    rule = {"id": "rule", "displayName": "r", "state": "enabled", "conditions": {"applications": apps("hr")}}
    guests = {"includeGuestsOrExternalUsers": {"guestOrExternalUserTypes": "internalGuest"}}
    local = {
        "userType": "Guest",
        "identities": [{"signInType": "userPrincipalName"}],
        "externalUserState": None,
        "creationType": None,
    }
    objects = tenant.objects
    objects[f"{ACCESS}/policies"] += [
        policy("preview", ["block"], applications=apps("timed"), times={"includeAllTimes": True}),
        policy(
            "office", ["block"], applications=apps("Office365"), locations={"includeLocations": ["AllTrusted", "All"]}
        ),
        policy("trusted", ["block"], locations={"includeLocations": ["AllTrusted"]}),
        policy("guests", ["block"], users=guests),
        policy("risk", ["block"], userRiskLevels=["high"]),
        policy(
            "lost",
            ["block"],
            devices={"deviceFilter": {"mode": "include", "rule": "device.extensionAttribute1 -eq 'lost'"}},
        ),
    ]
    objects[f"{ACCESS}/plans"] = [
        {
            "id": "n",
            "displayName": "n",
            "sharedConditions": {"users": {"includeGroups": ["inner"]}},
            "rules@odata.count": 1,
        }
    ]
    objects[f"{ACCESS}/plans/n/rules"] = [rule | {"controls": {"grantControls": {"builtInControls": ["block"]}}}]
    objects["servicePrincipals"] = [
        {"id": "s1", "appId": "microsofts", "displayName": " augmentation loop", "appOwnerOrganizationId": MICROSOFT},
        {"id": "s2", "appId": "impostor", "displayName": "Augmentation Loop", "appOwnerOrganizationId": "other"},
    ]
    objects["devices"] += [
        {"id": "x", "deviceId": "odd", "trustType": "Other"},
        {"id": "y", "deviceId": "lost", "isCompliant": True, "extensionAttributes": {"extensionAttribute1": "lost"}},
        {"id": "z", "deviceId": "expired", "isCompliant": True, "complianceExpirationDateTime": "2020-01-01T00:00:00Z"},
    ]
    objects["users"] += [
        local | {"id": "internal", "userPrincipalName": "ida@example.com"},
        local | {"id": "invited", "identities": [{"signInType": "federated"}]},
        {"id": "risky", "signInSessionsValidFromDateTime": "2026-01-01T00:00:00Z"},
    ]
    objects["groups"][0]["displayName"] = "Inner circle"
    objects["identityProtection/riskyUsers"] = [{"id": "risky", "riskLevel": "high", "riskState": "atRisk"}]
    tenant.refused = {"signInSessionsValidFromDateTime"}
    tenant.faults = {
        f"{ACCESS}/namedLocations": [(429, {}, {})],
        "users": [(500, {}, {})],
        "devices": [(429, {"Retry-After": "1.5"}, {})],
    }

    store, out = processes.folder / "s", processes.folder / "out"
    finished = run(*tenant.sync, "--risky-users", "--revoked-sessions", "--store", store)
    assert finished.returncode == 0 and "s3cret" not in finished.stderr and "t0ken" not in finished.stderr, (
        finished.stderr
    )
    first, second = (when for path, when in tenant.calls if path == "devices")
    assert second - first >= 1.5 and tenant.throttled == 0 and tenant.forms[0]["client_secret"] == "s3cret"

    output(BINARY, "export", out, "--store", store)
    assert "Inner circle" in (out / "policies/tenant.json").read_text()
    assert all(
        text in (out / "directory/entries.jsonl").read_text() for text in ["Inner circle", "2026-01-01T00:00:00Z"]
    )
    server, laptop = processes.condgate("--store", store), {"deviceId": "laptop"}
    for parts, expected in [
        ({}, "challenge"),
        ({"device": laptop}, "grant"),
        ({"user": {"id": "scoped"}}, "grant"),
        ({"device": {"deviceId": "odd"}}, "block"),
        ({"device": {"deviceId": "lost"}}, "block"),
        ({"device": {"deviceId": "expired"}}, "challenge"),
        ({"app": {"id": "timed"}}, "block"),
        ({"app": {"id": "hr"}}, "block"),
        ({"app": {"id": "microsofts"}}, "block"),
        ({"app": {"id": "impostor"}}, "challenge"),
        ({"user": {"id": "IDA@example.com"}}, "block"),
        ({"user": {"id": "invited"}}, "grant"),
        ({"user": {"id": "risky"}}, "block"),
    ]:
        assert server.outcome(**parts) == expected, parts

    del objects[f"{ACCESS}/plans"]
    lost = run(*tenant.sync, "--out", out)
    assert lost.returncode == 2 and "the last copy has policy plans" in lost.stderr
    assert "no policy plans" in run(*tenant.sync, "--out", processes.folder / "new").stderr


def test_a_failure_halfway_changes_nothing(processes, tenant):
    out = processes.folder / "out"
    output(
        BINARY, "sync", *tenant.flags, "--federated-token-file", write(processes.folder / "jwt", "a.b.c"), "--out", out
    )
    assert tenant.forms[0]["client_assertion"] == "a.b.c"
    before = {file: file.read_bytes() for file in out.rglob("*.json*")}
    tenant.objects[f"{ACCESS}/policies"][0]["state"] = "disabled"
    elsewhere = Tenant(processes)
    for path, fault, cause in [
        ("identityProtection/riskyUsers", (403, {}, {"error": {"message": "denied"}}), "permissions"),
        ("devices/delta", (200, {}, {"value": [], "@odata.nextLink": f"{elsewhere.base}/changes"}), "another host"),
        (f"{ACCESS}/plans", (403, {}, {}), "plans"),
        (f"{ACCESS}/policies", (200, {}, {"value": []}), "--allow empty"),
        (f"{ACCESS}/policies", (200, {}, {"value": [policy("p", ["block"], moods={"a": 1})]}), "--allow incomplete"),
        ("groups/delta", (200, {}, {"value": []}), "neither a next link nor a delta link"),
    ]:
        tenant.faults = {path: [fault]}
        finished = run(*tenant.sync, "--risky-users", "--out", out)
        assert finished.returncode == 2 and cause in finished.stderr
    assert {file: file.read_bytes() for file in out.rglob("*.json*")} == before and not elsewhere.calls


def test_deletions_survive_and_a_dead_sync_is_noticed(processes, tenant, place):
    writes, reads = place
    tenant.objects["users"].append({"id": "leaver", "accountEnabled": False})
    output(*tenant.sync, *writes)
    server = ready(processes.condgate(*reads))
    del tenant.objects["users"][2]
    tenant.objects["devices"][0]["isCompliant"] = False
    sync = processes.start(*tenant.sync, *writes, "--interval=1")
    eventually(lambda: server.outcome(device={"deviceId": "laptop"}) == "challenge")

    del tenant.objects["users"][1], tenant.objects["devices"][0]
    tenant.objects["groups"][0]["members"] = []
    eventually(lambda: server.outcome() == "grant" and server.outcome(device={"deviceId": "laptop"}) == "block")
    tenant.faults["users/delta"] = [(403, {}, {}), (410, {}, {})]
    tenant.objects["users"].append({"id": "new"})
    eventually(lambda: server.status().users == 4)
    assert [server.outcome(user={"id": gone}) for gone in ["scoped", "leaver"]] == ["block"] * 2

    strict = ready(processes.condgate(*reads, "--max-staleness=4"))
    patient = ready(processes.condgate(*reads, "--max-staleness=4", "--max-sync-age=3600"))
    kill(sync)
    eventually(lambda: not strict.status().ready)
    assert patient.status().ready and patient.status().sync_age_seconds > 4 and patient.status().synced_at.seconds
    assert "condgate_sync_overdue_seconds" in fetch(server.ops, "/metrics").text


def test_a_certificate_signs_in_and_a_terminal_shows_progress(processes, tenant):
    key = processes.folder / "key.pem"
    certificate = output(
        "openssl", "req", "-x509", "-subj", "/CN=sync", "-newkey", "rsa:2048", "-nodes", "-keyout", key
    )
    both = write(processes.folder / "both.pem", key.read_text() + certificate)
    screen, terminal = pty.openpty()
    command = [BINARY, "sync", *tenant.flags, "--client-certificate-file", both, "--out", processes.folder / "out"]
    assert processes.start(*command, stderr=terminal).wait(60) == 0
    assert b"reading named locations" in os.read(screen, 1 << 16)

    assertion, public = (
        tenant.forms[0]["client_assertion"],
        x509.load_pem_x509_certificate(certificate.encode()).public_key(),
    )
    claims = jwt.decode(
        assertion, public, ["PS256"], audience=f"{tenant.base}/t/oauth2/v2.0/token", issuer="c", subject="c"
    )
    thumbprint = base64.urlsafe_b64encode(hashlib.sha256(ssl.PEM_cert_to_DER_cert(certificate)).digest()).decode()
    assert jwt.get_unverified_header(assertion)["x5t#S256"] == thumbprint.rstrip("=")
    assert claims["exp"] - claims["nbf"] <= 600 and claims["jti"] and "client_secret" not in json.dumps(tenant.forms)


def test_a_sync_that_reads_no_memberships_says_that_it_keeps_the_old_ones(processes, tenant):
    out = processes.folder / "out"
    assert "last copy" not in run(*tenant.sync, "--out", out).stderr
    finished = run(BINARY, "sync", *tenant.flags, *tenant.secret, "--out", out)
    assert finished.returncode == 0 and "groups and roles of the last copy" in finished.stderr
    assert '"groups":["' in (out / "directory/entries.jsonl").read_text()
