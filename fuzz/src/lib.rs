//! What the targets do with their input.

use std::sync::LazyLock;

use condgate::{Loader, PolicySet, api::EvaluateRequest};

pub static STARTER: LazyLock<PolicySet> = LazyLock::new(|| {
    let policies = [
        include_str!("../../examples/starter/policies/require-mfa.json"),
        include_str!("../../examples/starter/policies/admins-need-workstations.json"),
    ];
    Loader::default()
        .load_bytes(policies.concat().as_bytes())
        .unwrap()
});

const REQUEST: &[u8] = br#"{"user": {"id": "u"}, "app": {"id": "a"}, "device": {"model": "\u00e9a"}, "explain": true}"#;

pub fn load_and_explain(export: &[u8]) {
    let mut loader = Loader::default();
    loader.allow_incomplete = true;
    match loader.load_bytes(export) {
        Ok(set) => assert!(
            set.answer(
                &EvaluateRequest::from_json(REQUEST).unwrap(),
                std::time::UNIX_EPOCH
            )
            .is_ok()
        ),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
}
