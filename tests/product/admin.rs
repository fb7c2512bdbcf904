//! Graph's routes on the admin listener.

use serde_json::{Value, json};

use crate::support::*;

const PLANS: &str = "/beta/identity/conditionalAccess/plans";

fn start() -> (Folder, Server) {
    let folder = Folder::new();
    let server = Server::with_admin(&folder, &["--store", &folder.path("store")]);
    (folder, server)
}

#[test]
fn a_plan_and_its_rules_are_written_and_enforced() {
    let (folder, server) = start();
    let rule = |name: &str, conditions: Value, control: &str| json!({"displayName": name, "state": "enabled", "conditions": conditions, "controls": {"grantControls": {"operator": "OR", "builtInControls": [control]}}});
    let plan = json!({"displayName": "Staff", "sharedConditions": in_group("staff"), "rules": [rule("Wiki", for_app("wiki"), "mfa")]});
    let created = server.graph("POST", PLANS, plan);
    assert_eq!(created.status, 201, "{created:?}");
    let plan = format!("{PLANS}/{}", text(&created.json()["id"]));
    let outcomes = |server: &Server| {
        [("staff", "wiki"), ("staff", "hr"), ("other", "wiki")].map(|(group, app)| {
            server.outcome(&json!({"user": {"id": "u", "groups": [group]}, "app": {"id": app}}))
        })
    };
    assert_eq!(outcomes(&server), ["challenge", "grant", "grant"]);

    let added = server.graph(
        "POST",
        &format!("{plan}/rules"),
        rule("HR", for_app("hr"), "block"),
    );
    assert_eq!(
        outcomes(&server),
        ["challenge", "block", "grant"],
        "{added:?}"
    );
    assert_eq!(
        list(
            &server
                .graph("GET", &format!("{plan}/rules"), Value::Null)
                .json()["value"]
        )
        .len(),
        2
    );
    assert_eq!(
        server.graph("GET", POLICIES, Value::Null).json()["value"],
        json!([])
    );
    assert_eq!(
        server
            .graph("GET", &PLANS.replace("beta", "v1.0"), Value::Null)
            .status,
        404
    );

    assert_eq!(
        server.graph("PATCH", &plan, json!({"RULES": []})).status,
        400
    );
    assert_eq!(
        server
            .graph(
                "PATCH",
                &plan,
                json!({"sharedConditions": in_group("other")})
            )
            .status,
        204
    );
    assert_eq!(outcomes(&server), ["grant", "grant", "challenge"]);
    assert_eq!(
        server
            .graph(
                "DELETE",
                &format!("{plan}/rules/{}", text(&added.json()["id"])),
                Value::Null
            )
            .status,
        204
    );
    let revision = server.status().revision;
    drop(server);
    assert_eq!(
        Server::start(&["--store", &folder.path("store")])
            .status()
            .revision,
        revision
    );
}

#[test]
fn a_damaged_record_is_refused_as_in_a_file() {
    let (_folder, server) = start();
    for (path, body) in [
        (
            "/v1.0/users",
            json!({"id": "u", "groups": "System.Object[]"}),
        ),
        ("/v1.0/users", json!({"id": "u", "acountEnabled": false})),
        (
            "/v1.0/devices",
            json!({"deviceId": "d", "isCompliant": "perhaps"}),
        ),
        (
            POLICIES,
            block(
                "p",
                json!({"users": {"includeUsers": ["All"], "excludeGroups": "System.Object[]"}}),
            ),
        ),
        (
            POLICIES,
            block("p", json!({"locations": {"includeLocations": ["nowhere"]}})),
        ),
    ] {
        assert_eq!(
            server.graph("POST", path, body.clone()).status,
            400,
            "{body}"
        );
    }
}

#[test]
fn a_patch_merges_and_a_list_is_paged() {
    let (_folder, server) = start();
    for number in 0..5 {
        let device = json!({"id": format!("o{number}"), "deviceId": format!("d{number}"), "model": "m", "extensionAttributes": {"extensionAttribute1": "a"}});
        assert_eq!(server.graph("POST", "/v1.0/devices", device).status, 201);
    }
    for (patch, pointer, expected) in [
        (
            json!({"extensionAttributes": {"extensionAttribute2": "b"}}),
            "/extensionAttributes",
            json!({"extensionAttribute1": "a", "extensionAttribute2": "b"}),
        ),
        (json!({"Model": "n"}), "/model", json!("n")),
        (json!({"model": null}), "/model", Value::Null),
        (json!({"deviceId": "another"}), "/deviceId", json!("d1")),
    ] {
        assert_eq!(server.graph("PATCH", "/v1.0/devices/o1", patch).status, 204);
        assert_eq!(
            server
                .graph("GET", "/v1.0/devices/o1", Value::Null)
                .json()
                .pointer(pointer)
                .unwrap_or(&Value::Null),
            &expected
        );
    }
    let (mut next, mut pages) = (Some("/v1.0/devices?$top=2".to_owned()), Vec::new());
    while let Some(path) = next {
        let page = server.graph("GET", &path, Value::Null).json();
        pages.push(
            list(&page["value"])
                .iter()
                .map(|device| text(&device["deviceId"]))
                .collect::<String>(),
        );
        next = page["@odata.nextLink"]
            .as_str()
            .map(|link| link[link.find("/v1.0").unwrap()..].to_owned());
    }
    assert_eq!(pages, ["d0d1", "d2d3", "d4"]);
}

#[test]
fn a_user_is_stored_as_the_write_meant() {
    let (_folder, server) = start();
    let user = json!({"id": "u", "userType": "Member", "identities": [{"signInType": "federated"}], "riskLevel": "none",
        "transitiveMemberOf": [{"id": "g"}], "transitiveMemberOf@odata.count": 50});
    assert_eq!(
        server.graph("POST", "/v1.0/users", user).json()["groupsUnknown"],
        true
    );
    for (patch, key, expected) in [
        (
            json!({"userType": "Member"}),
            "guestType",
            "b2bCollaborationMember",
        ),
        (
            json!({"userType": "Guest"}),
            "guestType",
            "b2bCollaborationGuest",
        ),
        (
            json!({"riskState": "confirmedCompromised"}),
            "riskLevel",
            "high",
        ),
    ] {
        assert_eq!(server.graph("PATCH", "/v1.0/users/u", patch).status, 204);
        assert_eq!(
            server.graph("GET", "/v1.0/users/u", Value::Null).json()[key],
            expected
        );
    }
}
