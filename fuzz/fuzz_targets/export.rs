//! Any bytes as policies: Graph, plans, Terraform, CIPP or ScubaGear.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| condgate_fuzz::load_and_explain(bytes));
