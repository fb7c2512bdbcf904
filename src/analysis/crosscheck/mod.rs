//! Chooses sign-ins to put to a tenant's What If, and compares its answers with ours.

mod anonymous;
mod compare;
mod plan;

pub(crate) use anonymous::anonymise;
pub(crate) use compare::{Crosscheck, Difference, as_tests};
pub(crate) use plan::plan;
