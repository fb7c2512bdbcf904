//! One sign-in from a log, Entra's or our own.

use super::{Fact, Flags, Outcome, PolicyResult};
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
    /// Entra's result for each policy. `None` if the log does not list them.
    pub results: Option<Vec<LoggedResult>>,
    pub compliance: Exemption,
    pub is_from_entra: bool,
    /// A date that may be day first or month first, and is therefore not used.
    pub ambiguous_date: Option<String>,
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
