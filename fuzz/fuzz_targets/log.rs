//! Any bytes as a log: Graph, the portal, Log Analytics or our own.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| condgate::fuzzing::log(&condgate_fuzz::STARTER, bytes));
