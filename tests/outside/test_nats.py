"""What can befall a shared store: kills, rebuilds, purges and an upgrade."""

import os
import random
import shutil
import signal
import tarfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from graph import ACCESS, Tenant
from harness import (
    BINARY,
    ROOT,
    backup,
    eventually,
    fetch,
    free_port,
    kill,
    messages,
    nats_request,
    output,
    policy,
    run,
)

USERS = 2000


class Bucket:
    def __init__(self, processes):
        self.port, self.monitor = free_port(), free_port()
        self.url, self.processes = f"nats://127.0.0.1:{self.port}", processes
        self.folder = processes.folder / f"nats{self.port}"

    def start(self):
        self.process = self.processes.nats(self.port, "-m", self.monitor)
        return self

    def ask(self, verb, body):
        return nats_request(self.port, f"$JS.API.STREAM.{verb}.KV_condgate", body)

    def keys(self):
        subjects = self.ask("INFO", {"subjects_filter": ">"})["state"]["subjects"]
        return [subject.removeprefix("$KV.condgate.") for subject in subjects]

    def purge(self, key):
        assert self.ask("PURGE", {"filter": f"$KV.condgate.{key}"})["purged"]

    def load(self, *contents, flags=()):
        output(BINARY, "import", backup(self.processes.folder / "in", *contents), "--store", self.url, *flags)

    def replica(self, *args, **options):
        server = self.processes.condgate("--store", self.url, *args, **options)
        eventually(lambda: server.status().ready)
        return server


@pytest.fixture
def bucket(processes):
    return Bucket(processes).start()


def moved_to(group):
    """Everyone is blocked by the whole of this, and let in by any mixture with another group's."""
    users = [{"id": f"u{number}", "groups": [group], "roles": []} for number in range(USERS)]
    return [policy(group, ["block"], users={"includeGroups": [group]})], users


def test_the_largest_tenant_fits_and_an_idle_replica_downloads_nothing(bucket):
    def ranges(place):
        return [
            {"@odata.type": "#microsoft.graph.iPv4CidrRange", "cidrAddress": f"10.{place}.{n // 8}.{n % 8 * 32}/27"}
            for n in range(2000)
        ]

    rule = {"state": "enabled", "controls": {"grantControls": {"builtInControls": ["block"]}}}
    plans = [
        {
            "id": f"plan{n}",
            "displayName": f"plan{n}",
            "sharedConditions": {"users": {"includeUsers": ["u"]}, "applications": {"includeApplications": ["a"]}},
            "rules": [
                rule | {"id": f"r{n}", "displayName": "r", "conditions": {"locations": {"includeLocations": [f"l{n}"]}}}
            ],
        }
        for n in range(100)
    ]
    bucket.load(plans, [], [{"id": f"l{place}", "ipRanges": ranges(place)} for place in range(195)])
    server = bucket.processes.condgate("--store", bucket.url)
    eventually(lambda: server.status().named_locations == 195, 180)
    assert [server.outcome(signIn={"ip": ip}) for ip in ["10.99.1.1", "10.100.1.1"]] == ["block", "grant"]
    before = fetch(bucket.monitor, "/varz").json()["out_bytes"]
    time.sleep(3)
    assert fetch(bucket.monitor, "/varz").json()["out_bytes"] - before < 20_000


def test_an_import_leaves_nothing_behind(bucket):
    rules = [policy("p", ["mfa"])]
    bucket.load(rules, [{"deviceId": str(number)} for number in range(500)])
    nats_request(bucket.port, "$KV.condgate.blob.2.left-by-a-killed-writer.0", "x")
    bucket.load(rules, [{"deviceId": str(number)} for number in range(3)])
    assert len(bucket.keys()) == 5 and bucket.replica().status().devices == 3


