//! What the decision log says of one call, as one line of JSON.

use std::collections::BTreeSet;
use std::time::SystemTime;

use serde::Serialize;
use serde_json::{Value, json};

use super::logged_facts::directory_facts;
use crate::api::{self, EvaluateRequest, EvaluateResponse};
use crate::directory::Records;
use crate::engine::{Decision, Outcome};
use crate::model::Vocabulary;
use crate::server::call::{Call, decision_id};

/// The fields of a line that can be masked, besides those of the request.
pub(super) const TARGET_FIELDS: [&str; 3] = ["host", "path", "method"];

/// A decision, with what it read besides the request.
pub(in crate::server) struct Decided<'a> {
    pub decision: &'a Decision<'a>,
    pub records: &'a Records,
    /// `--closed-directory` left something about the user unknown.
    pub is_closed: bool,
    pub batch_position: Option<usize>,
}

/// What a door did without a decision, and why.
#[derive(Clone, Copy, Serialize)]
pub(in crate::server) struct Undecided {
    outcome: &'static str,
    reason: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<&'static str>,
    /// The label of the metric. It is usually the reason.
    #[serde(skip)]
    pub counted_as: &'static str,
}

impl Undecided {
    pub(in crate::server) fn exempt(reason: &'static str) -> Self {
        Self {
            outcome: "exempt",
            reason,
            cause: None,
            counted_as: reason,
        }
    }

    pub(in crate::server) fn refused((reason, cause): (&'static str, &'static str)) -> Self {
        Self {
            outcome: "refused",
            reason,
            cause: Some(cause),
            counted_as: reason,
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Line<'a> {
    time: &'a str,
    id: &'a str,
    door: &'static str,
    request: LoggedRequest<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stream_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    caller: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trace_id: Option<String>,
    #[serde(flatten)]
    target: Option<Target<'a>>,
    #[serde(flatten)]
    decided: Option<LoggedDecision<'a>>,
    #[serde(flatten)]
    undecided: Option<Undecided>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum LoggedRequest<'a> {
    Whole(&'a EvaluateRequest),
    Masked(Value),
}

#[derive(Serialize)]
struct Target<'a> {
    host: &'a str,
    path: &'a str,
    method: Option<&'a str>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct LoggedDecision<'a> {
    /// Only in a batch, where it differs from the id of the call.
    #[serde(skip_serializing_if = "Option::is_none")]
    decision_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    directory: Option<Value>,
    outcome: &'static str,
    revision: &'a str,
    policies: BTreeSet<&'a str>,
    response: EvaluateResponse,
}

/// Writes the line into `out`, which must be empty. `masked` holds request paths such as `user.id`.
pub(super) fn write_line(
    out: &mut Vec<u8>,
    call: &Call,
    time: SystemTime,
    request: &EvaluateRequest,
    result: &Result<Decided<'_>, Undecided>,
    masked: &[String],
) -> serde_json::Result<()> {
    let unless_masked = |field: &str, value| {
        if masked.iter().any(|masked| masked == field) {
            Some(api::MASKED)
        } else {
            value
        }
    };
    let mut line = Line {
        time: &format!("{:.3}", jiff::Timestamp::try_from(time).unwrap_or_default()),
        id: &decision_id(call.id, None),
        door: call.door.name(),
        request: logged_request(request, masked),
        stream_id: call.stream_id.map(|id| id.to_string()),
        caller: call.caller.as_ref().map(|caller| caller.name.as_str()),
        trace_id: call.trace_id.map(|id| format!("{id:032x}")),
        target: call.target.as_ref().map(|target| Target {
            host: unless_masked("host", Some(&target.host)).unwrap_or_default(),
            path: unless_masked("path", Some(&target.path)).unwrap_or_default(),
            method: unless_masked("method", target.method.as_deref()),
        }),
        decided: result
            .as_ref()
            .ok()
            .map(|decided| logged_decision(call, decided, masked)),
        undecided: result.as_ref().err().copied(),
    };
    if serde_json::to_writer(&mut *out, &line).is_err() {
        // A request can hold what JSON cannot, such as a time with too many nanoseconds. Its decision is still logged.
        out.clear();
        line.request = LoggedRequest::Masked(Value::Null);
        serde_json::to_writer(&mut *out, &line)?;
    }
    out.push(b'\n');
    Ok(())
}

fn logged_request<'a>(request: &'a EvaluateRequest, masked: &[String]) -> LoggedRequest<'a> {
    if masked.is_empty() {
        return LoggedRequest::Whole(request);
    }
    let mut written = serde_json::to_value(request).unwrap_or_default();
    for field in masked {
        if let Some(value) = written.pointer_mut(&format!("/{}", field.replace('.', "/"))) {
            *value = json!(api::MASKED);
        }
    }
    LoggedRequest::Masked(written)
}

fn logged_decision<'a>(
    call: &Call,
    decided: &Decided<'a>,
    masked: &[String],
) -> LoggedDecision<'a> {
    let Decided {
        decision,
        records,
        is_closed,
        batch_position,
    } = *decided;
    let mut response = EvaluateResponse::from(decision);
    response.decision_id = Some(decision_id(call.id, batch_position));

    // The policies that decided: those that block, those with an unmet demand, or on a grant those that were met.
    let mut policies = BTreeSet::new();
    policies.extend(decision.blockers().map(|policy| policy.id.as_str()));
    for requirement in decision.requirements() {
        if !requirement.is_met() || decision.outcome() == Outcome::Grant {
            policies.extend(requirement.policy_ids());
        }
    }
    LoggedDecision {
        decision_id: batch_position.and_then(|_| response.decision_id.clone()),
        directory: directory_facts(records, is_closed, masked),
        outcome: decision.outcome().name(),
        revision: decision.set.revision(),
        policies,
        response,
    }
}
