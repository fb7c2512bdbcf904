"""Times a sync from the stand-in for Graph, at two sizes. scripts/bench runs it."""

import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "proto"))

from graph import Tenant  # noqa: E402
from harness import Processes  # noqa: E402

# A small parent, since a child's peak memory starts at that of the process that it was forked from.
TIME = ["/usr/bin/time", "--format=%U %S %M"]


def guid(kind, number):
    return str(uuid.UUID(int=kind << 96 | number))


def measure(count):
    """Seconds, seconds of CPU and MiB, for this many users and as many devices."""
    with tempfile.TemporaryDirectory() as folder:
        processes = Processes(Path(folder))
        tenant, users = Tenant(processes), [guid(1, number) for number in range(count)]
        tenant.objects["users"] = [
            {
                "id": user,
                "userPrincipalName": f"user{number}@example.com",
                "displayName": f"User {number}",
                "accountEnabled": True,
                "userType": "Member",
            }
            for number, user in enumerate(users)
        ]
        tenant.objects["groups"] = [
            {"id": guid(2, first), "displayName": f"Group {first}", "members": users[first : first + 100]}
            for first in range(0, count, 20)
        ]
        tenant.objects["devices"] = [
            {
                "id": guid(3, number),
                "deviceId": guid(4, number),
                "displayName": f"laptop-{number}",
                "isCompliant": True,
                "model": "m",
            }
            for number in range(count)
        ]
        started = time.monotonic()
        done = subprocess.run(
            [*TIME, *tenant.sync, "--out", f"{folder}/out"], capture_output=True, text=True, check=True
        )
        seconds = time.monotonic() - started
        processes.close()
        written = sum(path.read_text().count("\n") for path in Path(folder, "out/directory").glob("*.jsonl"))
        assert written >= 2 * count, done.stderr
        user, system, kibibytes = map(float, done.stderr.splitlines()[-1].split())
        return seconds, user + system, kibibytes / 1024


rounds = [[measure(count) for count in (10_000, 100_000)] for _ in range(3)]
for column, name in enumerate(["seconds", "seconds of CPU", "MiB at the peak"]):
    small, large = (statistics.median(each[size][column] for each in rounds) for size in (0, 1))
    ratios = sorted(each[1][column] / each[0][column] for each in rounds)
    spread = f"{ratios[1]:.2f} times ({ratios[0]:.2f} to {ratios[2]:.2f})"
    print(f"a sync of 10,000 and of 100,000: {small:.2f} and {large:.2f} {name}, {spread}")
