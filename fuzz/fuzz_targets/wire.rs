//! Any bytes as a request in protobuf.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| condgate::fuzzing::wire(bytes));
