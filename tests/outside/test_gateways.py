"""The example configurations, run by the real gateways, with only their ports changed."""

import json
import re
import ssl

import pytest
import yaml
from harness import ROOT, apps, certificates, eventually, fetch, free_port, policy, write
from services import Issuer

TRAEFIK = (
    "traefik --entryPoints.web.address=127.0.0.1:{port}"
    " --global.checkNewVersion=false --global.sendAnonymousUsage=false --providers.file.filename={file}"
)
COMMANDS = {
    "envoy": ("envoy.yaml", "envoy --disable-hot-restart --concurrency 1 --file-flush-interval-msec 50 -c {file}"),
    "nginx": ("nginx.conf", "nginx -e stderr -c {file}"),
    "caddy": ("Caddyfile", "caddy run --config {file}"),
    "traefik": ("traefik.yaml", TRAEFIK),
}
POLICIES = [
    policy("admin", ["mfa"], applications={"includeAuthenticationContextClassReferences": ["c1"]}),
    policy("secret-name", ["block"], applications=apps("wiki"), users={"includeGroups": ["blocked"]}),
    policy("reports", ["block"], applications=apps("reports"), users={"includeGroups": ["contractors"]}),
    policy(
        "office",
        ["block"],
        locations={"includeLocations": ["All"], "excludeLocations": ["office"]},
        users={"includeGroups": ["on-site"]},
    ),
    {"id": "office", "ipRanges": ["203.0.113.9/32"]},
]


def upstream(request):
    if request.headers["Upgrade"] == "websocket":
        request.protocol_version = "HTTP/1.1"
        return 101, {"Upgrade": "websocket", "Connection": "Upgrade"}, None
    headers = {"Content-Type": "text/plain", "Cache-Control": "max-age=600"}
    return 200, headers, [[name.lower(), value] for name, value in request.headers.items()]


class Stack:
    def __init__(self, processes, kind, settings="", edit=lambda text, _: text, for_browsers=False, issuer_args=()):
        issuer = Issuer(processes, *issuer_args)
        self.issuer, self.token = issuer.port, issuer.token
        self.port, self.policies = free_port(), processes.folder / "policies/all.json"
        ports = {"8090": self.issuer, "10000": self.port, "10001": free_port(), "4180": free_port()}

        def example(name):
            text = (ROOT / "examples/gateways" / ("browser" if for_browsers else "") / name).read_text()
            return re.sub(r"\b\d{4,5}\b", lambda port: str(ports.get(port[0], port[0])), text)

        config = example("gateway.yaml").replace(
            "forwardAuth: nginx", "" if kind == "envoy" else f"forwardAuth: {kind}"
        )
        self.settings = processes.folder / "g.yaml"
        self.server = server = processes.condgate(
            write(self.policies, POLICIES), "--gateway", write(self.settings, config + settings)
        )
        ports |= {"3000": processes.http(upstream), "8080": server.http, "50051": server.grpc}
        if for_browsers:
            alpha = write(
                processes.folder / "proxy.yaml",
                example("oauth2-proxy-nginx.yaml" if kind == "nginx" else "oauth2-proxy.yaml"),
            )
            secrets = {"OAUTH2_PROXY_COOKIE_SECRET": "0123456789abcdef" * 2, "CLIENT_SECRET": "s"}
            self.proxy = processes.start(
                "oauth2-proxy",
                "--alpha-config",
                alpha,
                "--config",
                write(processes.folder / "proxy.cfg", example("oauth2-proxy.cfg")),
                env=secrets,
            )
        name, command = COMMANDS[kind]
        file = write(processes.folder / name, edit(example(name), self))
        self.gateway = processes.start(
            *command.format(file=file, port=self.port).split(), env={"HOME": str(processes.folder)}
        )
        eventually(lambda: fetch(self.port, "/").status == 401 and self.get("/", self.token()).status == 200)

    def get(self, path, token, *headers, method="GET"):
        return fetch(self.port, path, [("Authorization", f"Bearer {token}"), *headers], method=method)


