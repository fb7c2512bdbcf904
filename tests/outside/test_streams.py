"""Open streams end when their grounds do: through each client, and behind Envoy."""

import datetime
import functools
import hashlib
import http.client
import itertools
import signal
import threading
import time

import grpc
import pytest
import websockets.sync.client
from harness import (
    BINARY,
    apps,
    backup,
    eventually,
    fetch,
    free_port,
    kill,
    messages,
    output,
    policy,
    wait_for_port,
    write,
)
from services import Issuer, start_envoy

GRACE = 3
GRPC_CODES = {401: "UNAUTHENTICATED", 403: "PERMISSION_DENIED", 503: "UNAVAILABLE"}


class Stream:
    """Reads one stream on a thread of its own, and notes how it ends."""

    def __init__(self, name, read, port, token):
        self.name, self.count, self.ending = name, 0, None
        threading.Thread(target=self.follow, args=[read(port, f"Bearer {token}")], daemon=True).start()

    def follow(self, parts):
        try:
            for _ in parts:
                self.count += 1
            self.ending = "a clean end"
        except websockets.ConnectionClosed as closed:
            self.ending = closed.rcvd.code if closed.rcvd else "broken off"
        except grpc.RpcError as error:
            self.ending = error.code().name
        except (OSError, http.client.HTTPException):
            self.ending = "broken off"


def read_socket(port, bearer):
    url = f"ws://127.0.0.1:{port}/socket"
    with websockets.sync.client.connect(url, additional_headers={"Authorization": bearer}, proxy=None) as socket:
        while True:
            yield socket.recv()


def read_events(port, bearer, path="/events"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path, headers={"Authorization": bearer})
    response = connection.getresponse()
    while response.status == 200 and response.read(12):
        yield


def read_ticks(port, bearer):
    with grpc.insecure_channel(f"127.0.0.1:{port}") as channel:
        yield from channel.stream_stream("/test.Streams/Ticks")(iter([b""]), metadata=[("authorization", bearer)])


class Fronts:
    """The three clients and Envoy, each in front of a service with three kinds of stream."""

    def __init__(self, processes, programs, server):
        self.ports = {name: (free_port(), free_port()) for name in [*programs.streams, "plain"]}
        for name, ports in self.ports.items():
            guard = [f"127.0.0.1:{server.grpc}"] * (name != "plain")
            command = programs.streams.get(name, programs.streams["python"])
            processes.start(*command, *(f"127.0.0.1:{port}" for port in ports), *guard)
        for port in itertools.chain(*self.ports.values()):
            wait_for_port(port)
        plain = self.ports.pop("plain")
        self.ports["envoy"] = [start_envoy(processes, server, port, "envoy-streams.yaml") for port in plain]

    def open(self, token):
        streams = []
        for name, (web, rpc) in self.ports.items():
            for kind, read, port in [
                ("socket", read_socket, web),
                ("events", read_events, web),
                ("grpc", read_ticks, rpc),
            ]:
                streams.append(Stream((name, kind), read, port, token))
        assert_flowing(streams)
        return streams


def assert_flowing(streams):
    counts = [stream.count for stream in streams]
    eventually(
        lambda: all(stream.count > count + 2 or stream.ending for stream, count in zip(streams, counts, strict=True))
    )
    assert {stream.name: stream.ending for stream in streams if stream.ending} == {}


def assert_ended(streams, status):
    eventually(lambda: all(stream.ending for stream in streams))
    expected = {"socket": 1013 if status == 503 else 1008, "events": "broken off", "grpc": GRPC_CODES[status]}
    through_clients = {stream.name: stream.ending for stream in streams if stream.name[0] != "envoy"}
    assert through_clients == {name: expected[name[1]] for name in through_clients}
    assert all(stream.ending != "a clean end" for stream in streams)


def metric(server, name):
    lines = fetch(server.ops, "/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(name))


def in_seconds(seconds):
    return datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=seconds)


def gateway_file(processes, issuer, rules=(), **settings):
    content = {"issuers": [issuer.settings], "apps": [{"id": "wiki"}, *rules]}
    return write(processes.folder / "gateway.yaml", content | settings)


