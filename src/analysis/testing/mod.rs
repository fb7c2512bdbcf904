//! Policy tests: requests, each with the decision that it should get.

mod expectation;
mod suite;

pub(crate) use suite::{CaseResult, Suite};
