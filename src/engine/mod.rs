//! Compiles a tenant into indexes, and decides sign-ins with them. It does no I/O and reads no clock.
//!
//! Policies are numbered into *slots*, 64 to a *word*. Each condition is an index from a request's
//! value to the slots that include or exclude it. A decision looks each value up once, then visits
//! the first few words, and of the others only those that both its subject and its target are in.

mod checks;
mod closed;
mod decision;
mod demands;
mod explain;
mod locations;
mod lookup;
mod postings;
mod set;
mod subjects;
mod targets;
mod wording;

pub(crate) use checks::Check;
pub use decision::Decision;
pub use decision::Requirement;
pub(crate) use demands::{Clause, EVERY_TIME_SECONDS, has_done_mfa};
pub(crate) use explain::Explanation;
pub use set::PolicySet;

pub use crate::model::Outcome;
pub(crate) use crate::model::PolicyResult;

pub(crate) use wording::{Wording, observation};
