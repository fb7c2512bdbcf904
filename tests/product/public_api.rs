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
