//! Proves or refutes statements about every sign-in.

mod causes;
mod gaps;
mod gate;
mod invariant;
mod names;
mod prover;
mod scope;
mod selector;

pub(crate) use gaps::gaps;
pub(crate) use gate::Gate;
pub(crate) use invariant::Invariants;
pub(crate) use prover::{Answer, GapKind, Verdict};
