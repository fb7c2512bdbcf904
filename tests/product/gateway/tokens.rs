//! What a token's claims mean.

use serde_json::{Value, json};

use super::*;

#[test]
fn only_a_sound_access_token_passes() {
    let gateway = Gateway::new(nobody(), json!({}));
    let good = token(json!({}));
    assert_eq!(
        [
            gateway.status(&good),
            gateway.status(&token(json!({"nbf": now() + 30})))
        ],
        [200, 200]
    );
    let (other, signature) = (
        token(json!({"oid": "eve"})),
        good.rsplit('.').next().unwrap(),
    );
    assert_eq!(
        gateway.status(&format!(
            "{}.{signature}",
            other.rsplit_once('.').unwrap().0
        )),
        401
    );
    assert_eq!(
        gateway
            .ask("GET /", "", &[("authorization", &format!("Basic {good}"))])
            .status,
        401
    );
    for changes in [
        json!({"aud": "other"}),
        json!({"iss": FOREIGN}),
        json!({"tid": "other"}),
        json!({"tid": null}),
        json!({"exp": now()}),
        json!({"exp": null}),
        json!({"nbf": now() + 300}),
        json!({"oid": ""}),
        json!({"scp": null}),
        json!({"scp": null, "iat": null, "nonce": "n"}),
    ] {
        assert_eq!(gateway.status(&token(changes.clone())), 401, "{changes}");
    }
}

#[test]
fn a_token_without_scopes_passes_where_it_is_meant_to() {
    for (issuer, claims) in [
        (
            json!({"acceptIdTokens": true}),
            json!({"scp": null, "nonce": "n"}),
        ),
        (
            json!({"issuer": "https://keycloak.example/realms/a"}),
            json!({"scp": null, "nonce": "n", "iss": "https://keycloak.example/realms/a"}),
        ),
    ] {
        assert_eq!(
            Gateway::start(nobody(), configuration(issuer, json!({})), Value::Null)
                .status(&token(claims)),
            200
        );
    }
}

#[test]
fn an_app_only_token_is_known_by_any_of_its_marks_and_needs_a_role() {
    let gateway = Gateway::new(nobody(), json!({}));
    for mark in [
        json!({"idtyp": "app"}),
        json!({"xms_idrel": "7 24"}),
        json!({"xms_idrel": 7}),
        json!({"xms_sub_fct": "3 11 9", "scp": "/"}),
        json!({"xms_mirid": "/subscriptions/s"}),
        json!({"sub": "ada", "azpacr": "1"}),
        json!({"sub": "ada", "appid": "client"}),
    ] {
        let with_roles = |roles: Value| {
            gateway.status(&token(with(
                json!({"scp": null, "roles": roles}),
                mark.clone(),
            )))
        };
        assert_eq!(
            [Value::Null, json!([]), json!([""]), json!(["Read"])].map(with_roles),
            [403, 403, 403, 200],
            "{mark}"
        );
    }
    let gateway = Gateway::new(block("people", json!({})), json!({}));
    for claims in [
        json!({"sub": "ada", "azpacr": "1"}),
        json!({"idtyp": "user", "xms_idrel": "7"}),
        json!({"xms_sub_fct": "111"}),
    ] {
        assert_eq!(
            gateway.status(&token(with(json!({"roles": ["Read"]}), claims.clone()))),
            403,
            "{claims}"
        );
    }
}

