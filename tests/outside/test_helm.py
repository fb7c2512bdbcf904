"""The chart, checked by Helm and a schema validator, and then run without a cluster."""

import json
import shutil
import ssl

import pytest
import yaml
from graph import Tenant
from harness import BINARY, ROOT, certificates, eventually, fetch, free_port, output, policy, run, write
from test_doors import key_set

CHART = ROOT / "helm/condgate"
FILES = {"policies": {"files": {"p.json": json.dumps(policy("p", ["mfa"]))}}}


CLUSTER = {
    "enabled": True,
    "fullnameOverride": "gate",
    "image": {"digest": "sha256:" + "0" * 64},
    "policies": {"volume": {"persistentVolumeClaim": {"claimName": "policies"}}},
    "extraVolumes": [{"name": "users", "configMap": {"name": "users"}}],
    "extraVolumeMounts": [{"name": "users", "mountPath": "/users"}],
    "env": {"A": {"valueFrom": {"secretKeyRef": {"name": "s", "key": "k"}}}, "B": "text"},
    "envFrom": [{"secretRef": {"name": "s"}}],
    "serviceAccount": {"create": True, "annotations": {"azure.workload.identity/client-id": "c"}},
    "affinity": {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [{"topologyKey": "zone"}]}},
    "topologySpreadConstraints": [{"maxSkew": 1, "topologyKey": "zone", "whenUnsatisfiable": "ScheduleAnyway"}],
    "priorityClassName": "high",
    "podLabels": {"team": "identity", "app.kubernetes.io/component": "other"},
    "service": {"clusterIP": "None", "annotations": {"a": "b"}},
    "podSecurityContext": {"runAsUser": None, "runAsGroup": None, "fsGroup": None},
    "podDisruptionBudget": {"enabled": True, "maxUnavailable": "25%"},
}


def everything(url="nats://127.0.0.1:1", keys="keys.json", sync_args=()):
    return FILES | {
        "gateway": {"issuers": [{"issuer": "i", "audiences": ["a"], "jwksFile": str(keys)}], "appFromAudience": True},
        "store": {"type": "nats", "nats": {"url": url, "maxStalenessSeconds": 60}},
        "admin": {"tokenSecret": "admin"},
        "tls": {"secret": "tls", "mutual": True},
        "sync": {
            "enabled": True,
            "tenantId": "t",
            "clientId": "c",
            "clientSecret": "sync",
            "memberships": True,
            "extraArgs": list(sync_args),
        },
        "env": {"CONDGATE_DECISION_LOG": "-"},
        "monitoring": {"serviceMonitor": True, "prometheusRule": True, "dashboard": True},
        **{name: {"enabled": True} for name in ["autoscaling", "podDisruptionBudget", "networkPolicy"]},
    }


def render(folder, values):
    return [
        found
        for found in yaml.safe_load_all(
            output("helm", "template", "x", CHART, "-f", write(folder / "values.json", values))
        )
        if found
    ]


@pytest.mark.parametrize("values", [FILES, {"store": {"type": "embedded"}}, everything(), CLUSTER])
def test_the_chart_lints_and_validates(tmp_path, values):
    built_in = [found for found in render(tmp_path, values) if "coreos" not in found["apiVersion"]]
    output("helm", "lint", "--strict", CHART, "-f", tmp_path / "values.json")
    report = output(
        "kubernetes-validate",
        "--strict",
        write(tmp_path / "all.yaml", yaml.safe_dump_all(built_in)),
        ROOT / "examples/kubernetes/sidecar.yaml",
    )
    assert report.count("passed for resource") == len(built_in) + 1


@pytest.mark.parametrize(
    "setting, cause",
    [
        ("store.type=embedded,replicas=2", "one replica"),
        ("replica=2", "replica"),
        ("admin.tokenSecret=a", "tls.secret"),
        ("replicas=1", "there are no policies"),
        ("sidecar.enabled=true,store.type=embedded", "a sidecar only reads"),
        ("store.type=embedded,directory.existingSecret=a,directory.files.b=c", "only one of"),
    ],
)
def test_the_chart_refuses(setting, cause):
    finished = run("helm", "template", CHART, "--set", setting)
    assert finished.returncode != 0 and cause in finished.stderr


def test_an_apps_chart_includes_the_sidecar(tmp_path):
    for folder in ["helm", "examples/kubernetes"]:
        shutil.copytree(ROOT / folder, tmp_path / folder)
    output("helm", "dependency", "build", "--skip-refresh", chart := tmp_path / "examples/kubernetes/app-chart")
    given = FILES | {"directory": {"existingSecret": "users"}, "callers": [{"name": "wiki", "keySha256": "0" * 64}]}
    rendered = output("helm", "template", "wiki", chart, "-f", write(tmp_path / "values.json", {"condgate": given}))
    output("kubernetes-validate", "--strict", write(tmp_path / "all.yaml", rendered))
    *maps, deployment = yaml.safe_load_all(rendered)
    assert [found["kind"] for found in maps] == ["ConfigMap"] * 2
    pod = deployment["spec"]["template"]["spec"]
    (sidecar,) = pod["initContainers"]
    assert {"--grpc=127.0.0.1:50051", "--read-only", "--directory=/etc/condgate/directory"} < set(sidecar["args"])
    names = ["condgate-policies", "condgate-directory", "condgate-callers"]
    assert (
        [volume["name"] for volume in pod["volumes"]] == [mount["name"] for mount in sidecar["volumeMounts"]] == names
    )


