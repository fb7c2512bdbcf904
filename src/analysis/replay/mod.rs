//! Runs logged sign-ins against a set. What a log does not say is unknown, and never a difference.

mod decision_log;
mod entra;
mod judge;
mod read;
mod record;
mod tally;

pub(crate) use record::{Record, Skip};
pub(crate) use tally::Tally;
