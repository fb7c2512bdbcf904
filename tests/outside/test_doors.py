"""Tokens, client facts and the doors, called directly."""

import base64
import hashlib
import hmac
import json
import time
from pathlib import Path

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from google.protobuf import json_format
from harness import BINARY, ROOT, apps, eventually, fetch, messages, output, policy, run, write
from mmdb_writer import MMDBWriter
from netaddr import IPSet

TENANT, OTHER_TENANT = "11111111-2222-3333-4444-555555555555", "99999999-2222-3333-4444-555555555555"
ISSUER = f"https://login.microsoftonline.com/{TENANT}/v2.0"
KEYS = {name: rsa.generate_private_key(65537, 2048) for name in ["old", "new"]}
CHECK = "/envoy.service.auth.v3.Authorization/Check"


def key_set(*names):
    return {
        "keys": [jwt.algorithms.RSAAlgorithm.to_jwk(KEYS[name].public_key(), True) | {"kid": name} for name in names]
    }


def claims(**changes):
    usual = {
        "iss": ISSUER,
        "tid": TENANT,
        "ver": "2.0",
        "aud": "api",
        "oid": "ada",
        "exp": time.time() + 600,
        "groups": [],
    }
    return {name: value for name, value in (usual | changes).items() if value is not None}


def token(key="old", kid=None, **changes):
    return jwt.encode(claims(**changes), KEYS[key], "RS256", {"kid": kid or key})


def start(processes, policies, issuer=None, args=(), **settings):
    write(processes.folder / "keys.json", key_set("old"))
    issuers = [{"issuer": ISSUER, "audiences": ["api"], "jwksFile": "keys.json"} | (issuer or {})]
    config = {
        "issuers": issuers,
        "appFromAudience": True,
        "forwardAuth": "traefik",
        "trustedProxies": ["127.0.0.1", "10.0.0.0/8"],
    }
    gateway = write(processes.folder / "gateway.json", config | settings)
    return processes.condgate("--policies", write(processes.folder / "p/p.json", policies), "--gateway", gateway, *args)


def ask(server, bearer, host="h", **headers):
    usual = {"Authorization": f"Bearer {bearer}", "X-Forwarded-Host": host, "X-Forwarded-Uri": "/"}
    return fetch(
        server.http, "/v1/forward-auth", usual | {name.replace("_", "-"): value for name, value in headers.items()}
    )


def field(number, *parts):
    """A length-delimited protobuf field."""
    body = b"".join(part if isinstance(part, bytes) else part.encode() for part in parts)
    size = bytes([len(body)]) if len(body) < 128 else bytes([len(body) & 127 | 128, len(body) >> 7])
    return bytes([number << 3 | 2]) + size + body


def envoy_check(server, peer, headers, principal=""):
    source = field(1, field(1, field(1, field(2, peer))), field(4, principal))
    http = [field(3, field(1, name), field(2, value)) for name, value in headers.items()]
    return server.channel.unary_unary(CHECK)(field(1, source, field(4, field(2, *http, field(4, "/"), field(5, "h")))))


ALLOWED, DENIED = field(1), field(1, b"\x08\x07")
NOBODY = policy("p", ["block"], users={"includeUsers": ["None"]})


def test_only_a_good_token_passes(processes):
    server = start(processes, [NOBODY])
    assert ask(server, token()).status == 200
    unsigned = jwt.encode(claims(), None, "none")
    signed_part = (
        base64.urlsafe_b64encode(b'{"alg":"HS256","kid":"old"} ' + b"  ").decode() + "." + unsigned.split(".")[1]
    )
    public = KEYS["old"].public_key().public_bytes(Encoding.DER, PublicFormat.PKCS1)
    confused = (
        signed_part
        + "."
        + base64.urlsafe_b64encode(hmac.digest(public, signed_part.encode(), hashlib.sha256)).decode().rstrip("=")
    )
    bad = [
        unsigned,
        confused,
        "",
        "a.b.c",
        token("new", kid="old"),
        token("new"),
        token(aud="other"),
        token(tid=OTHER_TENANT),
    ]
    bad += [
        token(iss=ISSUER.replace(TENANT, OTHER_TENANT)),
        token(exp=time.time() - 1),
        token(exp=None),
        token(oid=None),
    ]
    assert [ask(server, bearer).status for bearer in [*bad, token(nbf=time.time() + 300)]] == [401] * 13
    assert [ask(server, token(padding="x" * size)).status for size in [48_000, 90_000]] == [200, 401]
    cached = token(exp=time.time() + 3)
    assert ask(server, cached).status == 200
    eventually(lambda: ask(server, cached).status == 401)
    assert cached not in server.process.log()


