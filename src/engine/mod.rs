//! Compiles a tenant into indexes, and decides sign-ins with them. It does no I/O and reads no clock.
//!
//! A set of policies is a set of bits. Each policy has a bit position, its *slot*, and 64 slots make
//! one `u64`, a *word*. For each condition there is an index from a value, such as a group's id, to the
//! policies that include it and those that exclude it. So one AND tries 64 policies at once.
//!
//! A decision looks up each value of the sign-in once. It then tries the first four words, which
//! hold any real tenant. Of a larger set, it tries only the words in which some policy covers the
//! user and some policy covers the app.

mod checks;
mod closed;
mod decision;
mod demands;
mod explain;
mod locations;
mod lookup;
mod policy_bits;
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