def test_each_cause_ends_its_streams_and_their_neighbours_go_on(processes, programs):
    issuer, log = Issuer(processes), processes.folder / "decisions.log"
    hourly = {
        "grantControls": None,
        "sessionControls": {"signInFrequency": {"isEnabled": True, "type": "hours", "value": 1}},
    }
    usual = [
        policy("compliant", ["compliantDevice"], users={"includeGroups": ["managed"]}),
        policy("hourly", [], users={"includeGroups": ["hourly"]}) | hourly,
    ]
    policies = write(processes.folder / "policies.json", usual)
    flags = [
        "--gateway",
        gateway_file(processes, issuer),
        "--store",
        processes.folder / "store.redb",
        "--decision-log",
        log,
    ]
    limits = ["--max-connection-age=2", "--idle-timeout=1", "--request-timeout=1"]
    server = processes.condgate(policies, *flags, *limits, admin=True)
    fronts = Fronts(processes, programs, server)
    neighbours = fronts.open(issuer.token(oid="neighbour"))
    assert (
        fetch(
            fronts.ports["envoy"][0],
            "/user",
            {"Authorization": f"Bearer {issuer.token()}", "X-Condgate-User": "forged"},
        ).text
        == "ada"
    )

    def put(kind, **record):
        assert server.graph("POST", f"/{kind}", record).status == 201

    def patch(path, **changes):
        assert server.graph("PATCH", path, changes).status == 204

    def watched(**claims):
        streams = fronts.open(issuer.token(**claims))
        eventually(lambda: metric(server, "condgate_open_streams") == 24)
        return streams

    put("users", id="leaver", accountEnabled=True)
    streams = watched(oid="leaver")
    patch("/users/leaver", accountEnabled=False)
    assert_ended(streams, 403)

    put("users", id="revoked")
    streams = watched(oid="revoked")
    patch("/users/revoked", signInSessionsValidFromDateTime=in_seconds(1).isoformat())
    assert_ended(streams, 401)

    put("devices", id="o1", deviceId="d1", isCompliant=True)
    streams = watched(groups=["managed"], deviceid="d1")
    patch("/devices/o1", isCompliant=False)
    assert_ended(streams, 403)

    streams = watched(groups=["banned"])
    write(policies, [*usual, policy("ban", ["block"], users={"includeGroups": ["banned"]})])
    assert_ended(streams, 403)

    streams = watched(scp="old")
    gateway_file(processes, issuer, [{"scopes": "read"}])
    assert_ended(streams, 403)

    # The clock alone ends these four.
    soon = in_seconds(8)
    window = {"startDateTime": soon.strftime("%FT%T"), "endDateTime": "2999-01-01T00:00:00", "timeZone": "UTC"}
    write(
        policies, [*usual, policy("late", ["block"], users={"includeGroups": ["late"]}, times={"includeRange": window})]
    )
    put("devices", id="o2", deviceId="d2", isCompliant=True, complianceExpirationDateTime=soon.isoformat())
    by_clock = [
        (fronts.open(issuer.token(exp=int(soon.timestamp()))), 401),
        (fronts.open(issuer.token(groups=["hourly"], auth_time=int(soon.timestamp()) - 3600)), 401),
        (fronts.open(issuer.token(groups=["late"])), 403),
        (fronts.open(issuer.token(groups=["managed"], deviceid="d2")), 403),
    ]
    for streams, status in by_clock:
        assert_ended(streams, status)

    assert_flowing(neighbours)
    assert log.read_text().count('"neighbour"') == 3 + 2 * 9, "an unchanged answer is not logged"
    assert metric(server, 'condgate_ended_streams_total{cause="blocked"}') == 3 * 12
    assert server.process.log().count("a stream has ended") == 9 * 12


def test_new_keys_and_stale_data_end_streams_and_a_setting_lets_them_outlive_a_token(processes, programs):
    issuer, other = Issuer(processes), Issuer(processes)
    keys = write(processes.folder / "keys.json", fetch(issuer.port, "/jwks").text)
    issuer.settings["jwksFile"] = str(keys)

    def synced(seconds_ago):
        times = {"syncedAt": in_seconds(-seconds_ago).isoformat(), "nextSyncBy": in_seconds(60).isoformat()}
        return write(
            processes.folder / "policies.json", [policy("p", ["block"], applications=apps("hr")), {"condgate": times}]
        )

    gateway = gateway_file(processes, issuer, streamsOutliveTokens=True)
    server = processes.condgate(synced(0), "--gateway", gateway, "--max-sync-age=600")
    fronts = Fronts(processes, programs, server)
    expiry = int(time.time()) + 3
    token = issuer.token(exp=expiry)
    streams = fronts.open(token)
    eventually(lambda: time.time() > expiry + 1.5)
    assert_flowing(streams)
    assert server.stub.Authorize(messages.AuthorizeRequest(token=token)).reason == "invalid_token"
    idle = functools.partial(read_events, path="/blocked")
    streams.append(Stream(("idle python", "events"), idle, fronts.ports["python"][0], issuer.token()))
    eventually(lambda: streams[-1].count)
    write(keys, fetch(other.port, "/jwks").text)
    assert_ended(streams, 401)

    write(keys, fetch(issuer.port, "/jwks").text)
    eventually(lambda: server.stub.Authorize(messages.AuthorizeRequest(token=issuer.token())).allowed)
    streams = fronts.open(issuer.token())
    synced(598)
    assert_ended(streams, 503)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP])
