"""`publish` and `rollback` on NATS, beside other writers and under kills."""

import itertools
import json
import os
import random
import shutil
import tarfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import BINARY, ROOT, backup, eventually, kill, output, policy, run, write
from test_nats import Bucket


def history(url):
    return json.loads(output(BINARY, "history", "--store", url, "--format=json"))


def numbered_set(number):
    """It is large enough to take several messages."""
    users = {"includeUsers": [f"{user:036}" for user in range(500)] + ["u"]}
    return [policy(f"{number}.{part}", ["block"], users=users) for part in range(30)]


@pytest.mark.parametrize("kind", ["embedded", "single", "cluster"])
def test_kills_leave_a_whole_set_and_lose_no_user_or_device(processes, kind):
    chance, folder = random.Random(int(os.environ.get("CONDGATE_SEED", 1))), processes.folder
    url = folder / "store"
    if kind == "single":
        url = Bucket(processes).start().url
    elif kind == "cluster":
        url, starters = processes.nats_cluster()
        for start in starters:
            start()
    first = backup(folder / "first", numbered_set(0), [{"id": "kept", "groups": []}])
    eventually(lambda: run(BINARY, "import", first, "--store", url).returncode == 0, 90)
    stored, done = ["kept"], threading.Event()

    def write_records():
        admin = processes.condgate("--store", url, admin=True)
        eventually(lambda: admin.status().ready)
        for number in itertools.count():
            if done.wait(0.1):
                return
            path, body = ("/users", {"id": f"n{number}"}) if number % 2 else ("/devices", {"deviceId": f"n{number}"})
            if admin.graph("POST", path, body).status == 201:
                stored.append(f"n{number}")

    def command(number):
        if number % 3 == 0:
            return [BINARY, "rollback", "--store", url]
        return [BINARY, "publish", write(folder / "new.json", numbered_set(number)), "--store", url]

    def stored_set():
        output(BINARY, "export", folder / "out", "--store", url)
        policies = json.loads((folder / "out/policies/tenant.json").read_text())["policies"]
        number = int(policies[0]["id"].split(".")[0])
        assert policies == numbered_set(number)
        return number

    with ThreadPoolExecutor(1) as pool:
        # An embedded store has one user at a time.
        writing = pool.submit(write_records if kind != "embedded" else list)
        try:
            started = time.monotonic()
            output(*command(1))
            usual, sets, killed = time.monotonic() - started, [0, 1], 0
            for number in range(2, int(os.environ.get("CONDGATE_KILLS", 9)) + 2):
                victim = processes.start(*command(number))
                time.sleep(usual * chance.uniform(0.6, 1.3))
                kill(victim)
                killed += victim.returncode != 0
                new, now = sets[-2] if number % 3 == 0 else number, stored_set()
                assert now == new if victim.returncode == 0 else now in [sets[-1], new]
                if now != sets[-1]:
                    sets.append(now)
        finally:
            done.set()
    writing.result()
    stored_set()
    entries = (folder / "out/directory/entries.jsonl").read_text()
    assert [name for name in stored if f'"{name}"' not in entries] == []
    assert killed and (kind == "embedded" or len(stored) > 10)
    assert [entry["policies"] for entry in history(url)] == [30] * min(len(sets), 20)


def test_of_two_publishes_that_demand_one_revision_one_wins(processes):
    bucket = Bucket(processes).start()
    bucket.load([policy("first", ["mfa"])], [])
    demand = ["--store", bucket.url, "--if-revision", history(bucket.url)[0]["revision"]]
    files = [write(processes.folder / f"{name}.json", policy(name, ["block"])) for name in "abcd"]
    racers = [processes.start(BINARY, "publish", file, *demand) for file in files]
    assert sorted(racer.wait(60) for racer in racers) == [0, 2, 2, 2]
    assert len(history(bucket.url)) == 2


def test_a_publish_does_not_take_the_users_from_replicas_of_a_lost_bucket(processes):
    bucket = Bucket(processes).start()
    bucket.load([policy("p", ["mfa"])], [{"id": "u", "accountEnabled": False}])
    server = bucket.replica()
    kill(bucket.process)
    shutil.rmtree(bucket.folder)
    publish = [
        BINARY,
        "publish",
        write(processes.folder / "p.json", policy("p", ["mfa"])),
        "--store",
        bucket.start().url,
    ]
    assert "--allow new-store" in run(*publish).stderr and server.outcome() == "block"
    output(*publish, "--allow=new-store")
    eventually(lambda: server.outcome() == "challenge")


def test_the_history_leaves_room_in_a_bucket_of_fixed_size(processes):
    store = ["--store", url := Bucket(processes).start().url, "--nats-max-bytes=3000000", "--allow=new-store"]
    for number in range(7):
        output(BINARY, "publish", write(processes.folder / "p.json", numbered_set(number)), *store)
    assert len(history(url)) == 2


def test_a_bucket_of_format_2_opens_whole_and_can_be_rolled_back_to(processes):
    """The fixture was written by the second release, and must never be made again."""
    bucket, fixtures = Bucket(processes), ROOT / "tests/fixtures"
    with tarfile.open(fixtures / "format-2-nats.tar.gz") as archive:
        archive.extractall(bucket.folder)
    store = ["--store", bucket.start().url]
    for _ in ["as it was written", "after a rollback"]:
        output(BINARY, "export", processes.folder / "out", *store)
        assert output("diff", "-r", processes.folder / "out", fixtures / "format-1-export") == ""
        output(BINARY, "publish", write(processes.folder / "p.json", policy("p", ["block"])), *store)
        output(BINARY, "rollback", *store)
