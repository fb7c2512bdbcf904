//! Any bytes as an export.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| condgate_fuzz::load_and_explain(bytes));
