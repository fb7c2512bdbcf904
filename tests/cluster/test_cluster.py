"""The image, the chart and the sidecar under a real kubelet."""

import hashlib
import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from cluster import BUILDAH, NODE
from harness import BINARY, ROOT, backup, eventually, messages, output, policy, run, services, write

CHART = ROOT / "helm/condgate"
IMAGE = {"repository": "localhost/condgate", "tag": "test", "pullPolicy": "Never"}
KEY = "a-key-of-the-wiki"
# Only the directory knows that ada is in this group.
STAFF = {"users": {"includeGroups": ["staff"]}}
USERS = [{"id": "ada", "groups": ["staff"], "roles": []}]
QUESTION = {"user": {"id": "ada"}, "app": {"id": "wiki"}}


def values(control):
    return {
        "image": IMAGE,
        "replicas": 2,
        "policies": {"files": {"p.json": json.dumps(policy("p", [control], **STAFF))}},
        "directory": {"files": {"users.json": json.dumps(USERS)}, "closed": True},
        "callers": [{"name": "wiki", "keySha256": hashlib.sha256(KEY.encode()).hexdigest()}],
    }


def decide(channel, key=KEY):
    request = messages.EvaluateRequest(**QUESTION)
    answer = services.DecisionServiceStub(channel).Evaluate(request, timeout=10, metadata=[("x-condgate-key", key)])
    return messages.Decision.Name(answer.decision)


def decisions_of_pods(namespace):
    return [decide(grpc.insecure_channel(f"{pod['status']['podIP']}:50051")) for pod in namespace.pods()]


def containers(namespace):
    return {status["containerID"] for pod in namespace.pods() for status in pod["status"]["containerStatuses"]}


@pytest.fixture
def namespace(cluster, request):
    made = cluster.namespace(request.node.name.replace("_", "-")[:40].strip("-"))
    yield made
    output("kubectl", "delete", "namespace", made.name, "--wait=false")


def test_the_image_has_no_shell_and_checks_its_own_health(cluster, namespace):
    config = json.loads(output(*BUILDAH, "inspect", "localhost/condgate:test"))["Docker"]["config"]
    assert config["User"] == "65532:65532"
    files = (cluster.folder / "context/image/root").rglob("*")
    assert [file.name for file in files if file.is_file() and ".so" not in file.name and file.suffix != ".crt"] == [
        "condgate"
    ]

    namespace.install("condgate", CHART, values("mfa") | {"replicas": 1})
    inside = ["kubectl", "-n", namespace.name, "exec", "deployment/condgate", "--"]
    check = config["Healthcheck"]["Test"][1:]
    assert run(*inside, *check).returncode == 0
    assert run(*inside, *check, "--ops=127.0.0.1:1").returncode == 1
    assert "executable file not found" in run(*inside, "sh").stderr
    assert (
        "Read-only file system" in run(*inside, "condgate", "bundle", "/etc/condgate/policies", "--out=/b.json").stderr
    )


def test_a_bundle_is_readable_in_the_container(cluster):
    bundle = cluster.folder / "bundled/tenant.json"
    output(BINARY, "bundle", ROOT / "examples/starter/policies", "--out", bundle, umask=0o022)
    container = output(*BUILDAH, "from", "--pull-never", "localhost/condgate:test").strip()
    mounted = ["--isolation=chroot", f"--volume={bundle.parent}:/policies:ro", container]
    assert "3 policies" in output(*BUILDAH, "run", *mounted, "--", "/usr/local/bin/condgate", "check", "/policies")


def test_an_upgrade_of_the_policies_restarts_nothing(namespace):
    namespace.install("condgate", CHART, values("mfa"))
    before = containers(namespace)
    assert decisions_of_pods(namespace) == ["DECISION_CHALLENGE"] * 2
    with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
        decide(grpc.insecure_channel(f"{namespace.pods()[0]['status']['podIP']}:50051"), "another key")

    namespace.install("condgate", CHART, values("block"))
    eventually(lambda: decisions_of_pods(namespace) == ["DECISION_BLOCK"] * 2, 90)
    assert containers(namespace) == before


