"""A stand-in for Microsoft Graph on loopback, with the habits that Microsoft documents."""

import time
import urllib.parse

from harness import BINARY, policy, write

PAGE_SIZE = 999
ACCESS = "identity/conditionalAccess"
MICROSOFT = "f8cdef31-a31e-4b4a-93e4-5f571e91255a"


class Tenant:
    """Change `objects`, and the next delta query tells the difference."""

    def __init__(self, processes):
        self.base = f"http://127.0.0.1:{processes.http(self.respond)}"
        self.forms, self.calls, self.versions, self.listings = [], [], [], []
        # By path, answers that are given once each.
        self.faults = {}
        # Properties that a delta query refuses, and those that it leaves out in silence.
        self.refused, self.untracked = set(), {"extensionAttributes"}
        self.paced_at, self.throttled = 0, 0
        role = {"principalId": "outer", "roleDefinitionId": "r", "directoryScopeId": "/"}
        self.objects = {
            f"{ACCESS}/policies": [policy("p", ["compliantDevice"], users={"includeRoles": ["template"]})],
            f"{ACCESS}/plans": [],
            f"{ACCESS}/namedLocations": [],
            "policies/authenticationStrengthPolicies": [],
            "servicePrincipals": [],
            "identityProtection/riskyUsers": [],
            "devices": [{"id": "o", "deviceId": "laptop", "isCompliant": True, "model": "m"}],
            "users": [{"id": "u"}, {"id": "scoped"}],
            "groups": [{"id": "inner", "members": ["u", "outer"]}, {"id": "outer", "members": ["inner"]}],
            "roleManagement/directory/roleDefinitions": [{"id": "r", "templateId": "template", "isBuiltIn": True}],
            "roleManagement/directory/roleAssignments": [
                role,
                role | {"principalId": "scoped", "directoryScopeId": "/administrativeUnits/1"},
            ],
        }
        self.flags = ["--tenant=t", "--client-id=c", f"--login-url={self.base}", f"--graph-url={self.base}"]
        self.secret = ["--client-secret-file", write(processes.folder / "secret", "s3cret\n")]
        self.sync = [BINARY, "sync", *self.flags, *self.secret, "--memberships"]

    def respond(self, request):
        url = urllib.parse.urlsplit(request.path)
        version, _, path = url.path[1:].partition("/")
        query = dict(urllib.parse.parse_qsl(url.query))
        if url.path == "/t/oauth2/v2.0/token":
            self.forms.append(dict(urllib.parse.parse_qsl(request.body.decode())))
            return 200, {}, {"access_token": "t0ken", "expires_in": 3600}
        if (request.headers["Authorization"], request.headers["Prefer"]) != (
            "Bearer t0ken",
            "include-unknown-enum-members",
        ):
            return 401, {}, {}
        self.calls.append((path, time.monotonic()))
        if path.startswith((ACCESS, "identityProtection")):
            is_early, self.paced_at = time.monotonic() - self.paced_at < 0.95, time.monotonic()
            # The first request of a new process may come at any time.
            if is_early and ("page" in query or not path.endswith("/policies")):
                self.throttled += 1
                return 429, {}, {}
        if self.faults.get(path):
            return self.faults[path].pop(0)
        if "page" in query:
            return self.page(url.path, int(query["listing"]), int(query["page"]))
        selected = set(query.get("$select", "").split(",")) - {""}
        collection = path.removesuffix("/delta")
        if collection not in self.objects or (version == "v1.0" and "plans" in path):
            return 404, {}, {"error": {"code": "ResourceNotFound", "message": "no such resource"}}
        if collection == path:
            # v1.0 leaves out a policy that uses anything in preview.
            items = [
                item for item in self.objects[path] if version == "beta" or "times" not in item.get("conditions", {})
            ]
            self.listings.append(([only(selected, item) for item in items], {}))
        elif refused := selected & self.refused:
            return 400, {}, {"error": {"message": f"Invalid request for delta query: {min(refused)}"}}
        else:
            self.listings.append(self.delta(collection, selected, query.get("since")))
        # A first page may be empty.
        return self.page(url.path, len(self.listings) - 1, -1 if path == "devices/delta" else 0)

    def delta(self, collection, selected, since):
        now = {item["id"]: only(selected - self.untracked, item) for item in self.objects[collection]}
        before = {} if since is None else self.versions[int(since)]
        changes = [{"id": gone, "@removed": {"reason": "changed"}} for gone in before.keys() - now.keys()]
        for key, item in now.items():
            if item != (old := before.get(key, {})):
                change = {name: value for name, value in item.items() if old.get(name) != value or name == "id"}
                if "members" in change:
                    left = [
                        {"id": member, "@removed": {}}
                        for member in old.get("members", [])
                        if member not in item["members"]
                    ]
                    change["members@delta"] = [{"id": member} for member in change.pop("members")] + left
                changes.append(change)
        self.versions.append(now)
        query = f"since={len(self.versions) - 1}&$select={','.join(selected)}"
        return changes, {"@odata.deltaLink": f"{self.base}/v1.0/{collection}/delta?{query}"}

    def page(self, path, listing, number):
        items, end = self.listings[listing]
        more = {"@odata.nextLink": f"{self.base}{path}?listing={listing}&page={number + 1}"}
        value = items[number * PAGE_SIZE : (number + 1) * PAGE_SIZE] if number >= 0 else []
        return 200, {}, {"value": value} | (more if number < 0 or (number + 1) * PAGE_SIZE < len(items) else end)


def only(selected, item):
    return {name: value for name, value in item.items() if name in selected or not selected}
