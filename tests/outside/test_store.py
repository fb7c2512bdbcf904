"""One suite for both stores, and the faults of each."""

import http.client
import json
import random
import resource
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import BINARY, certificates, eventually, fetch, free_port, output, policy, run

POLICIES = "/identity/conditionalAccess/policies"
LAPTOP = "/devices(deviceId='laptop')"


def seed(server):
    eventually(lambda: server.graph("GET", POLICIES).status == 200)
    assert server.graph("POST", POLICIES, policy("p", ["compliantDevice"])).status == 201
    assert server.graph("POST", "/devices", {"deviceId": "laptop", "isCompliant": True}).status == 201


def revisions(server):
    status = server.status()
    return status.ready and (status.revision, status.directory_revision)


@pytest.fixture(params=["embedded", "nats"])
def new_store(request, processes):
    if request.param == "embedded":
        return lambda name: processes.folder / name
    processes.nats(port := free_port(), "--user", "me", "--pass", "s3cret")
    return lambda name: f"nats://me:s3cret@127.0.0.1:{port}/{name}"


def test_a_store_survives_restart_export_and_import(processes, new_store):
    server = processes.condgate("--store", new_store("a"), admin=True)
    seed(server)
    assert server.graph("POST", "/users", {"id": "a.b *>", "groups": ["g"]}).status == 201
    with ThreadPoolExecutor(5) as pool:
        list(
            pool.map(
                lambda n: server.graph("PATCH", LAPTOP, {"extensionAttributes": {f"extensionAttribute{n}": "x"}}),
                range(1, 16),
            )
        )
    assert len(server.graph("GET", LAPTOP).json()["extensionAttributes"]) == 15
    assert [
        server.graph("POST", "/devices", {"id": "o", "deviceId": "gone"}).status,
        server.graph("DELETE", "/devices/o").status,
    ] == [201, 204]
    before = revisions(server)
    server.process.kill()
    server.process.wait()
    backup = processes.folder / "backup"
    output(BINARY, "export", backup, "--store", new_store("a"))
    output(BINARY, "import", backup, "--store", new_store("b"))
    for args in [
        ["--store", new_store("a")],
        ["--store", new_store("b"), "--read-only"],
        ["--policies", backup / "policies", "--directory", backup / "directory"],
    ]:
        again = processes.condgate(*args, admin=True)
        assert eventually(lambda again=again: revisions(again)) == before
        assert again.graph("DELETE", LAPTOP).status == (204 if len(args) == 2 else 403)
    assert "s3cret" not in server.process.log()


def test_fifty_kills_lose_no_acknowledged_write(processes):
    acknowledged, timing = set(), random.Random(1)
    for round_ in range(50):
        server = processes.condgate("--store", processes.folder / "s", admin=True)
        threading.Timer(timing.uniform(0.02, 0.12), server.process.kill).start()
        try:
            for number in range(10_000):
                assert server.graph("POST", "/devices", {"deviceId": (name := f"{round_}-{number}")}).status == 201
                acknowledged.add(name)
        except (OSError, http.client.HTTPException):
            server.process.wait()
    output(BINARY, "export", processes.folder / "out", "--store", processes.folder / "s")
    kept = {json.loads(line)["deviceId"] for line in (processes.folder / "out/directory/entries.jsonl").open()}
    assert len(acknowledged) > 50 and acknowledged <= kept


def test_a_full_disk_fails_the_write_and_harms_nothing(processes):
    path = processes.folder / "s"
    server = processes.condgate("--store", path, admin=True, prefix=["sh", "-c", 'trap "" XFSZ; exec "$0" "$@"'])
    seed(server)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (path.stat().st_size, resource.RLIM_INFINITY))
    large = {"physicalIds": ["x" * 4000] * 50}
    written = next(
        n for n in range(500) if server.graph("POST", "/devices", large | {"deviceId": str(n)}).status != 201
    )
    assert server.graph("POST", "/devices", large | {"deviceId": "more"}).status == 503
    assert (server.status().devices, server.outcome(device={"deviceId": "laptop"})) == (1 + written, "grant")
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert server.graph("POST", "/devices", large | {"deviceId": "later"}).status == 201
    before = revisions(server)
    server.process.kill()
    server.process.wait()
    assert revisions(processes.condgate("--store", path)) == before


