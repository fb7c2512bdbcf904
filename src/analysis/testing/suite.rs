//! A test file.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::expectation::Expectation;
use crate::api::{self, EvaluateRequest};
use crate::engine::PolicySet;
use crate::ingest::document::OneOrMany;
use crate::model::SignIn;
use crate::text::{join, quote};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    policies: OneOrMany<PathBuf>,
    #[serde(default)]
    users: BTreeMap<String, Value>,
    #[serde(default)]
    devices: BTreeMap<String, Value>,
    #[serde(default)]
    apps: BTreeMap<String, Value>,
    cases: Vec<WrittenCase>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenCase {
    name: Option<String>,
    request: Map<String, Value>,
    expect: Expectation,
}

pub(crate) struct Suite {
    /// The policies that the file asks for, relative to itself.
    pub policies: Vec<PathBuf>,
    cases: Vec<(String, EvaluateRequest, Expectation)>,
}

pub(crate) struct CaseResult {
    pub name: String,
    /// Empty if the case passed.
    pub failures: Vec<String>,
    /// For a failed case: a line for each policy.
    pub explanation: Vec<String>,
    /// Names that stand where the request needs ids.
    pub warnings: Vec<String>,
    /// Positions in the set.
    pub applied: Vec<usize>,
}

impl Suite {
    /// Checks the whole file, so that a mistake in it cannot pass as a result.
    pub(crate) fn new(document: Value) -> Result<Self, String> {
        let File { policies, users, devices, apps, cases } =
            api::from_value(document).map_err(|error| error.to_string())?;
        let case = |(index, WrittenCase { name, mut request, expect }): (usize, WrittenCase)| {
            let name = name.unwrap_or_else(|| format!("case {}", index + 1));
            let problem = |cause: &dyn std::fmt::Display| format!("{}: {cause}", quote(&name));
            for (part, named) in [("user", &users), ("device", &devices), ("app", &apps)] {
                if let Some(Value::String(wanted)) = request.get(part) {
                    let missing = || {
                        problem(&format!(
                            "{} is not under `{part}s`, which has: {}",
                            quote(wanted),
                            join(named.keys(), ", ")
                        ))
                    };
                    request[part] = named.get(wanted).ok_or_else(missing)?.clone();
                }
            }
            let request: EvaluateRequest = api::from_value(request.into()).map_err(|error| problem(&error))?;
            SignIn::new(&request, SystemTime::UNIX_EPOCH).map_err(|error| problem(&error))?;
            expect.validate().map_err(|cause| problem(&cause))?;
            Ok((name, request, expect))
        };
        Ok(Self {
            policies: policies.to_vec(),
            cases: cases.into_iter().enumerate().map(case).collect::<Result<_, String>>()?,
        })
    }

    pub(crate) fn run(&self, set: &PolicySet, now: SystemTime) -> Vec<CaseResult> {
        let run = |(name, request, expect): &(String, EvaluateRequest, Expectation)| {
            let mut result = CaseResult {
                name: name.clone(),
                failures: Vec::new(),
                explanation: Vec::new(),
                warnings: Vec::new(),
                applied: Vec::new(),
            };
            match SignIn::new(request, now) {
                Ok(sign_in) => {
                    let decision = set.evaluate(&sign_in);
                    result.failures = expect.mismatches(&decision);
                    result.warnings = set.misnomers(&sign_in);
                    result.applied = decision.applied_positions().collect();
                    if !result.failures.is_empty() {
                        let mut entries = decision.explain(&sign_in);
                        entries.sort_by_key(|entry| !entry.applies());
                        result.explanation = entries
                            .iter()
                            .map(|entry| format!("{} [{}]: {}", entry.policy.name, entry.result, entry.detail()))
                            .collect();
                    }
                }
                Err(error) => result.failures.push(error.to_string()),
            }
            result
        };
        self.cases.iter().map(run).collect()
    }
}