@pytest.mark.parametrize("for_browsers", [False, True])
@pytest.mark.parametrize("kind", COMMANDS)
def test_one_table_gets_the_same_answers_at_each_gateway(processes, kind, for_browsers):
    stack = Stack(processes, kind, "allowPreflight: true\n", for_browsers=for_browsers)
    weak, strong = stack.token(amr=["pwd"]), stack.token(amr=["pwd", "mfa"])
    elsewhere = [("X-Original-URI", "/page"), ("X-Forwarded-Uri", "/page"), ("X-Original-URL", "http://h/page")]
    preflight = [("Origin", "https://a.example"), ("Access-Control-Request-Method", "PUT")]
    forged = [
        (f"X-Condgate-{name}", "forged") for name in ["User", "Device", "Session", "App", "Decision", "Decision-Id"]
    ]
    for path, token, headers, expected in [
        ("/page", weak, [*forged, ("X_Condgate_User", "forged")], 200),
        ("/page?next=/admin", weak, [], 200),
        ("/administer", weak, [], 200),
        ("/page", strong[:-6] + "AAAAAA", [], 401),
        ("/admin", weak, [], 401),
        ("/admin/x?y", weak, elsewhere, 401),
        ("/admin", weak, [*preflight, ("X-Forwarded-Method", "OPTIONS"), ("X-Original-Method", "OPTIONS")], 401),
        ("/admin", stack.token(amr=["pwd"], acrs=["c1"]), [], 401),
        ("/admin", strong, [], 200),
        ("/ADMIN", strong, [], 403),
        ("/admin;x", strong, [], 403),
        ("/admin", stack.token(amr=["mfa"], groups=["blocked"]), [], 403),
        ("/page", stack.token(groups=None), [], 403),
        ("/page", stack.token(idtyp="app"), [], 403),
        ("/page", stack.token(idtyp="app", roles=["Read"]), [], 200),
        (
            "/page",
            stack.token(groups=["on-site"]),
            [("X-Forwarded-For", "203.0.113.9"), ("X-Real-IP", "203.0.113.9")],
            403,
        ),
        ("/page", stack.token(groups=[f"{n:036}" for n in range(200)]), [], 200),
    ]:
        reply = stack.get(path, token, *headers)
        assert reply.status == expected and "forged" not in reply.text and "secret-name" not in reply.text, (
            path,
            headers,
        )
        assert expected != 200 or ["x-condgate-user", "ada"] in reply.json()
    assert 'acr_values="c1"' in stack.get("/admin", weak).headers["WWW-Authenticate"]
    assert [fetch(stack.port, "/admin", headers, method="OPTIONS").status for headers in [preflight, []]] == [200, 401]
    assert stack.get("/socket", weak, ("Connection", "Upgrade"), ("Upgrade", "websocket")).status == 101

    # A gateway may refuse these itself, or tidy them first. None reaches the upstream.
    for path in ["//admin", "/a/../admin", "/admin%2Fx", "/admin#x", "/%61dmin", "/a/%2e%2e/admin", "/admin\\x"]:
        assert stack.get(path, weak).status in (301, 400, 401, 403), path
    assert stack.get("/admin", weak, ("Authorization", f"Bearer {weak}")).status in (400, 401)
    hidden = stack.get("/page", weak, ("Connection", "X-Condgate-User, X-Condgate-Device"))
    assert hidden.status in (400, 403) or ["x-condgate-user", "ada"] in hidden.json()

    write(stack.policies, [policy("closed", ["block"])])
    eventually(lambda: stack.get("/page", strong).status == 403)


@pytest.mark.parametrize("gives_contexts", [True, False])
@pytest.mark.parametrize("kind", COMMANDS)
def test_a_browser_signs_in_and_steps_up_or_ends_on_a_page(processes, browser, kind, gives_contexts):
    stack = Stack(processes, kind, for_browsers=True, issuer_args=[] if gives_contexts else ["no-contexts"])
    with browser.new_context() as context:
        page, sign_ins, site = context.new_page(), [], f"http://localhost:{stack.port}"
        page.on("request", lambda request: "/authorize" in request.url and sign_ins.append(request.url))
        assert page.goto(f"{site}/page?a=1&b=2").status == 200 and page.url == f"{site}/page?a=1&b=2"
        assert '["x-condgate-user", "ada"]' in page.inner_text("body") and len(sign_ins) == 1

        admin = page.goto(f"{site}/admin/users?sort=name")
        assert page.url == f"{site}/admin/users?sort=name" and len(sign_ins) == 2 and "c1" in sign_ins[1]
        if not gives_contexts:
            assert (
                admin.status == 403
                and page.get_by_role("heading").inner_text() == "Your sign-in is not enough for this page"
            )
            return
        assert admin.status == 200
        page.goto(f"{site}/oauth2/sign_out?rd=/page")
        assert page.goto(f"{site}/admin/users").status == 200 and len(sign_ins) == 4
        write(stack.policies, [policy("secret-name", ["compliantDevice"])])
        eventually(lambda: page.reload().status == 403)
        shown = page.get_by_role("main").inner_text()
        assert (
            "use a compliant device" in shown
            and re.search(r"decision id:\s+[0-9a-f-]{36}", shown)
            and "secret" not in shown
        )