def test_sidecars_follow_a_publish_and_a_rollback(cluster, namespace):
    cluster.processes.start("nats-server", "-js", "-a", NODE, "-sd", namespace.folder / "nats")
    store = ["--store", url := f"nats://{NODE}:4222"]
    first = backup(namespace.folder / "first", [policy("p", ["mfa"], **STAFF)], USERS)
    eventually(lambda: run(BINARY, "import", first, *store).returncode == 0)
    for folder in ["helm", "examples/kubernetes"]:
        shutil.copytree(ROOT / folder, namespace.folder / folder)
    output("helm", "dependency", "build", "--skip-refresh", chart := namespace.folder / "examples/kubernetes/app-chart")
    sidecar = {"image": IMAGE, "store": {"nats": {"url": url}}}
    namespace.install("wiki", chart, {"image": "localhost/busybox:test", "condgate": sidecar})
    before = containers(namespace)

    def apps_are_told(decision):
        ask = ["/busybox", "wget", "-qO-", "--post-data", json.dumps(QUESTION), "http://127.0.0.1:8080/v1/evaluate"]
        answers = [
            namespace.kubectl("exec", pod["metadata"]["name"], "-c", "app", "--", *ask) for pod in namespace.pods()
        ]
        return [json.loads(answer)["decision"] for answer in answers] == [decision] * 2

    assert apps_are_told("DECISION_CHALLENGE")
    output(BINARY, "publish", write(namespace.folder / "new.json", policy("p", ["block"], **STAFF)), *store)
    eventually(lambda: apps_are_told("DECISION_BLOCK"))
    output(BINARY, "rollback", *store)
    eventually(lambda: apps_are_told("DECISION_CHALLENGE"))
    assert containers(namespace) == before


def test_each_example_is_accepted_as_restricted(namespace):
    everything = {"store": {"type": "nats", "nats": {"url": "nats://nats"}}}
    everything |= {name: {"enabled": True} for name in ["autoscaling", "podDisruptionBudget", "networkPolicy"]}
    everything["sync"] = {"enabled": True, "tenantId": "t", "clientId": "c"}
    manifests = [(ROOT / "examples/kubernetes/sidecar.yaml").read_text()]
    for chosen in [everything, {"store": {"type": "embedded"}}]:
        manifests.append(output("helm", "template", CHART, "-f", write(namespace.folder / "values.json", chosen)))
    apply = ["kubectl", "-n", namespace.name, "apply", "--dry-run=server", "--warnings-as-errors", "-f-"]
    for manifest in manifests:
        output(*apply, input=manifest)
    assert "PodSecurity" in run(*apply, input=manifests[0].replace("[ALL]", "[NET_RAW]")).stderr


def test_a_rolling_restart_and_a_killed_pod_under_load(cluster, namespace):
    namespace.install("condgate", CHART, values("mfa"))
    service = f"{namespace.get('service', 'condgate')['spec']['clusterIP']}:50051"
    retries = [("grpc.service_config", (ROOT / "examples/grpc-retries.json").read_text())]
    channel, done, first = grpc.insecure_channel(service, options=retries), threading.Event(), containers(namespace)
    eventually(lambda: decide(channel))

    def keep_asking():
        answers = []
        while not done.wait(0.01):
            answers.append(decide(channel))
        return answers

    report, log = namespace.folder / "ghz.json", namespace.folder / "ghz.log"
    # ghz logs at most a hundred answers a second, and the test reads them all.
    load = cluster.processes.start(
        *["ghz", "--insecure", "--call=condgate.v1.DecisionService/Evaluate", "--data", json.dumps(QUESTION)],
        *["--metadata", json.dumps({"x-condgate-key": KEY}), "--rps=90", "--connections=4", "--concurrency=8"],
        *["--duration=60s", "--duration-stop=wait", "--format=json", "--output", report, "--debug", log, service],
    )
    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(keep_asking)
        try:
            namespace.kubectl("rollout", "restart", "deployment/condgate")
            namespace.kubectl("rollout", "status", "deployment/condgate", "--timeout=1m")
            assert containers(namespace).isdisjoint(first)
            # Each in turn, so that the client's own pod is among them.
            for container in containers(namespace):
                time.sleep(1)
                output("ctr", "-n", "k8s.io", "tasks", "kill", "--signal=KILL", container.split("//")[1])
                eventually(lambda container=container: container not in containers(namespace))
                namespace.kubectl("rollout", "status", "deployment/condgate", "--timeout=1m")
                eventually(lambda: len(decisions_of_pods(namespace)) == 2)
            assert load.poll() is None, "the load ended before the disturbances did"
            assert load.wait(90) == 0, load.log()
        finally:
            done.set()
    answers = asking.result()
    assert len(answers) > 1000 and set(answers) == {"DECISION_CHALLENGE"}

    # ghz does not retry, so it may see an error. It must never see another answer.
    codes = json.loads(report.read_text())["statusCodeDistribution"]
    print(f"ghz: {codes}; with retries: {len(answers)} answers")
    assert codes["OK"] > 4000 and set(codes) <= {"OK", "Unavailable"}
    assert log.read_text().count("DECISION_CHALLENGE") >= codes["OK"]
    assert "DECISION_GRANT" not in log.read_text() and "DECISION_BLOCK" not in log.read_text()