def test_no_stream_stays_open_unwatched_but_a_client_rides_out_a_restart(processes, programs, how):
    issuer = Issuer(processes)
    flags = [write(processes.folder / "policies.json", policy("p", ["block"], applications=apps("hr")))]
    flags += ["--gateway", gateway_file(processes, issuer)]
    server = processes.condgate(*flags)
    streams = Fronts(processes, programs, server).open(issuer.token())
    eventually(lambda: metric(server, "condgate_open_streams") == 12)
    if how != signal.SIGSTOP:
        server.process.send_signal(how)
        server.process.wait()
        server = processes.condgate(*flags, grpc_port=server.grpc)
        eventually(lambda: metric(server, "condgate_open_streams") == 9)
        time.sleep(GRACE)
        assert_flowing([stream for stream in streams if stream.name[0] != "envoy"])
        assert all(stream.ending for stream in streams if stream.name[0] == "envoy")
    server.process.send_signal(how)
    assert_ended(streams, 503)
    kill(server.process)


def test_each_client_sends_its_key_trusts_one_hop_and_is_cut_off_with_its_caller(processes, programs):
    issuer = Issuer(processes)
    elsewhere = {"includeLocations": ["All"], "excludeLocations": ["office"]}
    rules = [policy("p", ["block"], users={"includeGroups": ["on-site"]}, locations=elsewhere)]
    policies = write(processes.folder / "policies.json", [*rules, {"id": "office", "ipRanges": ["203.0.113.9/32"]}])

    def callers(name):
        entry = {"name": name, "keySha256": hashlib.sha256(b"the-key" if name == "wiki" else b"other").hexdigest()}
        return write(processes.folder / "callers.yaml", {"callers": [entry]})

    server = processes.condgate(policies, "--gateway", gateway_file(processes, issuer), "--callers", callers("wiki"))
    fronts = Fronts(processes, programs, server)
    on_site = {"Authorization": f"Bearer {issuer.token(groups=['on-site'])}"}
    for forwarded, status in [("198.51.100.1, 203.0.113.9", 404), ("203.0.113.9, 198.51.100.1", 403)]:
        for name in programs.streams:
            reply = fetch(fronts.ports[name][0], "/no-such-page", on_site | {"X-Forwarded-For": forwarded})
            assert reply.status == status, (name, forwarded)

    assert fetch(fronts.ports.pop("envoy")[0], "/", on_site).json()["error"] == "unknown_caller"
    streams = fronts.open(issuer.token())
    callers("another")
    assert_ended(streams, 503)


def watch(server, user):
    question = messages.EvaluateRequest(user={"id": user}, app={"id": "a"})
    return server.stub.Watch(messages.WatchRequest(evaluate=question), timeout=60)


def test_a_write_on_one_replica_ends_a_stream_on_another(processes):
    processes.nats(port := free_port())
    users = [{"id": name, "accountEnabled": True} for name in ["leaver", "neighbour"]]
    contents = backup(processes.folder / "in", [policy("p", ["block"], applications=apps("hr"))], users)
    store = ["--store", f"nats://127.0.0.1:{port}"]
    output(BINARY, "import", contents, *store)
    writer, holder = processes.condgate(*store, admin=True), processes.condgate(*store)
    eventually(lambda: writer.status().ready and holder.status().ready)
    leaver, neighbour = watch(holder, "leaver"), watch(holder, "neighbour")
    assert next(leaver).allowed and next(neighbour).allowed
    assert writer.graph("PATCH", "/users/leaver", {"accountEnabled": False}).status == 204
    assert [answer.evaluate.block_reason for answer in leaver] == ["userDisabled"]
    assert metric(holder, "condgate_open_streams") == 1 and neighbour.is_active()


def test_streams_have_a_limit_of_their_own_and_starve_no_ordinary_call(processes):
    issuer = Issuer(processes)
    policies = write(processes.folder / "policies.json", policy("p", ["block"], applications=apps("hr")))
    server = processes.condgate(
        policies, "--max-watches=600", "--max-in-flight=50", "--gateway", gateway_file(processes, issuer)
    )
    envoy = start_envoy(processes, server, processes.http(lambda _: (200, {}, {})), "envoy-streams.yaml")
    held = []
    for number in range(600):
        held.append(watch(server, f"u{number}"))
        assert next(held[-1]).allowed
    with pytest.raises(grpc.RpcError, match="RESOURCE_EXHAUSTED"):
        next(watch(server, "one too many"))
    assert server.outcome() == "grant"
    bearer = {"Authorization": f"Bearer {issuer.token()}"}
    assert fetch(envoy, "/", bearer).status == 503
    held.pop().cancel()
    eventually(lambda: fetch(envoy, "/", bearer).status == 200)