def edited_envoy(change):
    def edit(text, stack):
        config = yaml.safe_load(text)
        listeners = config["static_resources"]["listeners"]
        change(listeners, listeners[0]["filter_chains"][0]["filters"][0]["typed_config"], stack)
        return yaml.safe_dump(config)

    return edit


def test_envoy_with_jwt_authn_raw_headers_metadata_and_failure_mode_allow(processes):
    def change(_, manager, stack):
        filters = manager["http_filters"]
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
        log = {
            "@type": "type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StderrAccessLog",
            "log_format": {
                "text_format_source": {"inline_string": "seen %DYNAMIC_METADATA(envoy.filters.http.ext_authz)%\n"}
            },
        }
        manager["access_log"] = [{"name": "log", "typed_config": log}]

    stack = Stack(processes, "envoy", "envoyClaims: claims\n", edited_envoy(change))
    contractor = stack.token(amr=["mfa"], groups=["contractors"])
    granted = stack.get("/verified", contractor)
    assert ["x-condgate-user", "ada"] in granted.json() and "authorization" not in granted.text
    assert stack.get("/verified", stack.token(amr=["mfa"], aud="other")).status == 401
    assert [stack.get(path, contractor).status for path in ["/page", "/reports", "/Reports"]] == [200, 403, 403]
    blocked = stack.get("/reports", stack.token(groups=["blocked"])).json()
    logged = eventually(lambda: re.search(f"seen (.*{blocked['decisionId']}.*)", stack.gateway.log()))
    assert json.loads(logged[1]) == {"decisionId": blocked["decisionId"], "outcome": "block", "reason": "blocked"}
    too_large = fetch(stack.port, "/page", {"Authorization": f"Bearer {contractor}"}, b"x" * (5 << 20))
    assert too_large.status == 403 and too_large.json()["error"] == "unreadable_request"


@pytest.mark.parametrize("field, device", [("commonName", "client"), ("dns", "localhost"), ("uri", "-")])
def test_envoy_takes_the_device_from_the_chosen_field_of_a_certificate(processes, field, device):
    files, port = certificates(processes.folder / "tls"), free_port()

    def change(listeners, manager, _):
        manager["http_filters"][0]["typed_config"]["include_peer_certificate"] = True
        secured, pem = json.loads(json.dumps(listeners[0])), {"filename": str(files.server)}
        secured["address"]["socket_address"]["port_value"] = port
        secured["filter_chains"][0]["transport_socket"] = {
            "name": "tls",
            "typed_config": {
                "@type": "type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext",
                "require_client_certificate": True,
                "common_tls_context": {
                    "tls_certificates": [{"certificate_chain": pem, "private_key": pem}],
                    "validation_context": {"trusted_ca": {"filename": str(files.authority)}},
                },
            },
        }
        listeners.append(secured)

    stack = Stack(processes, "envoy", f"deviceFromCertificate: true\ncertificateField: {field}\n", edited_envoy(change))
    context = ssl.create_default_context(cafile=files.authority)
    context.load_cert_chain(files.client)
    assert ["x-condgate-device", device] in fetch(
        port, "/", {"Authorization": f"Bearer {stack.token()}"}, context=context
    ).json()
    other = fetch(port, "/", {"Authorization": f"Bearer {stack.token(deviceid='client')}"}, context=context)
    assert other.status == (401 if field == "dns" else 200)
