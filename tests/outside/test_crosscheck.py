"""`condgate crosscheck` against the stand-in for Graph. A second server plays the tenant's What If."""

import copy
import json

import pytest
from graph import ACCESS, Tenant
from harness import BINARY, apps, policy, run, write

ADA, BOB, SALES, PAYROLL, OFFICE = (f"5ec2e700-0000-4000-8000-00000000000{number}" for number in range(5))
RULE = 'device.displayName -startsWith "Contoso-" -or device.isCompliant -eq True'
USERS = [
    {"id": ADA, "userPrincipalName": "ada@contoso.example", "groups": [SALES], "roles": []},
    {"id": BOB, "userPrincipalName": "bob@contoso.example", "groups": [], "roles": []},
]
LOCATION = {
    "id": OFFICE,
    "displayName": "Contoso HQ",
    "isTrusted": True,
    "ipRanges": [{"cidrAddress": "203.0.113.0/24"}],
}
EXPORT = [
    policy(
        "Contoso MFA",
        ["mfa"],
        users={"includeUsers": ["All"], "excludeGroups": [SALES]},
        applications=apps("Office365"),
    ),
    policy(
        "Contoso devices",
        ["block"],
        applications=apps(PAYROLL),
        devices={"deviceFilter": {"mode": "exclude", "rule": RULE}},
    ),
    policy(
        "Contoso abroad",
        ["mfa"],
        locations={"includeLocations": ["All"], "excludeLocations": [OFFICE]},
        signInRiskLevels=["high"],
    ),
    policy(
        "Contoso nights", ["mfa"], times={"includeDays": {"daysOfWeek": ["sunday"], "timeZone": "UTC", "allDay": True}}
    ),
]


def crosscheck(processes, in_tenant, *flags):
    folder, tenant = processes.folder, Tenant(processes)
    users = write(folder / "users.json", USERS)
    entra = processes.condgate(
        write(folder / "tenant.json", [*in_tenant, LOCATION]),
        "--directory",
        users,
        "--store",
        folder / "store",
        admin=True,
    )

    def what_if(body):
        question = json.loads(body)
        assert question["signInIdentity"]["userId"] in [ADA, BOB] and question["appliedPoliciesOnly"] is False
        context = question["signInContext"]
        if context["@odata.type"] != "#microsoft.graph.userActionContext":
            assert context["@odata.type"] == "#microsoft.graph.applicationContext"
            assert len(context["includeApplications"][0]) == 36
        return entra.graph("POST", f"/beta/{ACCESS}/evaluate", body).json()["value"]

    tenant.what_if = what_if
    export = write(folder / "export.json", [*EXPORT, LOCATION])
    done = run(
        BINARY,
        "crosscheck",
        export,
        "--directory",
        users,
        *tenant.flags,
        *tenant.secret,
        "--format=json",
        *flags,
        cwd=folder,
    )
    assert {path for path, _ in tenant.calls} == {f"{ACCESS}/evaluate"}, done
    gaps = [later - earlier for (_, earlier), (_, later) in zip(tenant.calls[1:], tenant.calls[2:], strict=False)]
    assert all(gap >= 0.95 for gap in gaps) and tenant.throttled == 0
    return done.returncode, json.loads(done.stdout), folder / "crosscheck.tests.json"


def test_an_equal_tenant_gives_no_difference(processes):
    code, report, saved = crosscheck(processes, EXPORT)
    assert (code, report["differences"], report["overLimit"], saved.exists()) == (0, [], 0, False)
    assert report["agreements"] == 3 * report["signIns"] and report["undecided"] == report["signIns"]
    assert len(report["untried"]) == 1 and "Contoso nights" in report["untried"][0]


@pytest.mark.parametrize("flags", [[], ["--anonymise"]])
def test_each_planted_difference_is_found_and_saved_as_a_test(processes, flags):
    planted = copy.deepcopy(EXPORT)
    planted[0]["conditions"]["users"]["excludeGroups"] = []
    planted[1]["conditions"]["devices"]["deviceFilter"]["rule"] = "device.isCompliant -eq True"
    planted[2]["conditions"]["locations"]["excludeLocations"] = []
    code, report, saved = crosscheck(processes, planted, *flags)
    assert code == 1 and {found["policy"] for found in report["differences"]} == {p["id"] for p in EXPORT[:3]}
    assert f"0 passed, {len(report['differences'])} failed" in run(BINARY, "test", saved).stdout
    text = saved.read_text().lower()
    assert any(private in text for private in ["contoso", "5ec2e700", "203.0.113"]) != bool(flags)
    if not flags:
        assert " 0 failed" in run(BINARY, "test", saved, "--policies", processes.folder / "tenant.json").stdout


def test_the_limit_holds_and_a_silent_tenant_is_no_agreement(processes):
    code, report, _ = crosscheck(processes, [policy("another", ["mfa"])], "--limit=2")
    assert (code, report["signIns"], report["agreements"], report["onlyInTenant"]) == (2, 2, 0, ["another"])
    assert report["overLimit"] > 0
