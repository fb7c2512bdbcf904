//! Runs logged sign-ins against a set. What a log does not say is unknown, and never a difference.

mod advice;
mod exact;
mod explained;
mod judge;
mod replayer;
mod tally;

pub(crate) use explained::Explained;
pub(crate) use replayer::Replayer;
pub(crate) use tally::{Shifted, Tally};