#[test]
fn each_kind_of_identity_meets_its_own_policies() {
    let guests = |kind: &str| json!({"users": {"includeGuestsOrExternalUsers": {"guestOrExternalUserTypes": kind}}});
    let workloads =
        |key: &str, value: &str| json!({"users": null, "clientApplications": {key: [value]}});
    let kinds = [
        ("internal", guests("internalGuest")),
        ("guest", guests("b2bCollaborationGuest")),
        ("member", guests("b2bCollaborationMember")),
        ("partner", guests("serviceProvider")),
        (
            "principal",
            workloads("includeServicePrincipals", "ServicePrincipalsInMyTenant"),
        ),
        ("agent", workloads("includeAgentIdServicePrincipals", "All")),
        (
            "agent-user",
            json!({"users": {"includeUsers": ["AllAgentIdUsers"]}}),
        ),
    ];
    let policies = kinds
        .iter()
        .map(|(name, conditions)| block(name, with(conditions.clone(), for_app(name))))
        .collect();
    let rules = Value::from_iter(
        kinds
            .iter()
            .map(|(name, _)| json!({"id": name, "host": name})),
    );
    let directory =
        json!({"id": "known", "userType": "Guest", "identities": [{"signInType": "federated"}]});
    let gateway = Gateway::start(
        policies,
        configuration(json!({}), json!({"apps": rules})),
        directory,
    );
    for (token, expected) in [
        (token(json!({"idp": ISSUER, "xms_idrel": "1 12"})), ""),
        (token(json!({"acct": 1})), "internal"),
        (token(json!({"idp": FOREIGN, "acct": 1})), "guest"),
        (token(json!({"idp": FOREIGN, "xms_idrel": "5 2"})), "guest"),
        (token(json!({"idp": FOREIGN, "acct": 0})), "member"),
        (token(json!({"idp": FOREIGN, "xms_idrel": "1"})), "member"),
        (token(json!({"idp": FOREIGN})), "guest member"),
        (token(json!({"idp": FOREIGN, "oid": "known"})), "guest"),
        (
            token(json!({"idp": FOREIGN, "xms_idrel": "4 11"})),
            "partner",
        ),
        (
            token(json!({"idp": FOREIGN, "xms_idrel": "31", "acct": 1})),
            "partner",
        ),
        (token(json!({"xms_sub_fct": "13 3"})), "agent-user"),
        (app_token(json!({})), "principal"),
        (app_token(json!({"xms_mirid": ""})), "principal"),
        (app_token(json!({"xms_mirid": "/subscriptions/s"})), ""),
        (app_token(json!({"xms_sub_fct": "3 11 9"})), "agent"),
    ] {
        let blocked = kinds.iter().map(|(name, _)| *name).filter(|name| {
            gateway
                .ask("GET /", &token, &[("x-forwarded-host", name)])
                .status
                != 200
        });
        assert_eq!(Vec::from_iter(blocked).join(" "), expected);
    }
}

#[test]
fn methods_are_read_by_token_version() {
    let strengths = [
        (
            "passes",
            vec!["temporaryAccessPassOneTime", "temporaryAccessPassMultiUse"],
        ),
        ("one-pass", vec!["temporaryAccessPassOneTime"]),
        ("password", vec!["password"]),
        ("certificate", vec!["x509CertificateSingleFactor"]),
        ("smart-card", vec!["x509CertificateMultiFactor"]),
        ("key", vec!["fido2"]),
        ("hello", vec!["windowsHelloForBusiness"]),
        ("phone", vec!["deviceBasedPush"]),
        ("push", vec!["password,microsoftAuthenticatorPush"]),
        ("text", vec!["password,sms"]),
    ];
    let asking = |(name, allowed): &(&str, Vec<&str>)| {
        with(
            policy(name, for_app(name), &[]),
            json!({"grantControls": {"authenticationStrength": {"id": name, "allowedCombinations": allowed}}}),
        )
    };
    let rules = Value::from_iter(
        strengths
            .iter()
            .map(|(name, _)| json!({"id": name, "host": name})),
    );
    let gateway = Gateway::new(
        strengths.iter().map(asking).collect(),
        json!({"apps": rules}),
    );
    for (version, amr, expected) in [
        ("2.0", "otp mfa", "passes"),
        ("2.0", "otp", ""),
        ("1.0", "otp mfa", ""),
        ("2.0", "pwd", "password"),
        ("2.0", "rsa x509", "certificate"),
        ("1.0", "rsa x509", ""),
        ("2.0", "x509", ""),
        ("2.0", "rsa mfa", ""),
        ("2.0", "hwk mfa", ""),
        ("2.0", "rsa hwk mfa", "smart-card"),
        ("1.0", "rsa hwk swk ngcmfa pwd", "password"),
        ("2.0", "fido mfa", "key"),
        ("2.0", "fido", ""),
        ("2.0", "hwk ngcmfa", "hello"),
        ("2.0", "swk rsa mfa", "phone"),
        ("2.0", "pwd rsa ngcmfa", "password push"),
        ("2.0", "pwd ngcmfa", "password"),
        ("2.0", "pwd sms mfa", "password text"),
        ("2.0", "pwd sms", "password"),
    ] {
        let token = token(json!({"ver": version, "amr": Vec::from_iter(amr.split(' '))}));
        let met = strengths.iter().map(|(name, _)| *name).filter(|name| {
            gateway
                .ask("GET /", &token, &[("x-forwarded-host", name)])
                .status
                == 200
        });
        assert_eq!(Vec::from_iter(met).join(" "), expected, "{version} {amr}");
    }
}

