//! What the library has promised. This file stops compiling if one of them moves.

use std::time::SystemTime;

use condgate::api::{EvaluateRequest, EvaluateResponse, RequestError};
use condgate::{Decision, LoadError, Loader, Outcome, PolicySet, SignIn};
use serde_json::json;

use crate::support::policy;

#[test]
fn the_public_items_stay_where_they_are() {
    let _: fn() -> std::process::ExitCode = condgate::run_cli;
    let loaded: Result<PolicySet, LoadError> =
        Loader::default().load_bytes(policy("p", json!({}), &["mfa"]).to_string().as_bytes());
    let request: Result<EvaluateRequest, RequestError> =
        EvaluateRequest::from_json(br#"{"user": {"id": "u"}, "app": {"id": "a"}}"#);
    let (set, request) = (loaded.unwrap(), request.unwrap());
    let sign_in: SignIn<'_> = SignIn::new(&request, SystemTime::now()).unwrap();
    let decision: Decision<'_> = set.evaluate(&sign_in);
    assert_eq!(decision.outcome(), Outcome::Challenge);
    assert_eq!(
        EvaluateResponse::from(&decision),
        set.answer(&request, SystemTime::now()).unwrap()
    );
}

#[test]
fn a_built_request_shows_its_requirements_and_a_loader_its_warnings() {
    use condgate::api::Memberships::{Complete, Partial, Unknown};

    let mut for_sales = policy("p", crate::support::in_group("sales"), &["mfa"]);
    for_sales["conditions"]["locations"] =
        json!({"includeLocations": ["All"], "excludeLocations": ["AllTrusted"]});
    let (set, warnings) = Loader::default()
        .load_bytes_with_warnings(for_sales.to_string().as_bytes())
        .unwrap();
    assert!(warnings[0].contains("no-trusted-location"), "{warnings:?}");

    for (groups, is_asked) in [
        (Complete(vec![]), false),
        (Partial(vec!["hr".into()]), true),
        (Unknown, true),
    ] {
        let request = EvaluateRequest::for_user("u", "a", groups, Unknown);
        let decision = set.evaluate(&SignIn::new(&request, SystemTime::now()).unwrap());
        let asked = decision.requirements().map(|asked| {
            (
                asked.any_of().join(" "),
                asked.is_met(),
                asked.policy_ids().collect::<String>(),
            )
        });
        let expected = is_asked.then(|| ("mfa".to_owned(), false, "p".to_owned()));
        assert_eq!(Vec::from_iter(asked), Vec::from_iter(expected));
    }
}

#[test]
fn a_refusal_names_the_loaders_field_and_no_flag() {
    let incomplete = br#"{"displayName": "p", "state": "enabled", "grantControls": {"builtInControls": ["block"]},
        "conditions": {"users": {"includeUsers": ["All"]}, "applications": {"includeApplications": ["All"]}, "weather": ["rain"]}}"#;
    for (export, field) in [
        (&b"[]"[..], "`allow_empty`"),
        (incomplete, "`allow_incomplete`"),
    ] {
        let message = Loader::default()
            .load_bytes(export)
            .unwrap_err()
            .to_string();
        assert!(
            message.contains(field) && !message.contains("--allow"),
            "{message}"
        );
    }
}
