"""The export script in real PowerShell. A function takes the place of Microsoft's module, and calls our stand-in."""

import json

from graph import ACCESS, Tenant
from harness import BINARY, ROOT, apps, output, policy, run

GROUP, APP = "aaaaaaaa-0000-4000-8000-000000000001", "aaaaaaaa-0000-4000-8000-000000000002"
MODULE = """
function Invoke-MgGraphRequest($Uri, $Headers, $Method = 'GET', $Body, $ContentType) {
    $Headers.Authorization = 'Bearer t0ken'
    $address = [uri]::new([uri] $env:GRAPH, $Uri)
    $response = Invoke-WebRequest $address -Headers $Headers -Method $Method -Body $Body -NoProxy
    [Text.Encoding]::UTF8.GetString($response.Content) | ConvertFrom-Json -AsHashtable
}
"""


def test_the_script_saves_what_a_sync_does(processes, monkeypatch):
    tenant, saved = Tenant(processes), processes.folder / "policies/tenant.json"
    hours = {
        "includeRange": {
            "timeZone": "UTC",
            "startDateTime": "2026-01-01T08:00:00",
            "endDateTime": "2026-02-01T00:00:00",
        }
    }
    rule = policy("rule", [], applications=apps(APP)) | {"controls": {"grantControls": {"builtInControls": ["mfa"]}}}
    tenant.objects[f"{ACCESS}/policies"] += [policy(f"p{number}", ["mfa"]) for number in range(1000)]
    tenant.objects[f"{ACCESS}/policies"] += [
        policy("Café", ["block"], users={"includeGroups": [GROUP]}, applications=apps(APP), times=hours)
    ]
    tenant.objects |= {
        f"{ACCESS}/plans": [{"id": "plan", "displayName": "Plan", "sharedConditions": {}}],
        f"{ACCESS}/plans/plan/rules": [rule],
        f"{ACCESS}/namedLocations": [{"id": "home", "displayName": "Home", "countriesAndRegions": ["NL"]}],
        "servicePrincipals": [{"id": "principal", "appId": APP, "displayName": "Payroll"}],
        "directoryObjects/getByIds": [
            {"@odata.type": "#microsoft.graph.group", "id": GROUP, "displayName": "Sales", "mail": "private"}
        ],
    }
    for name, value in {
        "GRAPH": tenant.base,
        "POWERSHELL_TELEMETRY_OPTOUT": "1",
        "POWERSHELL_UPDATECHECK": "Off",
        "DOTNET_SYSTEM_GLOBALIZATION_INVARIANT": "1",
    }.items():
        monkeypatch.setenv(name, value)
    export = ["pwsh", "-NoProfile", "-Command", f"{MODULE}; & '{ROOT}/scripts/export-policies.ps1' '{saved}'"]
    output(*export)
    output(*tenant.sync, "--out", processes.folder / "synced")
    ours, synced = (
        json.loads(output(BINARY, "check", path, "--format=json"))
        for path in [saved, processes.folder / "synced/policies"]
    )
    assert (ours["policies"], ours["revision"]) == (1003, synced["revision"])
    assert "Café" in output(BINARY, "eval", saved, "--group=Sales", "--app=Payroll", "--time=2026-01-02T00:00:00Z")
    before = saved.read_text()
    assert "private" not in before

    tenant.faults[f"{ACCESS}/plans"] = [(403, {}, {"error": {"code": "Forbidden"}})]
    assert run(*export).returncode != 0 and saved.read_text() == before
