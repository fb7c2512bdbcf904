//! What both targets do with their input.

use condgate::{Loader, api::EvaluateRequest};

const REQUEST: &[u8] = br#"{"user": {"id": "u"}, "app": {"id": "a"}, "device": {"model": "\u00e9a"}, "explain": true}"#;

pub fn load_and_explain(export: &[u8]) {
    let mut loader = Loader::default();
    loader.allow_incomplete = true;
    match loader.load_bytes(export) {
        Ok(set) => assert!(set.answer(&EvaluateRequest::from_json(REQUEST).unwrap(), std::time::UNIX_EPOCH).is_ok()),
        Err(error) => assert!(!error.to_string().is_empty()),
    }
}