#[test]
fn the_directory_adds_groups_risk_and_revocation() {
    let revoked = jiff::Timestamp::from_second(now() - 100).unwrap();
    let users = json!([
        {"id": "member", "groups": ["a", "b"]},
        {"id": "risky", "riskLevel": "high", "riskState": "atRisk"},
        {"id": "cleared", "riskLevel": "high", "riskState": "dismissed"},
        {"id": "revoked", "signInSessionsValidFromDateTime": revoked},
    ]);
    let policies = json!([
        block("group", in_group("b")),
        block("risk", json!({"userRiskLevels": ["high"]}))
    ]);
    let gateway = Gateway::start(policies, configuration(json!({}), json!({})), users);
    for (claims, expected) in [
        (json!({"oid": "member", "groups": ["a"]}), 403),
        (json!({"oid": "cleared", "groups": ["b"]}), 403),
        (json!({"groups": null}), 403),
        (json!({"groups": [1]}), 403),
        (json!({"oid": "risky"}), 403),
        (json!({"oid": "cleared"}), 200),
        (
            json!({"oid": "revoked", "iat": revoked.as_second() - 1}),
            401,
        ),
        (json!({"oid": "revoked", "iat": null}), 401),
        (json!({"oid": "revoked", "iat": revoked.as_second()}), 200),
    ] {
        assert_eq!(gateway.status(&token(claims.clone())), expected, "{claims}");
    }
}

#[test]
fn a_missing_claim_is_empty_only_if_the_issuer_always_sends_it() {
    let gateway = Gateway::start(
        block("p", in_group("b")),
        configuration(json!({"alwaysSends": ["groups"]}), json!({})),
        Value::Null,
    );
    for (claims, expected) in [
        (json!({}), 200),
        (json!({"_claim_names": {"groups": "src1"}}), 403),
        (json!({"hasgroups": true}), 403),
        (json!({"hasgroups": "true"}), 403),
        (json!({"groups": [1]}), 403),
    ] {
        assert_eq!(
            gateway.status(&token(with(json!({"groups": null}), claims.clone()))),
            expected,
            "{claims}"
        );
    }
}

#[test]
fn a_claims_challenge_asks_for_context_and_age_in_the_issuers_cloud() {
    let hourly = json!({"sessionControls": {"signInFrequency": {"isEnabled": true, "type": "hours", "value": 1}}});
    let china = format!("https://sts.chinacloudapi.cn/{TENANT}/");
    let issuer = json!({"issuer": china, "challenge": "entra", "stepUp": [{"acr": "c1", "controls": ["mfa"]}]});
    let gateway = Gateway::start(
        with(policy("p", json!({}), &["mfa"]), hourly),
        configuration(issuer, json!({})),
        Value::Null,
    );
    for (claims, expected) in [
        (json!({"amr": ["mfa"]}), "nbf"),
        (json!({}), "acrs nbf"),
        (json!({"auth_time": now()}), "acrs"),
    ] {
        let reply = gateway.ask(
            "GET /",
            &token(with(
                json!({"iss": china, "xms_cc": ["cp1"], "auth_time": now() - 4000}),
                claims,
            )),
            &[],
        );
        let header = reply.header("www-authenticate");
        assert!(
            header.contains("authorization_uri=\"https://login.partner.microsoftonline.cn/"),
            "{header}"
        );
        let asked = base64::prelude::BASE64_STANDARD
            .decode(header.rsplit('"').nth(1).unwrap())
            .unwrap();
        let asked: Value = serde_json::from_slice(&asked).unwrap();
        assert_eq!(
            Vec::from_iter(asked["access_token"].as_object().unwrap().keys().cloned()).join(" "),
            expected
        );
    }
}

#[test]
fn a_token_that_was_seen_before_still_expires() {
    let gateway = Gateway::new(nobody(), json!({}));
    let short_lived = token(json!({"exp": now() + 3}));
    assert_eq!(gateway.status(&short_lived), 200);
    eventually("it has expired", || gateway.status(&short_lived) == 401);
    assert!(!gateway.server.log().contains(&short_lived));
}