def test_a_mistyped_bucket_or_password_is_named(processes):
    processes.nats(port := free_port(), "--user", "me", "--pass", "right")
    good = backup(processes.folder / "good", [policy("p", ["mfa"])], [])
    for command in ["import", "export"]:
        finished = run(BINARY, command, good, "--store", f"nats://me:wrong@127.0.0.1:{port}")
        assert finished.returncode == 2 and "refused the login" in finished.stderr and "wrong" not in finished.stderr
    url = f"nats://me:right@127.0.0.1:{port}/mistyped"
    server = processes.condgate(good / "policies", "--store", url)
    eventually(lambda: "never been written" in server.process.log())
    assert not server.status().ready and "never been written" in run(BINARY, "export", good, "--store", url).stderr
    output(BINARY, "import", good, "--store", url)
    eventually(lambda: server.status().ready)


def test_a_rebuilt_nats_is_noticed(bucket):
    bucket.load(*moved_to("old"))
    server = bucket.replica(admin=True)
    kill(bucket.process)
    shutil.rmtree(bucket.folder)
    bucket.start()
    eventually(
        lambda: "lost its contents" in server.status().last_reload_error and server.status().data_age_seconds > 2
    )
    assert server.outcome(user={"id": "u1"}) == "block"
    assert server.graph("POST", "/devices", {"deviceId": "d"}).status == 503
    bucket.load([policy("p", ["mfa"])], moved_to("new")[1])
    eventually(lambda: server.outcome(user={"id": "u1"}) == "challenge" and not server.status().last_reload_error)


def test_purges_and_damage_never_show_as_a_state(bucket):
    contents = [policy("p", ["compliantDevice"])], [{"id": "o", "deviceId": "d", "isCompliant": True}]
    bucket.load(*contents)
    writer, cut_off = bucket.replica(admin=True), bucket.replica()
    os.kill(cut_off.process.pid, signal.SIGSTOP)
    assert writer.graph("DELETE", "/devices/o").status == 204
    bucket.purge(bucket.ask("MSG.GET", {"last_by_subj": "$KV.condgate.>"})["message"]["subject"].split(".", 2)[2])
    os.kill(cut_off.process.pid, signal.SIGCONT)
    eventually(lambda: cut_off.outcome(device={"deviceId": "d"}) == "challenge")
    assert writer.graph("POST", "/devices", contents[1][0]).status == 201
    eventually(lambda: cut_off.outcome(device={"deviceId": "d"}) == "grant")

    def first_blob():
        return next(key for key in bucket.keys() if key.startswith("blob"))

    for damage in [
        lambda: bucket.purge(first_blob()),
        lambda: nats_request(bucket.port, f"$KV.condgate.{first_blob()}", "{}"),
        lambda: nats_request(bucket.port, "$KV.condgate.head", "{}"),
        lambda: bucket.purge("head"),
    ]:
        damage()
        finished = run(BINARY, "export", bucket.processes.folder / "out", "--store", bucket.url)
        assert finished.returncode == 2 and "`condgate` is damaged" in finished.stderr
        assert cut_off.outcome(device={"deviceId": "d"}) == "grant"
        bucket.load(*contents)
    eventually(lambda: not cut_off.status().last_reload_error and cut_off.status().data_age_seconds < 2)


def test_a_refused_import_stays_out_whole_while_revocations_go_live(bucket):
    bucket.load(*moved_to("old"))
    server = bucket.replica(admin=True)
    rules, users = moved_to("new")
    bucket.load(
        [*rules, policy("lost", ["block"], locations={"includeLocations": ["nowhere"]})],
        users,
        flags=["--allow-incomplete"],
    )
    eventually(lambda: server.status().last_reload_error)
    assert server.graph("POST", "/users", {"id": "left", "accountEnabled": False}).status == 201
    assert [server.outcome(user={"id": user}) for user in ["u1", "left", "other"]] == ["block", "block", "grant"]
    # Enough of them for the store to be compacted on the way.
    groups = [f"{number:036}" for number in range(50)]
    for user in [f"leaver{number}" for number in range(150)]:
        assert server.graph("POST", "/users", {"id": user, "accountEnabled": False, "groups": groups}).status == 201
        assert server.outcome(user={"id": user}) == "block", user
    assert server.graph("DELETE", f"/{ACCESS}/policies/lost").status == 204
    assert server.outcome(user={"id": "other", "groups": ["new"]}) == server.outcome(user={"id": "u1"}) == "block"


