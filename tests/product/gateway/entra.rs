//! Tokens as Entra really sends them.

use super::services::authorize;
use super::*;

const GROUP: &str = "5a1e5000-0000-4000-8000-000000000001";
const OTHER_GROUP: &str = "5a1e5000-0000-4000-8000-000000000002";
const PHISHING_RESISTANT: &str = "00000000-0000-0000-0000-000000000004";

fn with_issuer(policies: Value, issuer: Value, directory: Value) -> Gateway {
    Gateway::start(policies, configuration(issuer, json!({})), directory)
}

fn needs_strength() -> Value {
    let grant = json!({"operator": "AND", "authenticationStrength": {"id": PHISHING_RESISTANT}});
    with(
        policy("strong", json!({}), &[]),
        json!({"grantControls": grant}),
    )
}

#[test]
fn a_list_of_groups_that_may_be_partial_is_not_taken_as_whole() {
    let policies = json!([block("b", in_group(GROUP))]);
    let gateway = with_issuer(
        policies.clone(),
        json!({}),
        json!([{"id": "listed", "groups": [], "roles": []}]),
    );
    for (claims, status) in [
        (json!({"groups": [OTHER_GROUP]}), 200),
        (json!({"groups": ["CONTOSO\\Sales"]}), 403),
        (json!({"groups": [OTHER_GROUP, "S-1-5-21-1-2-3-513"]}), 403),
        (json!({"groups": ["Sales"], "oid": "listed"}), 200),
        (
            json!({"groups": [OTHER_GROUP], "_claim_names": {"groups": "src1"}}),
            403,
        ),
        (json!({"groups": [], "hasgroups": true}), 403),
    ] {
        assert_eq!(gateway.status(&token(claims.clone())), status, "{claims}");
    }
    let partial = with_issuer(
        policies.clone(),
        json!({"groupsClaim": "partial"}),
        Value::Null,
    );
    assert_eq!(
        partial.status(&token(json!({"groups": [OTHER_GROUP]}))),
        403
    );
    let complete = with_issuer(policies, json!({"groupsClaim": "complete"}), Value::Null);
    assert_eq!(complete.status(&token(json!({"groups": ["Sales"]}))), 200);
}

#[test]
fn external_mfa_meets_mfa_and_no_strength() {
    let external = token(json!({"amr": ["pwd", "fido", "mfa"]}));
    assert_eq!(
        with_issuer(json!([needs_strength()]), json!({}), Value::Null).status(&external),
        200
    );
    let issuer = json!({"externalMfa": true, "stepUp": [{"acr": "c2", "methods": ["fido2"]}]});
    let gateway = with_issuer(json!([needs_strength()]), issuer.clone(), Value::Null);
    assert_eq!(gateway.status(&external), 401);
    assert_eq!(
        gateway.status(&token(json!({"amr": ["mfa"], "acrs": ["c2"]}))),
        200
    );
    assert_eq!(
        with_issuer(
            json!([policy("m", json!({}), &["mfa"])]),
            issuer,
            Value::Null
        )
        .status(&external),
        200
    );
}

#[test]
fn a_route_says_what_its_clients_are() {
    let native = json!({"clientAppTypes": ["mobileAppsAndDesktopClients"], "platforms": {"includePlatforms": ["android"]}});
    let gateway = Gateway::new(
        json!([block("b", native)]),
        json!({"apps": [
            {"pathPrefix": "/mobile", "clientApp": "mobileAppsAndDesktopClients", "platform": {"droid": "android", "*": "iOS"}},
        ]}),
    );
    let okhttp = [("user-agent", "okhttp/4.12")];
    for (line, client, status) in [
        ("GET /mobile", "droid", 403),
        ("GET /mobile", "other", 200),
        ("GET /", "droid", 200),
    ] {
        assert_eq!(
            gateway
                .ask(line, &token(json!({"azp": client})), &okhttp)
                .status,
            status,
            "{line} {client}"
        );
    }
    let stated = json!({"token": token(json!({})), "path": "/", "clientApp": "mobileAppsAndDesktopClients", "platform": "android"});
    assert_eq!(authorize(&gateway, stated)["reason"], "blocked");
}

#[test]
fn the_devices_record_can_win_over_the_user_agent() {
    let policies = json!([block(
        "b",
        json!({"platforms": {"includePlatforms": ["windows"]}})
    )]);
    let android = [(
        "user-agent",
        "Mozilla/5.0 (Linux; Android 14; Pixel 8) AppleWebKit/537.36 Chrome/126.0 Mobile Safari/537.36",
    )];
    for (does_record_win, status) in [(false, 200), (true, 403)] {
        let settings = configuration(json!({}), json!({"platformFromDevice": does_record_win}));
        let gateway = Gateway::start(
            policies.clone(),
            settings,
            json!([{"deviceId": "d", "operatingSystem": "Windows"}]),
        );
        assert_eq!(
            gateway
                .ask("GET /", &token(json!({"deviceid": "d"})), &android)
                .status,
            status
        );
    }
}

