//! A test file.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::expectation::Expectation;
use crate::analysis::question::Questions;
use crate::api::{self, EvaluateRequest, RequestError};

use crate::engine::Decision;
use crate::ingest::document::{self, DocumentError, OneOrMany};
use crate::model::SignIn;
use crate::text::{join, quote};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TestFile {
    #[serde(default)]
    policies: OneOrMany<PathBuf>,
    #[serde(default)]
    users: BTreeMap<String, Value>,
    #[serde(default)]
    devices: BTreeMap<String, Value>,
    #[serde(default)]
    apps: BTreeMap<String, Value>,
    cases: Vec<WrittenCase>,
    export: Option<Value>,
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
    /// The policies that it holds itself, as Graph exports them.
    pub export: Option<Value>,
    cases: Vec<(String, EvaluateRequest, Expectation)>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum SuiteError {
    #[error(transparent)]
    Document(#[from] DocumentError),
    #[error(transparent)]
    Shape(#[from] RequestError),
    #[error("{}: {cause}", quote(.case))]
    InCase { case: String, cause: RequestError },
}

#[derive(Default)]
pub(crate) struct CaseResult {
    pub name: String,
    /// Empty if the case passed.
    pub failures: Vec<String>,
    /// For a failed case: a line for each policy.
    pub explanation: Vec<String>,
    /// Words in the request that are probably mistakes.
    pub warnings: Vec<String>,
    /// Positions in the set.
    pub applied: Vec<usize>,
}

impl Suite {
    /// Checks the whole file, so that a mistake in it cannot pass as a result.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, SuiteError> {
        let TestFile {
            policies,
            users,
            devices,
            apps,
            cases,
            export,
        } = api::from_value(document::parse(bytes)?)?;
        let case = |(
            index,
            WrittenCase {
                name,
                mut request,
                expect,
            },
        ): (usize, WrittenCase)| {
            let name = name.unwrap_or_else(|| format!("case {}", index + 1));
            let problem = |cause: RequestError| SuiteError::InCase {
                case: name.clone(),
                cause,
            };
            for (part, named) in [("user", &users), ("device", &devices), ("app", &apps)] {
                if let Some(Value::String(wanted)) = request.get(part) {
                    let missing = || {
                        problem(RequestError::new(
                            "",
                            format!(
                                "{} is not under `{part}s`, which has: {}",
                                quote(wanted),
                                join(named.keys(), ", ")
                            ),
                        ))
                    };
                    request[part] = named.get(wanted).ok_or_else(missing)?.clone();
                }
            }
            let request: EvaluateRequest = api::from_value(request.into()).map_err(problem)?;
            SignIn::new(&request, SystemTime::UNIX_EPOCH).map_err(problem)?;
            expect.validate().map_err(problem)?;
            Ok((name, request, expect))
        };
        Ok(Self {
            policies: policies.to_vec(),
            export,
            cases: cases
                .into_iter()
                .enumerate()
                .map(case)
                .collect::<Result<_, SuiteError>>()?,
        })
    }

    pub(crate) fn run(&self, questions: &mut Questions<'_>, now: SystemTime) -> Vec<CaseResult> {
        let mut results = Vec::new();
        for (name, request, expect) in &self.cases {
            let mut result = CaseResult {
                name: name.clone(),
                ..CaseResult::default()
            };
            let asked = questions.ask(&mut request.clone(), now, |answered| {
                result.judge(&answered.decision, answered.sign_in, expect);
                result.warnings = answered.cautions;
            });
            if let Err(error) = asked {
                result.failures.push(error.to_string());
            }
            results.push(result);
        }
        results
    }
}

impl CaseResult {
    fn judge(&mut self, decision: &Decision<'_>, sign_in: &SignIn<'_>, expect: &Expectation) {
        self.failures = expect.mismatches(decision);
        self.applied = decision.applied_positions().collect();
        if !self.failures.is_empty() {
            let mut entries = decision.explain(sign_in);
            entries.sort_by_key(|entry| !entry.applies());
            self.explanation = entries
                .iter()
                .map(|entry| {
                    format!(
                        "{} [{}]: {}",
                        entry.policy.name,
                        entry.result,
                        entry.detail()
                    )
                })
                .collect();
        }
    }
}
