//! Shared ways to write policies and to run the product.

mod server;
mod stand_ins;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, SystemTime};

use condgate::api::EvaluateRequest;
use condgate::{Loader, PolicySet};
use serde_json::{Value, json};
pub use server::*;
pub use stand_ins::*;
use tempfile::TempDir;

pub const EXCHANGE: &str = "00000002-0000-0ff1-ce00-000000000000";
pub const SHAREPOINT: &str = "00000003-0000-0ff1-ce00-000000000000";
pub const TEAMS: &str = "cc15fd57-2c6c-4117-a88c-83b1d56b4bbe";
pub const DEVICE_REGISTRATION: &str = "01cb2876-7ebd-4aa4-9cc9-d28bd4d359a9";
pub const GLOBAL_ADMIN: &str = "62e90394-69f5-4237-9190-012177145e10";

/// An enabled policy for all users and apps, with `conditions` laid over that.
pub fn policy(id: &str, conditions: Value, controls: &[&str]) -> Value {
    let everyone = json!({"users": {"includeUsers": ["All"]}, "applications": {"includeApplications": ["All"]}});
    json!({"id": id, "displayName": id, "state": "enabled", "conditions": with(everyone, conditions),
           "grantControls": {"operator": "AND", "builtInControls": controls}})
}

pub fn block(id: &str, conditions: Value) -> Value {
    policy(id, conditions, &["block"])
}

pub fn filter(mode: &str, rule: &str) -> Value {
    json!({"devices": {"deviceFilter": {"mode": mode, "rule": rule}}})
}

/// Replaces top-level members.
pub fn with(mut base: Value, members: Value) -> Value {
    base.as_object_mut()
        .unwrap()
        .extend(members.as_object().unwrap().clone());
    base
}

pub fn request(parts: Value) -> Value {
    with(json!({"user": {"id": "u"}, "app": {"id": "a"}}), parts)
}

pub fn compile(export: &Value) -> PolicySet {
    let mut loader = Loader::default();
    loader.allow_incomplete = true;
    loader.load_bytes(export.to_string().as_bytes()).unwrap()
}

pub fn answer(set: &PolicySet, request: &Value) -> Value {
    let request = EvaluateRequest::from_json(request.to_string().as_bytes()).unwrap();
    json!(set.answer(&request, SystemTime::now()).unwrap())
}

/// `grant`, `challenge` or `block`.
pub fn outcome(response: &Value) -> String {
    response["decision"]
        .as_str()
        .unwrap_or_else(|| panic!("{response}"))
        .trim_start_matches("DECISION_")
        .to_lowercase()
}

/// It must be a list, so that a loop over a misspelt key cannot pass on nothing.
#[track_caller]
pub fn list(value: &Value) -> &[Value] {
    match value.as_array() {
        Some(items) => items,
        None => panic!("expected a list, and found {value}"),
    }
}

/// For a key that may be left out, as most of a policy's and a request's may.
#[track_caller]
pub fn optional_list(value: &Value) -> &[Value] {
    if value.is_null() { &[] } else { list(value) }
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    match value.as_str() {
        Some(text) => text,
        None => panic!("expected a string, and found {value}"),
    }
}

#[track_caller]
pub fn optional_text(value: &Value) -> &str {
    if value.is_null() { "" } else { text(value) }
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn of(export: &Value) -> Self {
        let folder = Self::new();
        folder.put("policies.json", export);
        folder
    }

    pub fn root(&self) -> &str {
        self.0.path().to_str().unwrap()
    }

    pub fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.root())
    }

    /// Writes in one step, as a careful deployment would.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(Path::new(&path).parent().unwrap()).unwrap();
        std::fs::write(self.path(".new"), content).unwrap();
        std::fs::rename(self.path(".new"), &path).unwrap();
        path
    }

    /// Runs a command with this as its working folder.
    pub fn run(&self, args: &[&str]) -> Run {
        finish(command().args(args).current_dir(self.root()), "")
    }

    pub fn put(&self, name: &str, content: &Value) -> String {
        self.write(name, format!("{content:#}"))
    }
}

pub fn in_repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub fn in_corpus(path: &str) -> String {
    let root = PathBuf::from(
        std::env::var_os("CONDGATE_CORPUS").expect("set CONDGATE_CORPUS to the corpus folder"),
    );
    root.join(path).to_str().unwrap().to_owned()
}

#[derive(Debug)]
pub struct Run {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Run {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{self:?}"))
    }

    pub fn lines(&self) -> Vec<Value> {
        self.out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    #[track_caller]
    pub fn expect(&self, code: i32, phrases: &[&str]) {
        assert_eq!(self.code, code, "{self:?}");
        for phrase in phrases {
            assert!(
                self.out.contains(phrase) || self.err.contains(phrase),
                "no {phrase:?} in\n{}{}",
                self.out,
                self.err
            );
        }
    }
}

pub fn command() -> Command {
    Command::new(env!("CARGO_BIN_EXE_condgate"))
}

pub fn run(args: &[&str]) -> Run {
    run_with_input(args, "")
}

pub fn run_with_input(args: &[&str], input: impl AsRef<[u8]>) -> Run {
    finish(command().args(args), input)
}

pub fn finish(command: &mut Command, input: impl AsRef<[u8]>) -> Run {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
    std::thread::spawn(move || stdin.write_all(&input));
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Run {
        code: output.status.code().unwrap(),
        out,
        err,
    }
}

pub fn check(path: &str) -> Value {
    run(&["check", "--format", "json", path]).json()
}

pub fn codes(report: &Value) -> Vec<&str> {
    list(&report["diagnostics"])
        .iter()
        .filter(|found| found["severity"] != "note")
        .map(|found| text(&found["code"]))
        .collect()
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Conditions for the members of a group.
pub fn in_group(group: &str) -> Value {
    json!({"users": {"includeGroups": [group]}})
}

pub fn for_app(app: &str) -> Value {
    json!({"applications": {"includeApplications": [app]}})
}
