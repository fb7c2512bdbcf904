//! Ways in for the fuzzers to the parsers that are not public. No ordinary build has them.

use std::path::Path;
use std::time::UNIX_EPOCH;

use super::question::Questions;
use super::replay::Replayer;
use super::testing::Suite;
use super::verify::Invariants;
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::ingest::{self, dates};
use crate::load::{Allow, load_directory};

pub fn directory(file: &Path) {
    let Ok((directory, _)) = load_directory(&[file.to_owned()], Allow::everything()) else {
        return;
    };
    // What was accepted goes into stores, and must open again.
    for device in directory.devices() {
        assert!(
            ingest::directory::device(ingest::write::device(&device).to_string().as_bytes())
                .into_partial()
                .is_ok()
        );
    }
    for user in directory.users() {
        assert!(
            ingest::directory::user(ingest::write::user(&user).to_string().as_bytes())
                .into_partial()
                .is_ok()
        );
    }
}

pub fn log(set: &PolicySet, bytes: &[u8]) {
    let directory = Directory::default();
    let mut replayer = Replayer::new(set, &directory);
    let _ = ingest::log::for_each(bytes, |_, record| drop(replayer.add(record)));
    replayer.finish();
}

pub fn tests_and_invariants(set: &PolicySet, bytes: &[u8]) {
    if let Ok(suite) = Suite::parse(bytes) {
        suite.run(
            &mut Questions::new(set, &Directory::default(), false),
            UNIX_EPOCH,
        );
    }
    if let Ok(invariants) = Invariants::parse(bytes) {
        invariants.verify(set, super::Budget::millions(1), 1, None);
    }
}

pub fn date(text: &str) {
    dates::moment(text);
}

/// Our decoder must agree with prost's on any bytes.
pub fn wire(bytes: &[u8]) {
    let expected = <crate::api::EvaluateRequest as prost::Message>::decode(bytes);
    let found = crate::api::wire::decode_request(bytes).map(|request| *request);
    // An attribute may be NaN, which is not equal to itself.
    let is_comparable = expected == expected.clone();
    assert!(found == expected || !is_comparable);
}