def test_an_outage_of_nats_and_a_newer_format(processes):
    port = free_port()
    url = f"nats://127.0.0.1:{port}"
    patient, strict = (
        processes.condgate("--store", url, admin=True),
        processes.condgate("--store", url, "--max-staleness", "3"),
    )
    assert fetch(patient.ops, "/readyz").status == 503
    broker = processes.nats(port)
    seed(patient)
    eventually(lambda: revisions(strict) == revisions(patient))
    broker.terminate()
    broker.wait()
    assert patient.graph("PATCH", LAPTOP, {"isCompliant": False}).status == 503
    eventually(lambda: not strict.status().ready and patient.status().data_age_seconds > 3)
    assert patient.outcome(device={"deviceId": "laptop"}) == "grant"
    assert fetch(strict.http, "/v1/evaluate", body={"user": {"id": "u"}, "app": {"id": "a"}}).status == 503
    processes.nats(port)
    eventually(lambda: patient.graph("PATCH", LAPTOP, {"isCompliant": False}).status == 204)
    eventually(lambda: strict.outcome(device={"deviceId": "laptop"}) == "challenge")

    with socket.create_connection(("127.0.0.1", port)) as raw:
        raw.sendall(b"CONNECT {}\r\nPUB $KV.condgate.format 1\r\n9\r\n")
        eventually(lambda: "format version `9`" in patient.process.log())
    assert "format version `9`" in run(BINARY, "export", processes.folder / "x", "--store", url).stderr


def test_nats_over_mutual_tls(processes):
    files, port = certificates(processes.folder), free_port()
    processes.nats(
        port,
        "--tlsverify",
        "--tlscert",
        files.server,
        "--tlskey",
        files.server,
        "--tlscacert",
        files.authority,
    )
    seed(
        processes.condgate(
            "--store",
            f"tls://localhost:{port}",
            "--nats-ca",
            files.authority,
            "--nats-identity",
            files.client,
            admin=True,
        )
    )


def test_three_replicas_outlive_a_nats_node(processes):
    url, starters = processes.nats_cluster()
    nodes = [start() for start in starters]
    replicas = [processes.condgate("--store", url, admin=True) for _ in range(3)]
    seed(replicas[0])
    eventually(lambda: all(replica.outcome(device={"deviceId": "laptop"}) == "grant" for replica in replicas))
    assert replicas[1].graph("PATCH", LAPTOP, {"isCompliant": False}).status == 204
    eventually(lambda: all(replica.outcome(device={"deviceId": "laptop"}) == "challenge" for replica in replicas))

    with ThreadPoolExecutor(16) as pool:
        posts = pool.map(lambda n: replicas[n % 2].graph("POST", POLICIES, policy(str(n), ["mfa"])).status, range(100))
        assert set(posts) == {201}
    eventually(lambda: replicas[2].status().policies == 101)

    acknowledged, done = [], threading.Event()

    def load(replica, writes):
        for number in range(100_000):
            if done.is_set():
                return
            assert replica.outcome(device={"deviceId": "laptop"}) == "challenge"
            if (
                writes
                and replica.graph("POST", "/devices", {"deviceId": (name := f"{replica.admin}-{number}")}).status == 201
            ):
                acknowledged.append(name)
            time.sleep(0.01)

    with ThreadPoolExecutor(6) as pool:
        clients = [pool.submit(load, replica, writes) for replica in replicas for writes in [True, False]]
        try:
            eventually(lambda: len(acknowledged) > 30)
            next(node for node in nodes if "Self is new JetStream cluster metadata leader" in node.log()).kill()
            before = len(acknowledged)
            eventually(lambda: len(acknowledged) > before + 60, 90)
        finally:
            done.set()
    [client.result() for client in clients]
    eventually(lambda: len({revisions(replica) for replica in replicas}) == 1, 90)
    assert all(replicas[2].graph("GET", f"/devices(deviceId='{name}')").status == 200 for name in acknowledged)
