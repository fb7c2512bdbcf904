"""Graph's routes, through Microsoft's own client and directly."""

import asyncio
import json
import os
from pathlib import Path

from harness import BINARY, eventually, fetch, policy, run, write
from kiota_abstractions.authentication import AuthenticationProvider
from msgraph import GraphRequestAdapter, GraphServiceClient
from msgraph.generated.models.conditional_access_applications import ConditionalAccessApplications
from msgraph.generated.models.conditional_access_condition_set import ConditionalAccessConditionSet as Conditions
from msgraph.generated.models.conditional_access_devices import ConditionalAccessDevices
from msgraph.generated.models.conditional_access_filter import ConditionalAccessFilter
from msgraph.generated.models.conditional_access_grant_control import ConditionalAccessGrantControl as Control
from msgraph.generated.models.conditional_access_grant_controls import ConditionalAccessGrantControls
from msgraph.generated.models.conditional_access_policy import ConditionalAccessPolicy
from msgraph.generated.models.conditional_access_policy_state import ConditionalAccessPolicyState
from msgraph.generated.models.conditional_access_users import ConditionalAccessUsers
from msgraph.generated.models.device import Device
from msgraph.generated.models.filter_mode import FilterMode

POLICIES, LOCATIONS = "/identity/conditionalAccess/policies", "/identity/conditionalAccess/namedLocations"
ADMIN, AZURE = "62e90394-69f5-4237-9190-012177145e10", "797f4846-ba00-4fd7-ba43-dac1f8f63013"


def stored(processes, *args):
    return processes.condgate("--store", processes.folder / "store.redb", *args, admin=True)


def test_microsofts_client_manages_the_workstation_scenario(processes):
    server = stored(processes)
    assert (
        not server.status().ready
        and fetch(server.http, "/v1/evaluate", body={"user": {"id": "u"}, "app": {"id": "a"}}).status == 503
    )

    class Bearer(AuthenticationProvider):
        async def authenticate_request(self, request, additional_authentication_context=None):
            request.headers.add("Authorization", f"Bearer {server.TOKEN}")

    def outcome():
        user = {"id": "admin", "roles": [ADMIN]}
        return server.outcome(
            user=user, app={"id": AZURE}, device={"deviceId": "laptop"}, satisfied={"controls": ["mfa"]}
        )

    def for_admins(name, *controls):
        conditions = Conditions(
            users=ConditionalAccessUsers(include_roles=[ADMIN]),
            applications=ConditionalAccessApplications(include_applications=[AZURE]),
        )
        grant = ConditionalAccessGrantControls(operator="AND", built_in_controls=list(controls))
        return ConditionalAccessPolicy(
            display_name=name, state=ConditionalAccessPolicyState.Enabled, conditions=conditions, grant_controls=grant
        )

    async def steps():
        adapter = GraphRequestAdapter(Bearer())
        adapter.base_url = f"http://127.0.0.1:{server.admin}/v1.0"
        graph = GraphServiceClient(request_adapter=adapter)
        policies = graph.identity.conditional_access.policies
        await policies.post(for_admins("Require", Control.Mfa, Control.CompliantDevice))
        assert outcome() == "challenge"
        device = await graph.devices.post(Device(device_id="laptop", is_compliant=True, account_enabled=True))
        assert outcome() == "grant"
        block = policies.by_conditional_access_policy_id((await policies.post(for_admins("Block", Control.Block))).id)
        assert outcome() == "block"
        rule = ConditionalAccessFilter(mode=FilterMode.Exclude, rule='device.extensionAttribute1 -eq "SAW"')
        await block.patch(
            ConditionalAccessPolicy(conditions=Conditions(devices=ConditionalAccessDevices(device_filter=rule)))
        )
        assert outcome() == "block" and (await block.get()).conditions.users.include_roles == [ADMIN]
        await graph.devices.by_device_id(device.id).patch(
            Device(additional_data={"extensionAttributes": {"extensionAttribute1": "SAW"}})
        )
        assert outcome() == "grant"
        await graph.devices_with_device_id("laptop").patch(Device(is_compliant=False))
        assert outcome() == "block" and len((await policies.get()).value) == 2

    asyncio.run(steps())
    eventually(lambda: server.process.log().count("audit") == 6)
    assert server.TOKEN not in server.process.log()


def test_published_what_if_requests(processes):
    folder = Path(os.environ["CONDGATE_CORPUS"]) / "signins-microsoftgraph-docs/whatif"
    for name in ["application", "user-action"]:
        request, response = folder / f"example-{name}-request.json", folder / f"example-{name}-response.json"
        users = write(
            processes.folder / "users.json",
            {"id": json.loads(request.read_text())["signInIdentity"]["userId"], "roles": [ADMIN]},
        )
        server = processes.condgate("--policies", response, "--directory", users, admin=True)
        results = server.graph("POST", "/beta/identity/conditionalAccess/evaluate", request.read_bytes()).json()[
            "value"
        ]
        assert {(found["id"], found["policyApplies"]) for found in results} == {
            (found["id"], True) for found in json.loads(response.read_text())["value"]
        }


