//! Proves or refutes statements about every sign-in.

mod answer;
mod baseline;
mod causes;
mod coverage;
mod each_app;
mod emergency_accounts;
mod gaps;
mod gate;
mod grades;
mod guards;
mod invariant;

mod prover;
mod records;
mod scope;
mod selector;

pub(crate) use answer::{Answer, Counterexample, Exclusions, GapKind, Grade, Verdict};
pub(crate) use baseline::{Approvals, Baseline};
pub(crate) use coverage::{Cover, Coverage, coverage};
pub(crate) use gaps::gaps;
pub(crate) use gate::RequiredInvariants;
pub(crate) use invariant::{Invariants, USUAL};
pub(crate) use records::{RecordFindings, compare_with_records};