def test_what_a_cluster_needs_is_passed_through(tmp_path):
    found = {manifest["kind"]: manifest for manifest in render(tmp_path, CLUSTER)}
    pod = found["Deployment"]["spec"]["template"]
    spec, container = pod["spec"], pod["spec"]["containers"][0]
    assert all(spec[key] == CLUSTER[key] for key in ["affinity", "topologySpreadConstraints", "priorityClassName"])
    assert spec["serviceAccountName"] == found["ServiceAccount"]["metadata"]["name"] == "gate"
    assert pod["metadata"]["labels"].items() >= {"team": "identity", "app.kubernetes.io/component": "server"}.items()
    assert "runAsUser" not in spec["securityContext"] and spec["securityContext"]["runAsNonRoot"]
    assert (
        [volume["name"] for volume in spec["volumes"]]
        == [mount["name"] for mount in container["volumeMounts"]]
        == ["users", "policies"]
    )
    assert container["image"] == "condgate@" + CLUSTER["image"]["digest"] and container["envFrom"] == CLUSTER["envFrom"]
    assert {"name": "A"} | CLUSTER["env"]["A"] in container["env"] and "--policies=/etc/condgate/policies" in container[
        "args"
    ]
    assert (
        found["Service"]["spec"]["clusterIP"] == "None"
        and found["PodDisruptionBudget"]["spec"]["maxUnavailable"] == "25%"
    )


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_another_encoding_needs_a_bundle(tmp_path, encoding):
    export = write(
        tmp_path / "in/export.json", json.dumps(policy("Zürich", ["mfa"]), ensure_ascii=False).encode(encoding)
    )
    template = ["helm", "template", CHART, "--set-file"]
    assert "condgate bundle" in run(*template, f"policies.files.p\\.json={export}").stderr
    output(BINARY, "bundle", export, "--out", tmp_path / "bundle.json")
    assert "Zürich" in output(*template, f"policies.files.p\\.json={tmp_path}/bundle.json")


def start_pods(processes, values, secrets):
    """Runs each container with its arguments, environment and volumes, moved to a folder and to loopback."""
    manifests, ports = render(processes.folder, values), {port: free_port() for port in [50051, 8080, 9464, 8443]}
    sources = secrets | {
        found["metadata"]["name"]: found["data"] for found in manifests if found["kind"] == "ConfigMap"
    }

    def moved(text):
        for port, local in ports.items():
            text = text.replace(f"0.0.0.0:{port}", f"127.0.0.1:{local}")
        return text.replace("/etc/condgate", f"{processes.folder}/etc/condgate")

    for pod in (found["spec"]["template"]["spec"] for found in manifests if found["kind"] == "Deployment"):
        container, volumes = pod["containers"][0], {volume["name"]: volume for volume in pod["volumes"]}
        for mount in container["volumeMounts"]:
            volume = volumes[mount["name"]]
            for name, content in sources.get(
                volume.get("configMap", {}).get("name") or volume.get("secret", {}).get("secretName"), {}
            ).items():
                write(processes.folder / mount["mountPath"][1:] / name, content)
        processes.start(
            BINARY,
            *map(moved, container["args"]),
            env={entry["name"]: moved(entry["value"]) for entry in container["env"]},
        )
    eventually(lambda: fetch(ports[9464], "/readyz").status == 200)
    return ports


@pytest.mark.parametrize("values", [FILES, FILES | {"store": {"type": "embedded"}}])
def test_a_rendered_pod_starts(processes, values):
    assert (
        "CHALLENGE"
        in fetch(
            start_pods(processes, values, {})[8080], "/v1/evaluate", body={"user": {"id": "u"}, "app": {"id": "a"}}
        ).text
    )


def test_the_rendered_pods_work_together_with_everything_on(processes):
    files, tenant = certificates(processes.folder), Tenant(processes)
    processes.nats(port := free_port())
    values = everything(
        f"nats://127.0.0.1:{port}",
        write(processes.folder / "keys.json", key_set("old")),
        [f"--login-url={tenant.base}", f"--graph-url={tenant.base}"],
    )
    tls = {
        "tls.crt": files.server.read_text(),
        "tls.key": files.server.read_text(),
        "ca.crt": files.authority.read_text(),
    }
    ports = start_pods(processes, values, {"tls": tls, "admin": {"token": "t"}, "sync": {"clientSecret": "s"}})
    context = ssl.create_default_context(cafile=files.authority)
    context.load_cert_chain(files.client)
    eventually(
        lambda: "laptop" in fetch(ports[8443], "/v1.0/devices", {"Authorization": "Bearer t"}, context=context).text
    )