def test_keys_rotate_and_outlive_an_outage(processes):
    published, fetches = [key_set("old")], []
    port = processes.http(lambda _: (fetches.append(1) or (200 if published[0] else 500), {}, published[0]))
    server = start(processes, [NOBODY], {"jwksFile": None, "jwksUri": f"http://127.0.0.1:{port}/keys"})
    old, new = token("old"), token("new")
    assert ask(server, old).status == 200
    published[0] = key_set("new")
    eventually(lambda: ask(server, new).status == 200)
    assert ask(server, old).status == 401
    published[0], before = None, len(fetches)
    eventually(
        lambda: ask(server, token(kid=str(time.time()))).status == 401 and "cannot refresh" in server.process.log()
    )
    assert len(fetches) - before <= 2 and ask(server, token("new", oid="other")).status == 200


def test_a_reload_keeps_fetched_keys_only_while_they_come_from_the_same_place(processes):
    port = processes.http(lambda request: (200, {}, key_set(request.path[1:])))
    server = start(processes, [NOBODY], {"jwksFile": None, "jwksUri": f"http://127.0.0.1:{port}/old"})
    file = Path(server.process.args[server.process.args.index("--gateway") + 1])
    config, tokens = json.loads(file.read_text()), [token("old"), token("new")]
    key_file = str(write(processes.folder / "other-keys.json", key_set("old")))
    for source, expected in [
        ({"jwksUri": f"http://127.0.0.1:{port}/new"}, [401, 200]),
        ({"jwksUri": None, "jwksFile": key_file}, [200, 401]),
    ]:
        config["issuers"][0] |= source
        write(file, config)
        eventually(lambda expected=expected: [ask(server, bearer).status for bearer in tokens] == expected, 15)


def test_unknown_memberships_are_never_empty_ones(processes):
    rules = [policy("p", ["block"], users={"includeGroups": ["g"]})]
    overage = token(groups=None, _claim_names={"groups": "src1"})
    bearers = [token(), token(groups=["g"]), overage, token(groups=None, hasgroups=True), token(groups=None)]
    for issuer, expected in [({}, [200, 403, 403, 403, 403]), ({"alwaysSends": ["groups"]}, [200, 403, 403, 403, 200])]:
        server = start(processes, rules, issuer)
        assert [ask(server, bearer).status for bearer in bearers] == expected
    mapped = start(processes, rules, {"claims": {"user": "sub", "groups": "realm.groups"}})
    assert [ask(mapped, token(sub="s", realm={"groups": [name]})).status for name in "gG"] == [403, 200]


def test_a_user_record_answers_only_what_it_states(processes):
    rules = [policy("p", ["block"], users={"includeGroups": ["g"], "includeRoles": ["r"]})]
    users = [
        {"id": "whole", "transitiveMemberOf": []},
        {"id": "null", "TransitiveMemberOf": None},
        {"id": "half", "groups": []},
    ]
    server = start(processes, rules, args=["--directory", write(processes.folder / "users.json", users)])
    assert [ask(server, token(oid=user["id"], groups=None)).status for user in users] == [200, 403, 403]


def test_an_app_only_token_is_a_workload(processes):
    workloads = {"includeServicePrincipals": ["ServicePrincipalsInMyTenant"]}
    server = start(processes, [policy("p", ["block"], users=None, clientApplications=workloads)])
    bearers = [token(idtyp="app"), token(sub="ada", azpacr="1"), token(sub="pairwise", azpacr="1", scp="read")]
    assert [ask(server, bearer).status for bearer in bearers] == [403, 403, 200]


def test_no_reading_of_a_path_reaches_another_app(processes):
    rules = [
        {"id": app, "pathPrefix": prefix}
        for prefix, app in [("/", "site"), ("/admin", "admin"), ("/admin/help", "site")]
    ]
    server = start(processes, [policy("p", ["block"], applications=apps("admin"))], apps=rules)
    paths = ["/admin/help", "/administer", "/%61dmin/HELP", "//admin/help;x/y", "/%2561dmin", "/x/%2e%2e/admin"]
    assert [ask(server, token(), X_Forwarded_Uri=path).status for path in paths] == [200, 200, 403, 403, 403, 403]