def test_a_bucket_of_format_1_opens_whole_and_is_migrated_by_its_first_write(processes):
    """The fixture was written by the first release, and must never be made again."""
    bucket, fixtures = Bucket(processes), ROOT / "tests/fixtures"
    with tarfile.open(fixtures / "format-1-nats.tar.gz") as archive:
        archive.extractall(bucket.folder)
    server = bucket.start().replica(admin=True)
    # What an old replica writes during a rolling upgrade.
    for value, users in [('{"id": "late", "groups": []}', 5), ("", 4)]:
        nats_request(bucket.port, "$KV.condgate.user.bGF0ZQ", value)
        eventually(lambda users=users: server.status().users == users)
    last_of_format_1 = bucket.ask("INFO", {})["state"]["last_seq"]
    for _ in ["before the migration", "after it"]:
        output(BINARY, "export", processes.folder / "out", "--store", bucket.url)
        assert output("diff", "-r", processes.folder / "out", fixtures / "format-1-export") == ""
        assert server.graph("POST", "/users", {"id": "new"}).status == 201
        assert server.graph("DELETE", "/users/new").status == 204
    # An old replica stops at this message, so it must be the first.
    assert bucket.ask("MSG.GET", {"seq": last_of_format_1 + 1})["message"]["subject"] == "$KV.condgate.format"
    assert not [key for key in bucket.keys() if key.startswith(("device", "user", "rules"))]


@pytest.mark.parametrize("kind", ["embedded", "single", "cluster"])
def test_kills_leave_the_whole_old_state_or_the_whole_new_one(processes, kind):
    chance, tenant = random.Random(int(os.environ.get("CONDGATE_SEED", 1))), Tenant(processes)
    if kind == "cluster":
        url, starters = processes.nats_cluster()
    elif kind == "single":
        url, starters = (bucket := Bucket(processes)).url, [lambda: bucket.start().process]
    else:
        url, starters = processes.folder / "store", []
    nodes, replicas, seen, done = [start() for start in starters], [], set(), threading.Event()
    sample = [{"user": {"id": f"u{number}"}, "app": {"id": "a"}} for number in range(0, USERS, 50)]

    def state_of(replica):
        results = replica.stub.EvaluateBatch(messages.EvaluateBatchRequest(requests=sample), timeout=20).results
        (blocked_by,) = {tuple(result.response.blocked_by) for result in results}
        assert len(blocked_by) == 1, "a mixture let someone in"
        seen.add(blocked_by[0])
        return blocked_by[0]

    def keep_asking():
        while not done.wait(0.01):
            for replica in list(replicas):
                try:
                    state_of(replica)
                except grpc.RpcError as error:
                    assert error.code() == grpc.StatusCode.UNAVAILABLE

    def writer(group, by_sync):
        rules, users = moved_to(group)
        if not by_sync:
            return [BINARY, "import", backup(processes.folder / group, rules, users), "--store", url]
        members = [user["id"] for user in users]
        tenant.objects |= {f"{ACCESS}/policies": rules, "users": users, "groups": [{"id": group, "members": members}]}
        return [*tenant.sync, "--store", url]

    def stored_state():
        fresh = processes.condgate("--store", url)
        state = eventually(lambda: state_of(fresh), 90)
        kill(fresh.process)
        return state

    eventually(lambda: run(*writer("g0", False)).returncode == 0, 90)
    started = time.monotonic()
    output(*writer("g0", False))
    usual, possible = time.monotonic() - started, {"g0"}
    replicas += [processes.condgate("--store", url) for _ in range(2 if nodes else 0)]
    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(keep_asking)
        try:
            for number in range(1, int(os.environ.get("CONDGATE_KILLS", 12)) + 1):
                group, by_sync, calls = f"g{number}", number % 4 == 0, len(tenant.calls)
                writing = processes.start(*writer(group, by_sync))
                if by_sync:
                    eventually(
                        lambda calls=calls, writing=writing: (
                            writing.poll() is not None
                            or any("roleAssignments" in path for path, _ in tenant.calls[calls:])
                        )
                    )
                time.sleep(usual * chance.uniform(0.4, 2 if by_sync else 1.3))
                victim = chance.choice(["writer", "writer", "replica", "nats"] if nodes else ["writer"])
                if victim == "writer":
                    writing.kill()
                elif victim == "replica":
                    kill(replicas.pop(0).process)
                    replicas.append(processes.condgate("--store", url))
                else:
                    kill(nodes[node := chance.randrange(len(nodes))])
                    nodes[node] = starters[node]()
                possible = {group} if writing.wait(90) == 0 else possible | {group}
                assert stored_state() in possible
            eventually(lambda: run(*writer("last", False)).returncode == 0, 90)
            eventually(lambda: all(state_of(replica) == "last" for replica in replicas), 90)
        finally:
            done.set()
    asking.result()
    assert stored_state() == "last" and len(seen) > 2


