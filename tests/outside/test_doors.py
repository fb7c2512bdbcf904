"""The doors for tokens, with what other libraries make: RSA tokens and a country database."""

import base64
import hashlib
import hmac
import time

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from harness import apps, fetch, policy, write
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


def start(processes, policies, **settings):
    write(processes.folder / "keys.json", key_set("old"))
    issuers = [{"issuer": ISSUER, "audiences": ["api"], "jwksFile": "keys.json"}]
    config = {
        "issuers": issuers,
        "appFromAudience": True,
        "forwardAuth": "traefik",
        "trustedProxies": ["127.0.0.1", "10.0.0.0/8"],
    }
    gateway = write(processes.folder / "gateway.json", config | settings)
    return processes.condgate("--policies", write(processes.folder / "p/p.json", policies), "--gateway", gateway)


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
