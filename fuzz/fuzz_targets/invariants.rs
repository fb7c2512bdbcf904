//! Any bytes as policy tests and as invariants.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| condgate::fuzzing::tests_and_invariants(
    &condgate_fuzz::STARTER,
    bytes
));