def test_the_client_address_comes_from_trusted_proxies_alone(processes):
    office = {"id": "office", "ipRanges": ["203.0.113.9/32"]}
    server = start(
        processes,
        [office, policy("p", ["block"], locations={"includeLocations": ["All"], "excludeLocations": ["office"]})],
    )
    for peer, forwarded, expected in [
        ("10.0.0.5", "198.51.100.7, 203.0.113.9", ALLOWED),
        ("10.0.0.5", "203.0.113.9, 10.0.0.6", ALLOWED),
        ("10.0.0.5", "203.0.113.9, 198.51.100.7", DENIED),
        ("10.0.0.5", "203.0.113.9, junk", DENIED),
        ("198.51.100.7", "203.0.113.9", DENIED),
        ("203.0.113.9", "198.51.100.7", ALLOWED),
    ]:
        assert envoy_check(
            server, peer, {"authorization": f"Bearer {token()}", "x-forwarded-for": forwarded}
        ).startswith(expected)


def test_country_platform_host_and_certificate(processes):
    database = MMDBWriter()
    database.insert_network(IPSet(["203.0.113.0/24"]), {"country": {"iso_code": "NL"}})
    database.to_db_file(str(processes.folder / "countries.mmdb"))
    rules = [
        {"id": "home", "countriesAndRegions": ["NL"]},
        policy(
            "geo",
            ["block"],
            applications=apps("geo"),
            locations={"includeLocations": ["All"], "excludeLocations": ["home"]},
        ),
        policy("phones", ["block"], platforms={"includePlatforms": ["iOS"]}),
    ]
    hosts = [{"id": "geo", "host": "host.example"}]
    server = start(processes, rules, apps=hosts, countryDatabase="countries.mmdb", deviceFromCertificate=True)
    assert ask(server, token(), "host.example", X_Forwarded_For="203.0.113.1").status == 200
    for host in ["host.example", "HOST.example:443", "host.example.", "h,host.example"]:
        assert ask(server, token(), host, X_Forwarded_For="198.51.100.1").status == 403
    iphone = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_0 like Mac OS X) Version/17.0 Mobile/15E148 Safari/604.1"
    assert ask(server, token(), User_Agent=iphone).status == 403
    answer = envoy_check(server, "10.0.0.5", {"authorization": f"Bearer {token()}"}, r"O=x\,CN=forged,CN=laptop-7")
    assert b"laptop-7" in answer and b"forged" not in answer
    for proxies, expected in [(["127.0.0.1"], 200), (["10.0.0.1"], 403)]:
        server = start(processes, rules, apps=hosts, countryHeader="CF-IPCountry", trustedProxies=proxies)
        assert ask(server, token(), "host.example", CF_IPCountry="NL").status == expected
    assert "cannot supply signIn.country" in start(processes, rules).process.log()


def test_challenges_ask_only_for_what_a_sign_in_cures(processes):
    frequency = {"signInFrequency": {"isEnabled": True, "type": "hours", "value": 1}}
    strong = {"authenticationStrength": {"id": "00000000-0000-0000-0000-000000000004"}}
    rules = [
        policy("fresh", [], applications=apps("fresh")) | {"sessionControls": frequency},
        policy("strong", [], applications=apps("strong")) | {"grantControls": strong},
        policy("device", ["mfa", "compliantDevice"], applications=apps("device")),
    ]
    levels = [{"acr": "c2", "controls": ["mfa"]}, {"acr": "c1", "methods": ["fido2"]}]
    hosts = [{"id": name, "host": name} for name in ["fresh", "strong", "device"]]
    server = start(processes, rules, {"stepUp": levels, "challenge": "entra"}, apps=hosts, appFromAudience=False)
    assert 'max_age="3600"' in ask(server, token(auth_time=time.time() - 4000), "fresh").headers["WWW-Authenticate"]
    assert (
        ask(server, token(auth_time=time.time()), "fresh").headers["X-Condgate-Session"]
        == '{"signInFrequencySeconds":3600}'
    )
    assert 'acr_values="c1"' in ask(server, token(amr=["pwd", "sms", "mfa"]), "strong").headers["WWW-Authenticate"]
    wanted = 'claims="eyJhY2Nlc3NfdG9rZW4iOnsiYWNycyI6eyJlc3NlbnRpYWwiOnRydWUsInZhbHVlIjoiYzEifX19"'
    assert wanted in ask(server, token(xms_cc=["CP1"]), "strong").headers["WWW-Authenticate"]
    assert ask(server, token(amr=["fido", "mfa"]), "strong").status == 200
    for host, error in [("device", "requirements_unmet"), ("elsewhere", "unknown_app")]:
        reply = ask(server, token(), host)
        assert (reply.status, reply.json()["error"], reply.json()["decisionId"]) == (
            403,
            error,
            reply.headers["X-Condgate-Decision-Id"],
        )