def test_what_if_tells_missing_input_from_a_failed_condition(processes):
    rules = [
        policy("a", ["mfa"], platforms={"includePlatforms": ["iOS"]}),
        policy("b", ["mfa"], userRiskLevels=["high"]),
        policy("c", ["mfa"]),
    ]
    server = processes.condgate("--policies", write(processes.folder / "p.json", rules), admin=True)
    body = {"signInIdentity": {"userId": "u"}, "signInContext": {"includeApplications": ["a"]}, "signInConditions": {}}
    results = server.graph("POST", "/identity/conditionalAccess/evaluate", body).json()["value"]
    assert [found["analysisReasons"] for found in results] == ["notEnoughInformation", "userRisk", "notSet"]


def test_graphs_conventions(processes):
    server = stored(processes, "--policies", write(processes.folder / "p.json", policy("from-file", ["mfa"])))
    assert (
        fetch(server.admin, "/v1.0" + POLICIES, {"Authorization": "Bearer wrong"}).json()["error"]["code"]
        == "InvalidAuthenticationToken"
    )
    created = server.graph("POST", "/BETA" + POLICIES.upper(), policy("new", ["mfa"]))
    assert (created.status, created.json()["conditions"]["clientAppTypes"], created.json()["modifiedDateTime"]) == (
        201,
        ["all"],
        None,
    )
    path, tag = f"{POLICIES}/{created.json()['id']}", created.headers["ETag"]
    assert [server.graph("PATCH", path, {"state": "disabled"}, If_Match=tag).status for _ in range(2)] == [204, 412]
    for method, target, body, status in [
        ("PATCH", path, {"conditions": {"devices": {"deviceFilter": {"mode": "include", "rule": "x"}}}}, 400),
        ("PATCH", path, {"grantControls": None}, 400),
        ("POST", POLICIES, policy("p", ["block"], locations={"includeLocations": ["missing"]}), 400),
        ("POST", POLICIES, b"[", 400),
        ("POST", LOCATIONS, {"displayName": "untyped", "countriesAndRegions": ["NL"]}, 400),
        ("POST", "/devices", {"deviceId": "d", "extensionAttributes": {"extensionAttribute16": "x"}}, 400),
        ("GET", POLICIES + "?$expand=x", None, 400),
        ("DELETE", POLICIES + "/from-file", None, 403),
        ("GET", POLICIES + "/absent", None, 404),
        ("PUT", path, {}, 405),
    ]:
        assert server.graph(method, target, body).status == status, (method, target, body)
    place = {
        "@odata.type": "#microsoft.graph.ipNamedLocation",
        "displayName": "o",
        "isTrusted": True,
        "ipRanges": [{"cidrAddress": "203.0.113.9/24"}],
    }
    assert server.graph("DELETE", f"{LOCATIONS}/{server.graph('POST', LOCATIONS, place).json()['id']}").status == 400
    assert [server.graph(method, path).status for method in ["DELETE", "GET"]] == [204, 404]

    assert [server.graph("POST", "/devices", {"deviceId": name}).status for name in "edcbaa"] == [201] * 5 + [409]
    seen, link = [], "/devices?$top=2"
    while link:
        page = server.graph("GET", link).json()
        seen, link = (
            seen + [device["deviceId"] for device in page["value"]],
            page.get("@odata.nextLink", "").partition("/v1.0")[2],
        )
    assert seen == list("abcde")


def test_the_directory_fills_in_requests_and_follows_its_files(processes):
    rules = [policy("g", ["block"], users={"includeGroups": ["banned"]}), policy("d", ["compliantDevice"])]
    member = {"id": "u", "transitiveMemberOf": [{"@odata.type": "#microsoft.graph.group", "id": "banned"}]}
    entries = write(
        processes.folder / "d/all.json",
        {"value": [member, {"id": "v", "groups": []}, {"DeviceId": "d", "IsCompliant": True}]},
    )
    server = processes.condgate("--policies", write(processes.folder / "p.json", rules), "--directory", entries.parent)
    known = {"user": {"id": "v", "groupsUnknown": True}, "device": {"deviceId": "d", "isCompliant": False}}
    assert (server.outcome(), server.outcome(**known)) == ("block", "grant")
    write(entries, {"deviceId": "d", "accountEnabled": False})
    eventually(lambda: server.outcome(device={"deviceId": "d"}) == "block" and server.outcome() == "challenge")


def test_a_patch_replaces_memberships_and_keeps_ids(processes):
    server = stored(processes)
    server.graph("POST", "/users", {"id": "u", "groups": ["g"]})
    server.graph("PATCH", "/users/u", {"transitiveMemberOf": []})
    server.graph("POST", "/devices", {"id": "o", "deviceId": "d"})
    server.graph("PATCH", "/devices/o", {"device_id": "e"})
    assert (server.graph("GET", "/users/u").json()["groups"], server.graph("GET", "/devices/o").json()["deviceId"]) == (
        [],
        "d",
    )


def test_a_store_does_not_hide_a_mismounted_folder(tmp_path):
    finished = run(BINARY, "serve", "--policies", tmp_path, "--store", tmp_path / "s")
    assert finished.returncode == 2 and "--allow empty" in finished.stderr


def test_the_admin_listener_refuses_plaintext_off_loopback(tmp_path):
    finished = run(
        BINARY,
        "serve",
        "--store",
        tmp_path / "s",
        "--admin",
        "0.0.0.0:0",
        "--admin-token-file",
        write(tmp_path / "t", "x"),
    )
    assert finished.returncode == 2 and "--admin-allow-plaintext" in finished.stderr
