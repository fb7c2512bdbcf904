//! What a set must pass before a server decides from it, whatever its source.

use crate::analysis::verify::Gate;
use crate::engine::PolicySet;
use crate::ingest::{Diagnostic, Export};
use crate::load::{Loader, Refusal};

pub(crate) struct Admission {
    pub loader: Loader,
    pub gate: Option<Gate>,
}

impl Admission {
    /// The set, and the warnings about it.
    pub(super) fn admit(&self, export: Export) -> Result<(PolicySet, Vec<Diagnostic>), Refusal> {
        let (set, warnings) = self.loader.compile(export)?;
        self.gate.iter().try_for_each(|gate| gate.admit(&set))?;
        Ok((set, warnings))
    }
}

/// Whether a write is a step towards a set that is admitted: it removes a fault, and adds none of that kind.
pub(super) fn is_repair(before: &Refusal, after: &Refusal) -> bool {
    let is_same = |a: &Diagnostic, b: &Diagnostic| {
        (
            a.code,
            &a.message,
            a.policy.as_ref().map(|policy| &policy.id),
        ) == (
            b.code,
            &b.message,
            b.policy.as_ref().map(|policy| &policy.id),
        )
    };
    match (before, after) {
        (Refusal::Invalid(old), Refusal::Invalid(new))
        | (Refusal::Incomplete(old), Refusal::Incomplete(new)) => {
            new.len() < old.len()
                && new
                    .iter()
                    .all(|fault| old.iter().any(|known| is_same(fault, known)))
        }
        // Each refusal hides those that are looked for after it, and a broken invariant may take several writes to mend.
        (Refusal::Invalid(_), Refusal::Incomplete(_)) => true,
        (
            Refusal::Invalid(_) | Refusal::Incomplete(_) | Refusal::Unproved(_),
            Refusal::Unproved(_),
        ) => true,
        _ => false,
    }
}
