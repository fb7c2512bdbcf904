"""Every door for tokens, and each client in front of a real service."""

import hashlib
import json
import signal
import ssl
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from harness import ROOT, apps, certificates, fetch, free_port, kill, messages, output, policy, write
from services import Issuer, start_envoy, start_examples


def test_grpcurl_gets_each_outcome_by_reflection(processes):
    scenario = ROOT / "examples/admin-workstation"
    address = f"127.0.0.1:{processes.condgate('--policies', scenario / 'policies').grpc}"
    for outcome in ["block", "challenge", "grant"]:
        request = (scenario / f"requests/{outcome}.json").read_text()
        answer = output(
            "grpcurl", "-plaintext", "-d", "@", address, "condgate.v1.DecisionService/Evaluate", input=request
        )
        assert json.loads(answer)["decision"] == f"DECISION_{outcome.upper()}"


POLICIES = [
    policy("admin", ["mfa"], applications={"includeAuthenticationContextClassReferences": ["c1"]}),
    policy("secret-name", ["block"], applications=apps("wiki"), users={"includeGroups": ["blocked"]}),
    policy(
        "office",
        ["block"],
        locations={"includeLocations": ["All"], "excludeLocations": ["office", "here"]},
        users={"includeGroups": ["local"]},
    ),
    policy(
        "on-site",
        ["block"],
        locations={"includeLocations": ["All"], "excludeLocations": ["office"]},
        users={"includeGroups": ["on-site"]},
    ),
    {"id": "office", "ipRanges": ["203.0.113.9/32"]},
    {"id": "here", "ipRanges": ["127.0.0.1/32"]},
]
CHECK = "/grpc.health.v1.Health/Check"
GRPC_STATUSES = {"OK": 200, "UNAUTHENTICATED": 401, "PERMISSION_DENIED": 403, "UNAVAILABLE": 503}


def gateway_file(processes, issuer, *rules):
    settings = {"forwardAuth": "traefik", "trustedHops": 0, "apps": [{"id": "wiki", "scopes": "read"}, *rules]}
    return write(processes.folder / "gateway.yaml", {"issuers": [issuer.settings]} | settings)


def ask_http(port, path, headers):
    reply = fetch(port, path, headers)
    assert "secret-name" not in reply.text
    return reply.status, reply.headers["WWW-Authenticate"] or ""


def ask_grpc(port, headers):
    with grpc.insecure_channel(f"127.0.0.1:{port}") as channel:
        try:
            channel.unary_unary(CHECK)(b"", metadata=[(name.lower(), value) for name, value in headers], timeout=20)
        except grpc.RpcError as error:
            assert "{" not in error.details(), "the message should be a sentence"
            metadata = dict(error.initial_metadata()) | dict(error.trailing_metadata())
            return GRPC_STATUSES[error.code().name], metadata.get("www-authenticate", "")
    return 200, ""


def ask_all(services, headers):
    """The status from each example service, all asked at once."""
    with ThreadPoolExecutor(6) as pool:
        calls = [pool.submit(ask_http, port, "/", headers) for port in services.http.values()]
        calls += [pool.submit(ask_grpc, port, headers) for port in services.grpc.values()]
        return [call.result()[0] for call in calls]


