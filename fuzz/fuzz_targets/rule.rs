//! Any text as a device filter.
#![no_main]

libfuzzer_sys::fuzz_target!(|rule: &str| {
    let conditions =
        serde_json::json!({"devices": {"deviceFilter": {"mode": "include", "rule": rule}}});
    condgate_fuzz::load_and_explain(
        serde_json::json!({"state": "enabled", "conditions": conditions})
            .to_string()
            .as_bytes(),
    );
});
