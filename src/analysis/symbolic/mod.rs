//! A model of policy sets over all sign-ins, for a SAT solver.
//!
//! Each input of the circuit is one way in which a sign-in departs from the plainest: a member of
//! no group, on an unregistered device, opening an app from a place that no policy names. The solver
//! knows nothing of strings and addresses, so each solution is turned into a request, and one that
//! no request fits is ruled out before the solver is asked again.

mod addresses;
mod circuit;
mod class;
mod class_words;
mod cohorts;
mod conditions;
mod controls;
mod doubts;
mod field;
mod filters;
mod locations;
mod no_proof;
mod overlap;
mod people_search;
mod pin;
mod request;
#[cfg(test)]
mod second_solver;
mod set;
mod space;
mod strings;
mod times;
mod witness;

pub(crate) use circuit::{Budget, Lit, constant};
pub(crate) use class::Class;
pub(crate) use conditions::{Encoder, MatchMode};
pub(crate) use field::Field;
pub(crate) use no_proof::NoProof;
pub(crate) use overlap::{CoveredApps, Overlaps, reach};
pub(crate) use people_search::{Participants, PeopleSearch};
pub(crate) use set::{Effect, PolicyModel, SetModel};
pub(crate) use space::Space;
pub(crate) use witness::Witness;