#[test]
fn odd_times_scopes_and_paths_let_nobody_in() {
    let revoked_at = jiff::Timestamp::from_second(now() - 120).unwrap();
    let directory =
        json!([{"id": "revoked", "groups": [], "signInSessionsValidFromDateTime": revoked_at}]);
    let settings = json!({"apps": [{"id": "reports", "pathPrefix": "/reports"}]});
    let gateway = Gateway::start(
        json!([block("b", for_app("reports"))]),
        configuration(json!({}), settings),
        directory,
    );
    for (claims, status) in [
        (json!({"nbf": (now() + 3600).to_string()}), 401),
        (json!({"scp": "", "nonce": "n"}), 401),
        (json!({"scp": [], "nonce": "n"}), 401),
        (json!({"oid": "revoked", "iat": 1e30}), 401),
        (
            json!({"oid": "revoked", "iat": now() - 300, "auth_time": now() - 200}),
            401,
        ),
        (
            json!({"oid": "revoked", "iat": now() - 300, "auth_time": now() + 9000}),
            401,
        ),
        (
            json!({"oid": "revoked", "iat": now() - 300, "auth_time": now()}),
            200,
        ),
    ] {
        assert_eq!(gateway.status(&token(claims.clone())), status, "{claims}");
    }
    for path in [
        "/;x/reports",
        "/reports::$DATA",
        "/reports:$i30:$INDEX_ALLOCATION/a",
        "/reports%3A%3A%24DATA",
    ] {
        let reply = gateway.ask(&format!("GET {path}"), &token(json!({})), &[]);
        assert!(reply.body.contains("ambiguous"), "{path}: {reply:?}");
    }
    assert_eq!(
        gateway
            .ask("GET /reports:export", &token(json!({})), &[])
            .status,
        200
    );
}

#[test]
fn two_readings_give_the_session_controls_of_both() {
    let for_kind = |kind: &str, session: Value| {
        let users = json!({"users": {"includeGuestsOrExternalUsers": {"guestOrExternalUserTypes": kind, "externalTenants": {"membershipKind": "all"}}}});
        with(
            policy(kind, users, &[]),
            json!({"grantControls": null, "sessionControls": session}),
        )
    };
    let gateway = Gateway::new(
        json!([
            for_kind(
                "b2bCollaborationGuest",
                json!({"persistentBrowser": {"isEnabled": true, "mode": "never"}})
            ),
            for_kind(
                "b2bCollaborationMember",
                json!({"applicationEnforcedRestrictions": {"isEnabled": true}})
            ),
        ]),
        json!({}),
    );
    let answer = authorize(&gateway, json!({"token": token(json!({"idp": FOREIGN}))}));
    assert_eq!(
        answer["session"],
        json!({"persistentBrowser": "never", "applicationEnforcedRestrictions": true})
    );
}

#[test]
fn an_ingress_can_pin_its_host() {
    let gateway = Gateway::new(json!([nobody()]), json!({"forwardAuth": "ingress-nginx"}));
    let bearer = format!("Bearer {}", token(json!({})));
    for (named, status) in [
        ("http://hr.example.com/", 200),
        ("http://wiki.example.com/", 403),
    ] {
        let url = gateway
            .server
            .url("http", "/v1/forward-auth?host=hr.example.com");
        let headers = [("x-original-url", named), ("authorization", &bearer)];
        assert_eq!(try_http("GET", &url, &headers, "").unwrap().status, status);
    }
    gateway.server.logs("ingress-nginx is retired");
}

#[test]
fn check_names_the_settings_that_cannot_work() {
    let findings = |policies: Value, issuer: Value, settings: Value| {
        let folder = Folder::of(&policies);
        let file = folder.put("gateway.yaml", &configuration(issuer, settings));
        run(&[
            "check",
            "--format",
            "json",
            &folder.path("policies.json"),
            "--gateway",
            &file,
        ])
        .out
    };
    let quiet = json!([nobody()]);
    for issuer in [
        "common/v2.0",
        "organizations/v2.0",
        "{tenantid}/v2.0",
        "contoso.com/v2.0",
        TENANT,
    ] {
        let issuer = json!({"issuer": format!("https://login.microsoftonline.com/{issuer}")});
        assert!(findings(quiet.clone(), issuer, json!({})).contains("no token can match"));
    }
    assert!(
        findings(
            quiet.clone(),
            json!({"issuer": FOREIGN.trim_end_matches('/')}),
            json!({})
        )
        .contains("no token can match")
    );
    assert!(
        !findings(quiet.clone(), json!({"issuer": FOREIGN}), json!({})).contains("gateway-gap")
    );

    let office =
        json!([nobody(), {"id": "office", "displayName": "Office", "ipRanges": ["10.1.0.0/16"]}]);
    assert!(
        findings(
            office.clone(),
            json!({}),
            json!({"trustedProxies": "10.0.0.0/8"})
        )
        .contains("pick its own address")
    );
    assert!(
        !findings(office, json!({}), json!({"trustedProxies": "10.2.0.0/16"}))
            .contains("pick its own address")
    );

    let agents = json!([block(
        "agents",
        json!({"users": {"includeUsers": ["None"]}, "clientApplications": {"includeAgentIdServicePrincipals": ["All"]}})
    )]);
    assert!(findings(agents.clone(), json!({}), json!({})).contains("xms_sub_fct"));
    assert!(
        !findings(agents, json!({"alwaysSends": ["xms_sub_fct"]}), json!({}))
            .contains("xms_sub_fct")
    );

    let mfa_level = json!({"stepUp": [{"acr": "c1", "controls": ["mfa"]}]});
    assert!(
        findings(json!([needs_strength()]), mfa_level.clone(), json!({}))
            .contains("asks for nothing")
    );
    assert!(
        !findings(
            json!([policy("m", json!({}), &["mfa"])]),
            mfa_level,
            json!({})
        )
        .contains("asks for nothing")
    );

    let risks = json!([
        block("first", json!({"signInRiskLevels": ["high"]})),
        block("second", json!({"signInRiskLevels": ["medium"]})),
        block("third", json!({"insiderRiskLevels": "elevated"})),
    ]);
    let said = findings(risks, json!({}), json!({}));
    assert!(
        said.contains("signIn.risk, which `first`, `second` need")
            && said.contains("`third` needs"),
        "{said}"
    );
}
