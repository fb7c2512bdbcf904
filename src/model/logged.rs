//! One sign-in from a log, Entra's or our own.

use super::{DeviceRecord, Fact, Flags, Id, Outcome, PolicyResult, UserRecord};
use crate::proto::EvaluateRequest;

/// What a log has in place of a masked field.
pub(crate) const MASKED: &str = "[masked]";

pub(crate) struct LoggedSignIn {
    pub id: String,
    /// The user or workload, by name if the log has one.
    pub who: String,
    /// In seconds since 1970.
    pub time: Option<i64>,
    /// What the log says.
    pub request: EvaluateRequest,
    /// What it does not say, beyond the facts that the request itself leaves undecided.
    pub lacks: Flags<Fact>,
    pub outcome: Outcome,
    /// Entra failed it, and the log has no error code to tell a block from a challenge.
    pub may_have_been_blocked: bool,
    /// The app that asked, where the log lists no audiences. Entra may have counted it among them.
    pub client_id: Option<Id>,
    /// Entra's result for each policy. `None` if the log does not list them.
    pub results: Option<Vec<LoggedResult>>,
    pub compliance: Exemption,
    pub is_from_entra: bool,
    /// A date that may be day first or month first, and is therefore not used.
    pub ambiguous_date: Option<String>,
}

/// What a person knows a row of Entra's log by.
pub(crate) struct SignInLabel {
    /// Its own id first, and then those of its request, its correlation and its token.
    pub ids: Vec<String>,
    /// The names and ids of the user or workload, the best first.
    pub names: Vec<String>,
    /// As the log has it.
    pub time: String,
    pub app: String,
    pub error_code: Option<u64>,
}

/// A line of our own decision log, with all that is needed to decide it again.
pub(crate) struct PastDecision {
    pub id: String,
    pub time: jiff::Timestamp,
    pub door: String,
    pub caller: Option<String>,
    /// An outcome, or `refused` or `exempt`.
    pub outcome: String,
    /// For a request that no policy decided, the code and the cause.
    pub reason: Option<String>,
    pub cause: Option<String>,
    pub revision: Option<String>,
    pub request: EvaluateRequest,
    pub records: LoggedRecords,
    /// The paths that the log has masked.
    pub masked: Vec<String>,
}

/// What the directory held when a decision was made.
#[derive(Default)]
pub(crate) struct LoggedRecords {
    pub user: Option<UserRecord>,
    pub device: Option<DeviceRecord>,
    /// The server had `--closed-directory`, and that left something unknown.
    pub is_closed: bool,
}

pub(crate) struct LoggedResult {
    pub policy_id: String,
    pub policy_name: String,
    pub result: PolicyResult,
}

/// Whether Entra lets a sign-in off a control.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Exemption {
    None,
    /// It depends on scopes that the log does not show.
    Possible,
    Certain,
}

/// Why a record is not replayed.
pub(crate) enum Skip {
    /// No policy of the tenant decided it, for this reason.
    NotJudged(&'static str),
    Unreadable(String),
}

/// What Graph's What If says of one policy.
#[derive(Debug, Clone)]
pub(crate) struct WhatIfVerdict {
    /// `None` if it had too little to go on.
    pub applies: Option<bool>,
    pub reasons: String,
}
