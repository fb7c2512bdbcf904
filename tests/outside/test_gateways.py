"""The example configurations, run by the real gateways, with only their ports changed."""

import json
import re
import urllib.parse

import pytest
import yaml
from harness import ROOT, apps, eventually, fetch, free_port, policy, wait_for_port, write

COMMANDS = {
    "envoy": ("envoy.yaml", "envoy --disable-hot-restart --concurrency 1 -c {file}"),
    "nginx": ("nginx.conf", "nginx -e stderr -c {file}"),
    "caddy": ("Caddyfile", "caddy run --config {file}"),
}
POLICIES = [
    policy("mfa", ["mfa"]),
    policy(
        "secret-name", ["block"], applications=apps("wiki-admin", "reports"), users={"includeGroups": ["contractors"]}
    ),
]


class Stack:
    def __init__(self, processes, kind, settings="", edit=lambda text, _: text):
        self.issuer, self.port, self.policies = free_port(), free_port(), processes.folder / "policies/all.json"
        processes.start("node", "tests/outside/issuer.mjs", self.issuer, cwd=ROOT)
        wait_for_port(self.issuer)
        ports = {"8090": self.issuer, "10000": self.port}

        def example(name):
            text = (ROOT / "examples/gateways" / name).read_text()
            return re.sub(r"\b(8090|10000|3000|8080|50051)\b", lambda port: str(ports.get(port[0], port[0])), text)

        config = example("gateway.yaml").replace(
            "forwardAuth: nginx", "" if kind == "envoy" else f"forwardAuth: {kind}"
        )
        write(self.policies, POLICIES)
        server = processes.condgate(
            "--policies", self.policies, "--gateway", write(processes.folder / "g.yaml", config + settings)
        )
        upstream = processes.http(
            lambda request: (200, {}, [[name.lower(), value] for name, value in request.headers.items()])
        )
        ports |= {"3000": upstream, "8080": server.http, "50051": server.grpc}
        name, command = COMMANDS[kind]
        file = write(processes.folder / name, edit(example(name), self))
        processes.start(*command.format(file=file, port=self.port).split(), env={"HOME": str(processes.folder)})
        eventually(lambda: self.get("/", self.token()).status == 401)

    def token(self, **claims):
        form = {"grant_type": "client_credentials", "claims": json.dumps({"oid": "ada", "aud": "wiki"} | claims)}
        reply = fetch(
            self.issuer,
            "/token",
            {"Content-Type": "application/x-www-form-urlencoded"},
            urllib.parse.urlencode(form).encode(),
        )
        return reply.json()["access_token"]

    def get(self, path, token, *headers):
        return fetch(self.port, path, [("Authorization", f"Bearer {token}"), *headers])


@pytest.mark.parametrize("kind", COMMANDS)
def test_the_same_cases_pass_at_each_gateway(processes, kind):
    stack = Stack(processes, kind)
    strong, contractor = stack.token(amr=["pwd", "mfa"]), stack.token(amr=["mfa"], groups=["contractors"])
    assert fetch(stack.port, "/").status == 401
    assert stack.get("/", strong[:-6] + "AAAAAA").status == 401

    forged = [
        (f"X-Condgate-{name}", "forged") for name in ["User", "Device", "Session", "App", "Decision", "Decision-Id"]
    ]
    granted = stack.get("/page", strong, *forged)
    assert granted.status == 200 and ["x-condgate-user", "ada"] in granted.json() and "forged" not in granted.text

    asked = stack.get("/page", stack.token(amr=["pwd"]))
    assert asked.status == 401 and "insufficient_user_authentication" in asked.headers["WWW-Authenticate"]
    level = re.search('acr_values="(.*?)"', asked.headers["WWW-Authenticate"])[1]
    assert stack.get("/page", stack.token(acrs=[level])).status == 200

    assert stack.get("/page", contractor).status == 200
    blocked = stack.get("/admin", contractor, ("X-Original-URI", "/page"), ("X-Forwarded-Uri", "/page"))
    assert blocked.status == 403 and "secret-name" not in blocked.text
    for path in ["//admin", "/a/../admin", "/admin%2Fx", "/admin?x=1", "/admin#x", "/ADMIN", "/%61dmin", "/admin;x"]:
        assert stack.get(path, contractor).status in (400, 403), path
    assert stack.get("/admin", strong, ("Authorization", f"Bearer {contractor}")).status in (400, 401)
    assert stack.get("/", stack.token(amr=["mfa"], groups=[f"{n:036}" for n in range(200)])).status == 200

    write(stack.policies, [policy("closed", ["block"])])
    eventually(lambda: stack.get("/page", strong).status == 403)


def test_envoy_with_jwt_authn_raw_headers_and_failure_mode_allow(processes):
    def edit(text, stack):
        config = yaml.safe_load(text)
        filters = config["static_resources"]["listeners"][0]["filter_chains"][0]["filters"][0]["typed_config"][
            "http_filters"
        ]
        filters[0]["typed_config"] |= {
            "failure_mode_allow": True,
            "encode_raw_headers": True,
            "metadata_context_namespaces": ["envoy.filters.http.jwt_authn"],
            "with_request_body": {"max_request_bytes": 8 << 20},
        }
        provider = {"local_jwks": {"inline_string": fetch(stack.issuer, "/jwks").text}, "payload_in_metadata": "claims"}
        verify = {
            "@type": "type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication",
            "providers": {"trial": provider},
            "rules": [{"match": {"prefix": "/verified"}, "requires": {"provider_name": "trial"}}],
        }
        filters.insert(0, {"name": "envoy.filters.http.jwt_authn", "typed_config": verify})
        return yaml.safe_dump(config)

    stack = Stack(processes, "envoy", "envoyClaims: claims\n", edit)
    contractor = stack.token(amr=["mfa"], groups=["contractors"])
    granted = stack.get("/verified", contractor)
    assert ["x-condgate-user", "ada"] in granted.json() and "authorization" not in granted.text
    assert stack.get("/verified", stack.token(amr=["mfa"], aud="other")).status == 401
    assert [stack.get(path, contractor).status for path in ["/page", "/reports"]] == [200, 403]
    too_large = fetch(stack.port, "/page", {"Authorization": f"Bearer {contractor}"}, b"x" * (5 << 20))
    assert too_large.status == 403 and too_large.json()["error"] == "unreadable_request"
