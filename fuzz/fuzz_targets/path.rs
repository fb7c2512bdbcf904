//! Any text as the path of a request at a gateway.
#![no_main]

#[path = "../../src/server/authorizer/paths.rs"]
mod paths;

libfuzzer_sys::fuzz_target!(|path: &str| {
    let reading = paths::lenient_reading(path);
    if paths::is_plain(path) {
        assert_eq!(reading.as_deref(), Some(path.trim_end_matches('/')));
    }
    if let Some(reading) = reading {
        assert!(
            !reading.contains("//")
                && !reading
                    .split('/')
                    .any(|segment| segment == "." || segment == "..")
        );
        assert!(paths::is_under(&reading, "/", str::eq_ignore_ascii_case));
    }
});
