"""The admin API, driven by Microsoft's own client."""

import asyncio

from harness import eventually, fetch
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

ADMIN, AZURE = "62e90394-69f5-4237-9190-012177145e10", "797f4846-ba00-4fd7-ba43-dac1f8f63013"


def test_microsofts_client_manages_the_workstation_scenario(processes):
    server = processes.condgate("--store", processes.folder / "store.redb", admin=True)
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
