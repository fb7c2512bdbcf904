//! Any bytes as a request.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(request) = condgate::api::EvaluateRequest::from_json(bytes) {
        let _ = condgate_fuzz::STARTER.answer(&request, std::time::UNIX_EPOCH);
    }
});
