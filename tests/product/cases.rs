//! The cases in `tests/cases`: files, a command, and patterns that its output must and must not hold.

use std::collections::BTreeMap;

use regex::Regex;
use serde::Deserialize;

use crate::support::*;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    files: BTreeMap<String, String>,
    run: String,
    exit: Option<Vec<i32>>,
    says: Option<String>,
    never: Option<String>,
}

#[test]
fn every_case_gives_its_right_result() {
    let (mut count, mut wrong) = (0, Vec::new());
    for file in std::fs::read_dir(in_repository("tests/cases")).unwrap() {
        let cases: BTreeMap<String, Vec<Case>> =
            toml::from_str(&std::fs::read_to_string(file.unwrap().path()).unwrap()).unwrap();
        for case in &cases["case"] {
            let folder = Folder::new();
            case.files
                .iter()
                .for_each(|(name, content)| drop(folder.write(name, content)));
            let done = folder.run(&words(&case.run));
            let holds = |pattern: &String| {
                Regex::new(pattern)
                    .unwrap()
                    .is_match(&format!("{}{}", done.out, done.err))
            };
            let is_right = case.exit.as_deref().unwrap_or(&[0]).contains(&done.code)
                && case.says.iter().all(holds)
                && !case.never.iter().any(holds);
            wrong.extend((!is_right).then(|| format!("{}: {done:?}", case.name)));
            count += 1;
        }
    }
    assert!(count > 60 && wrong.is_empty(), "{wrong:#?}");
}

/// Splits a command at its spaces, except between double quotes.
fn words(command: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for (position, part) in command.split('"').enumerate() {
        if position % 2 == 1 {
            words.push(part);
        } else {
            words.extend(part.split_whitespace());
        }
    }
    words
}