#[test]
fn unknown_memberships_are_never_empty_ones() {
    let blocked_group = block("p", in_group("g"));
    let claims = [
        json!({}),
        json!({"groups": ["g"]}),
        json!({"groups": null, "_claim_names": {"groups": "src1"}}),
        json!({"groups": null, "hasgroups": true}),
        json!({"groups": null}),
    ];
    for (issuer, expected) in [
        (json!({}), [200, 403, 403, 403, 403]),
        (
            json!({"alwaysSends": ["groups"]}),
            [200, 403, 403, 403, 200],
        ),
    ] {
        let gateway = Gateway::start(
            blocked_group.clone(),
            configuration(issuer, json!({})),
            Value::Null,
        );
        assert_eq!(
            claims.clone().map(|claims| gateway.status(&token(claims))),
            expected
        );
    }

    let other_names = json!({"claims": {"user": "sub", "groups": "realm.groups"}});
    let gateway = Gateway::start(
        blocked_group,
        configuration(other_names, json!({})),
        Value::Null,
    );
    let status = |group: &str| gateway.status(&token(json!({"realm": {"groups": [group]}})));
    assert_eq!(["g", "G"].map(status), [403, 200]);
}

#[test]
fn a_user_record_answers_only_what_it_states() {
    let blocked = block(
        "p",
        json!({"users": {"includeGroups": ["g"], "includeRoles": ["r"]}}),
    );
    let users = json!([
        {"id": "whole", "transitiveMemberOf": []},
        {"id": "null", "TransitiveMemberOf": null},
        {"id": "half", "groups": []},
    ]);
    let gateway = Gateway::start(blocked, configuration(json!({}), json!({})), users);
    let status =
        |user: &str| gateway.status(&token(json!({"oid": user, "groups": null, "wids": null})));
    assert_eq!(["whole", "null", "half"].map(status), [200, 403, 403]);
}

#[test]
fn a_challenge_asks_only_for_what_a_sign_in_cures() {
    let hourly = json!({"sessionControls": {"signInFrequency": {"isEnabled": true, "type": "hours", "value": 1}}});
    let phishing_resistant = json!({"grantControls": {"authenticationStrength": {"id": "00000000-0000-0000-0000-000000000004"}}});
    let policies = json!([
        with(policy("fresh", for_app("fresh"), &[]), hourly),
        with(policy("strong", for_app("strong"), &[]), phishing_resistant),
        policy("device", for_app("device"), &["mfa", "compliantDevice"]),
    ]);
    let issuer = json!({"challenge": "entra", "stepUp": [{"acr": "c2", "controls": ["mfa"]}, {"acr": "c1", "methods": ["fido2"]}]});
    let apps = ["fresh", "strong", "device"].map(|name| json!({"id": name, "host": name}));
    let gateway = Gateway::start(
        policies,
        configuration(issuer, json!({"apps": apps, "appFromAudience": false})),
        Value::Null,
    );
    let ask = |host: &str, claims: Value| {
        gateway.ask("GET /", &token(claims), &[("x-forwarded-host", host)])
    };

    let claims_for_c1 =
        r#"claims="eyJhY2Nlc3NfdG9rZW4iOnsiYWNycyI6eyJlc3NlbnRpYWwiOnRydWUsInZhbHVlIjoiYzEifX19""#;
    for (host, claims, asked_for) in [
        (
            "fresh",
            json!({"auth_time": now() - 4000}),
            r#"max_age="3600""#,
        ),
        (
            "strong",
            json!({"amr": ["pwd", "sms", "mfa"]}),
            r#"acr_values="c1""#,
        ),
        ("strong", json!({"xms_cc": ["CP1"]}), claims_for_c1),
    ] {
        let reply = ask(host, claims);
        assert!(
            reply.header("www-authenticate").contains(asked_for),
            "{reply:?}"
        );
    }
    assert_eq!(
        ask("fresh", json!({"auth_time": now()})).header("x-condgate-session"),
        r#"{"signInFrequencySeconds":3600}"#
    );
    assert_eq!(ask("strong", json!({"amr": ["fido", "mfa"]})).status, 200);
    for (host, error) in [
        ("device", "requirements_unmet"),
        ("elsewhere", "unknown_app"),
    ] {
        let reply = ask(host, json!({}));
        assert_eq!((reply.status, text(&reply.json()["error"])), (403, error));
        assert_eq!(
            reply.json()["decisionId"],
            reply.header("x-condgate-decision-id")
        );
    }
}