def test_unconfigured_or_unreadable_checks_are_denials(processes):
    bare = processes.condgate("--policies", ROOT / "examples/starter")
    assert ask(bare, token()).status == 403
    for server in [bare, start(processes, [NOBODY])]:
        for message in [b"", b"\xff\xff\xff"]:
            assert server.channel.unary_unary(CHECK)(message).startswith(DENIED)


def test_a_dry_run_passes_and_logs(processes):
    server = start(processes, [policy("p", ["block"])], args=["--dry-run"])
    reply = ask(server, token(oid="a\r\nb"))
    assert (reply.status, reply.headers["X-Condgate-Decision"], reply.headers["X-Condgate-User"]) == (
        200,
        "dry-run",
        "a%0D%0Ab",
    )
    eventually(lambda: "DRY RUN" in server.process.log() and "would be denied" in server.process.log())


@pytest.mark.parametrize("config", [{"issuer": []}, {"issuers": [{"issuer": "http://a.invalid", "audiences": "a"}]}])
def test_a_bad_configuration_ends_the_process(tmp_path, config):
    finished = run(
        BINARY, "serve", "--policies", ROOT / "examples/starter", "--gateway", write(tmp_path / "g.json", config)
    )
    assert finished.returncode == 2 and "g.json" in finished.stderr


def test_every_door_gives_the_same_decision(processes):
    for scenario in ["admin-workstation", "old-windows", "teams-phones"]:
        folder = ROOT / "examples" / scenario
        server = processes.condgate("--policies", folder / "policies")
        for file in (folder / "requests").iterdir():
            request = json.loads(file.read_text())
            by_cli = json.loads(output(BINARY, "eval", "--format", "json", "--policies", folder / "policies", file))
            assert by_cli["decision"] == f"DECISION_{file.stem.upper()}"
            by_http = fetch(server.http, "/v1/evaluate", body=request).json()
            assert by_http.pop("decisionId") and by_http == by_cli
            by_grpc = server.stub.Evaluate(json_format.ParseDict(request, messages.EvaluateRequest()))
            by_grpc.ClearField("decision_id")
            assert by_grpc == json_format.ParseDict(by_cli, messages.EvaluateResponse())
            subject, resource = (
                {"type": "user", "id": request["user"].pop("id")},
                {"type": "app", "id": request.pop("app")["id"]},
            )
            body = {"subject": subject, "resource": resource, "action": {"name": "access"}, "context": request}
            by_authzen = fetch(server.http, "/access/v1/evaluation", body=body).json()
            assert by_authzen["context"].pop("decisionId")
            assert by_authzen == {
                "decision": file.stem == "grant",
                "context": by_cli,
            }


def test_authzen_batches_and_metadata(processes):
    server = processes.condgate(
        "--policies", write(processes.folder / "p.json", policy("p", ["block"], applications=apps("no")))
    )
    items = [{"resource": {"type": "app", "id": name}} for name in ["yes", "no", "yes"]] + [{}]
    body = {
        "subject": {"type": "user", "id": "u", "properties": {"department": "x"}},
        "action": {"name": "a"},
        "evaluations": items,
    }
    semantics = {
        "execute_all": [True, False, True, False],
        "deny_on_first_deny": [True, False],
        "permit_on_first_permit": [True],
    }
    for semantic, expected in semantics.items():
        reply = fetch(
            server.http,
            "/access/v1/evaluations",
            {"X-Request-ID": "r"},
            body | {"options": {"evaluations_semantic": semantic}},
        )
        assert ([item["decision"] for item in reply.json()["evaluations"]], reply.headers["X-Request-ID"]) == (
            expected,
            "r",
        )
    assert fetch(server.http, "/access/v1/evaluation", body=body).status == 400
    assert fetch(server.http, "/access/v1/evaluation", body=body | items[0] | {"context": {"signin": {}}}).status == 400
    endpoint = fetch(server.http, "/.well-known/authzen-configuration").json()["access_evaluation_endpoint"]
    assert endpoint == f"http://127.0.0.1:{server.http}/access/v1/evaluation"