def test_a_bucket_with_a_ttl_is_refused_and_one_with_small_values_is_used(processes):
    bucket = Bucket(processes).start()
    config = {"name": "KV_condgate", "subjects": ["$KV.condgate.>"], "max_msgs_per_subject": 1, "allow_direct": True}
    assert "error" not in bucket.ask("CREATE", config | {"max_age": 3600 * 10**9})
    users = [{"id": f"u{number}", "userPrincipalName": f"u{number}@example.com"} for number in range(USERS)]
    folder = backup(processes.folder / "in", [policy("p", ["block"])], users)
    refused = run(BINARY, "import", folder, "--store", bucket.url)
    assert refused.returncode == 2 and "has a TTL" in refused.stderr

    assert "error" not in bucket.ask("UPDATE", config | {"max_age": 0, "max_msg_size": 16384})
    output(BINARY, "import", folder, "--store", bucket.url)
    assert bucket.replica().status().users == USERS


def test_an_account_that_demands_a_size_can_be_given_one(processes):
    settings = processes.folder / "nats.conf"
    account = "A: {jetstream: {max_bytes_required: true}, users: [{user: a, password: a}]}"
    settings.write_text(f"accounts: {{{account}}}\nno_auth_user: a\n")
    processes.nats(port := free_port(), "-c", settings)
    folder = backup(processes.folder / "in", [policy("p", ["block"])], [{"id": "u", "userPrincipalName": "u@e.com"}])
    command = [BINARY, "import", folder, "--store", f"nats://127.0.0.1:{port}"]
    assert "pass --nats-max-bytes" in run(*command).stderr
    output(*command, "--nats-max-bytes", 50_000_000)


def test_a_large_sync_finishes_beside_admin_writes(processes):
    bucket, tenant = Bucket(processes).start(), Tenant(processes)
    tenant.objects["devices"] = [{"id": f"o{number}", "deviceId": f"d{number}"} for number in range(30_000)]
    bucket.load([policy("p", ["block"])], [{"id": "u", "userPrincipalName": "u@example.com"}])
    server = bucket.replica(admin=True)
    sync = processes.start(*tenant.sync, "--store", bucket.url)
    for number in range(2000):
        if sync.poll() is not None:
            break
        server.graph("POST", "/users", {"id": f"n{number}", "userPrincipalName": f"n{number}@example.com"})
        time.sleep(0.2)
    assert sync.poll() == 0, sync.log()
    eventually(lambda: server.status().devices == 30_000)