def test_one_table_gets_one_answer_at_every_door_and_through_every_client(processes, programs):
    issuer = Issuer(processes)
    rules = [{"pathPrefix": "/admin", "authContexts": "c1"}, {"pathPrefix": "/healthz", "public": True}]
    rules.append({"pathPrefix": "/api", "methods": "DELETE", "scopes": "write"})
    directory = [{"id": "revoked", "groups": [], "signInSessionsValidFromDateTime": "2999-01-01T00:00:00Z"}]
    flags = ["--directory", write(processes.folder / "users.json", directory)]
    policies = write(processes.folder / "policies.json", POLICIES)
    server = processes.condgate(policies, "--gateway", gateway_file(processes, issuer, *rules), *flags)
    services = start_examples(processes, programs, server.grpc)
    envoy = start_envoy(processes, server, processes.http(lambda _: (200, {}, {})))
    ext_proc = start_envoy(processes, server, processes.http(lambda _: (200, {}, {})), "envoy-streams.yaml")
    envoy_for_grpc = start_envoy(processes, server, services.grpc["go"])

    good = issuer.token()
    forged = [("X-Forwarded-For", "203.0.113.9")]
    for token, path, more, status in [
        (good, "/page", [], 200),
        ("", "/page", [], 401),
        ("", "/healthz", [], 200),
        (good[:-6] + "AAAAAA", "/page", [], 401),
        (issuer.token(aud="other"), "/page", [], 401),
        (issuer.token(exp=1), "/page", [], 401),
        (issuer.token(oid="revoked"), "/page", [], 401),
        (issuer.token(scp="other"), "/page", [], 403),
        (issuer.token(groups=["blocked"]), "/page", [], 403),
        (issuer.token(groups=None), "/page", [], 403),
        (issuer.token(idtyp="app"), "/page", [], 403),
        (issuer.token(idtyp="app", roles=["Read"]), "/page", [], 200),
        (issuer.token(groups=["local"]), "/page", [], 200),
        (issuer.token(groups=["on-site"]), "/page", forged, 403),
        (good, "/admin/x?y", [], 401),
        (issuer.token(amr=["mfa"]), "/admin", [], 200),
        (good, "/ADMIN", [], 403),
        (good, "/api", [("X-HTTP-Method-Override", "DELETE")], 403),
    ]:
        headers = [("Authorization", f"Bearer {token}")] * bool(token) + more
        overrides = [value for name, value in more if "Override" in name]
        question = messages.AuthorizeRequest(
            token=token, path=path, method="GET", ip="127.0.0.1", method_overrides=overrides
        )
        answer = server.stub.Authorize(question, timeout=20)
        from_traefik = [("X-Forwarded-Host", "h"), ("X-Forwarded-Uri", path), ("X-Forwarded-Method", "GET")]
        from_traefik.append(("X-Forwarded-For", "127.0.0.1"))
        answers = {name: ask_http(port, path, headers) for name, port in services.http.items()}
        answers["envoy"] = ask_http(envoy, path, headers)
        answers["ext_proc"] = ask_http(ext_proc, path, headers)
        answers["forward auth"] = ask_http(server.http, "/v1/forward-auth", headers + from_traefik)
        if path == "/page":
            answers |= {f"{name} grpc": ask_grpc(port, headers) for name, port in services.grpc.items()}
            answers["envoy grpc"] = ask_grpc(envoy_for_grpc, headers)
        assert answer.http_status == status, (path, answer)
        assert answers == dict.fromkeys(answers, (status, answer.www_authenticate)), (path, answer)

    for port in services.http.values():
        assert fetch(port, "/", {"Authorization": f"Bearer {good}"}).text == "hello ada\n"
    assert all(good not in process.log() for process in processes.started)


def test_no_client_lets_a_request_in_without_an_answer_and_each_rides_out_a_restart(processes, programs):
    issuer, address = Issuer(processes), free_port()
    headers = [("Authorization", f"Bearer {issuer.token()}")]
    services = start_examples(processes, programs, address)
    assert ask_all(services, headers) == [503] * 6, "stopped"

    policies, gateway = write(processes.folder / "policies.json", POLICIES), gateway_file(processes, issuer)
    not_ready = processes.condgate("--store", processes.folder / "new.redb", "--gateway", gateway, grpc_port=address)
    assert ask_all(services, headers) == [503] * 6, "not ready"
    kill(not_ready.process)

    callers = write(processes.folder / "callers.yaml", {"callers": [{"name": "other", "keySha256": "0" * 64}]})
    closed = processes.condgate(policies, "--gateway", gateway, "--callers", callers, grpc_port=address)
    assert ask_all(services, headers) == [503] * 6, "an unknown caller"
    kill(closed.process)

    server = processes.condgate(policies, "--gateway", gateway, grpc_port=address)
    assert ask_all(services, headers) == [200] * 6
    server.process.send_signal(signal.SIGSTOP)
    assert ask_all(services, headers) == [503] * 6, "slow"
    kill(server.process)

    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(ask_all, services, headers)
        processes.condgate(policies, "--gateway", gateway, grpc_port=address)
        assert waiting.result() == [200] * 6, "a restart"


def test_a_caller_is_known_by_its_certificate_or_its_key(processes):
    files = certificates(processes.folder / "tls")
    callers = [{"name": "by-name", "certificate": "client", "apps": "a"}]
    callers.append({"name": "by-key", "keySha256": hashlib.sha256(b"k").hexdigest()})
    server = processes.condgate(
        write(processes.folder / "policies.json", POLICIES),
        *["--callers", write(processes.folder / "callers.yaml", {"callers": callers}), "--tls-listeners", "http"],
        *["--tls-cert", files.server, "--tls-key", files.server, "--tls-client-ca", files.authority],
    )
    for certificate, app, status in [(files.client, "a", 200), (files.client, "b", 403), (files.renewed, "a", 401)]:
        context = ssl.create_default_context(cafile=files.authority)
        context.load_cert_chain(certificate)
        question = {"user": {"id": "u"}, "app": {"id": app}}
        assert fetch(server.http, "/v1/evaluate", body=question, context=context).status == status

    assert server.stub.GetStatus(messages.GetStatusRequest(), metadata=[("x-condgate-key", "k")]).ready
    with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
        server.status()
    assert "SERVING" in output("grpcurl", "-plaintext", f"127.0.0.1:{server.grpc}", "grpc.health.v1.Health/Check")
