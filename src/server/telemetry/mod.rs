//! Metrics, traces and the decision log.

mod decision_log;
mod logged_facts;
mod metrics;
pub(crate) mod traces;

pub(crate) use decision_log::DecisionLog;
pub(crate) use metrics::Metrics;

pub(super) use decision_log::{Decided, Undecided};
