//! Graph's routes on the admin listener.

use serde_json::{Value, json};

use crate::support::*;

const LOCATIONS: &str = "/v1.0/identity/conditionalAccess/namedLocations";
const WHAT_IF: &str = "/beta/identity/conditionalAccess/evaluate";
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

#[test]
fn writes_follow_graphs_conventions() {
    let folder = Folder::of(&policy("from-file", json!({}), &["mfa"]));
    let server = Server::with_admin(
        &folder,
        &[
            &folder.path("policies.json"),
            "--store",
            &folder.path("store"),
        ],
    );
    let stranger = try_http(
        "GET",
        &server.url("admin", POLICIES),
        &[("authorization", "Bearer wrong")],
        "",
    )
    .unwrap();
    assert_eq!(
        stranger.json()["error"]["code"],
        "InvalidAuthenticationToken"
    );

    let created = server.graph(
        "POST",
        "/BETA/IDENTITY/CONDITIONALACCESS/POLICIES",
        policy("new", json!({}), &["mfa"]),
    );
    assert_eq!(created.status, 201);
    assert_eq!(
        created.json()["conditions"]["clientAppTypes"],
        json!(["all"])
    );
    assert_eq!(created.json().get("modifiedDateTime"), Some(&Value::Null));

    let path = format!("{POLICIES}/{}", text(&created.json()["id"]));
    let bearer = format!("Bearer {ADMIN_TOKEN}");
    let if_unchanged = [
        ("authorization", &*bearer),
        ("if-match", created.header("etag")),
    ];
    for status in [204, 412] {
        let reply = try_http(
            "PATCH",
            &server.url("admin", &path),
            &if_unchanged,
            r#"{"state": "disabled"}"#,
        );
        assert_eq!(reply.unwrap().status, status);
    }
    let cut_short = try_http(
        "POST",
        &server.url("admin", POLICIES),
        &[("authorization", &bearer)],
        "[",
    );
    assert_eq!(cut_short.unwrap().status, 400);

    let office = json!({"@odata.type": "#microsoft.graph.ipNamedLocation", "displayName": "o", "isTrusted": true, "ipRanges": [{"cidrAddress": "203.0.113.9/24"}]});
    let trusted_location = format!(
        "{LOCATIONS}/{}",
        text(&server.graph("POST", LOCATIONS, office).json()["id"])
    );
    for (method, target, body, status) in [
        (
            "PATCH",
            &*path,
            json!({"conditions": filter("include", "x")}),
            400,
        ),
        ("PATCH", &path, json!({"grantControls": null}), 400),
        (
            "POST",
            LOCATIONS,
            json!({"displayName": "untyped", "countriesAndRegions": ["NL"]}),
            400,
        ),
        ("DELETE", &trusted_location, Value::Null, 400),
        (
            "POST",
            "/v1.0/devices",
            json!({"deviceId": "d", "extensionAttributes": {"extensionAttribute16": "x"}}),
            400,
        ),
        ("POST", "/v1.0/devices", json!({"deviceId": "d"}), 201),
        ("POST", "/v1.0/devices", json!({"deviceId": "d"}), 409),
        ("GET", &format!("{POLICIES}?$expand=x"), Value::Null, 400),
        ("DELETE", &format!("{POLICIES}/from-file"), Value::Null, 403),
        ("PUT", &path, json!({}), 405),
        ("DELETE", &path, Value::Null, 204),
        ("GET", &path, Value::Null, 404),
    ] {
        let reply = server.graph(method, target, body);
        assert_eq!(reply.status, status, "{method} {target}: {reply:?}");
    }
}

#[test]
fn a_patch_replaces_memberships_and_keeps_ids() {
    let (_folder, server) = start();
    server.graph("POST", "/v1.0/users", json!({"id": "u", "groups": ["g"]}));
    server.graph("PATCH", "/v1.0/users/u", json!({"transitiveMemberOf": []}));
    assert_eq!(
        server.graph("GET", "/v1.0/users/u", Value::Null).json()["groups"],
        json!([])
    );

    server.graph("POST", "/v1.0/devices", json!({"id": "o", "deviceId": "d"}));
    server.graph("PATCH", "/v1.0/devices/o", json!({"device_id": "e"}));
    assert_eq!(
        server.graph("GET", "/v1.0/devices/o", Value::Null).json()["deviceId"],
        "d"
    );
}

#[test]
fn what_if_tells_missing_input_from_a_failed_condition() {
    let folder = Folder::of(&json!([
        policy(
            "a",
            json!({"platforms": {"includePlatforms": ["iOS"]}}),
            &["mfa"]
        ),
        policy("b", json!({"userRiskLevels": ["high"]}), &["mfa"]),
        policy("c", json!({}), &["mfa"]),
    ]));
    let server = Server::with_admin(&folder, &[&folder.path("policies.json")]);
    let question = json!({"signInIdentity": {"userId": "u"}, "signInContext": {"includeApplications": ["a"]}, "signInConditions": {}});
    let answer = server.graph("POST", WHAT_IF, question).json();
    let reasons = Vec::from_iter(
        list(&answer["value"])
            .iter()
            .map(|policy| text(&policy["analysisReasons"])),
    );
    assert_eq!(reasons, ["notEnoughInformation", "userRisk", "notSet"]);
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn what_if_gives_microsofts_published_answers() {
    let read =
        |path: &str| -> Value { serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap() };
    let applying = |answer: &Value| {
        let mut ids = Vec::new();
        for policy in list(&answer["value"]) {
            assert_eq!(policy["policyApplies"], true);
            ids.push(text(&policy["id"]).to_owned());
        }
        ids.sort();
        ids
    };
    for name in ["application", "user-action"] {
        let example = in_corpus(&format!(
            "signins-microsoftgraph-docs/whatif/example-{name}"
        ));
        let question = read(&format!("{example}-request.json"));
        let published = format!("{example}-response.json");
        let folder = Folder::new();
        let admin = json!({"id": question["signInIdentity"]["userId"], "roles": [GLOBAL_ADMIN]});
        let server = Server::with_admin(
            &folder,
            &[&published, "--directory", &folder.put("users.json", &admin)],
        );
        let ours = applying(&server.graph("POST", WHAT_IF, question).json());
        assert!(!ours.is_empty());
        assert_eq!(ours, applying(&read(&published)));
    }
}

#[test]
fn a_store_does_not_hide_a_mismounted_folder() {
    let folder = Folder::new();
    let flags = ["serve", "--policies", folder.root(), "--store", "store"];
    folder
        .run(&[&flags[..], &ANY_PORTS].concat())
        .expect(2, &["--allow empty"]);
}

#[test]
fn the_listener_refuses_plaintext_off_loopback() {
    let folder = Folder::new();
    let token = folder.write("token", ADMIN_TOKEN);
    let flags = [
        "serve",
        "--store",
        "store",
        "--admin",
        "0.0.0.0:0",
        "--admin-token-file",
        &token,
    ];
    folder
        .run(&[&flags[..], &ANY_PORTS].concat())
        .expect(2, &["--admin-allow-plaintext"]);
}
