//! Keeps a set from going live unless every invariant is proved of it.

use std::sync::{Mutex, PoisonError};

use super::{Answer, Invariants, Verdict};
use crate::analysis::Budget;
use crate::engine::PolicySet;
use crate::load::Refusal;
use crate::model::{Fingerprint, Names};
use crate::text::{join, printable, quote};

pub(crate) struct Gate {
    invariants: Invariants,
    budget: Budget,
    /// A refused reload is tried every second, and a write is compiled again when it goes live.
    latest: Mutex<Option<Judged>>,
}

struct Judged {
    fingerprint: Fingerprint,
    /// Invariants may go by names, which the revision leaves out.
    names: Names,
    result: Result<(), Refusal>,
}

impl Gate {
    pub(crate) fn new(invariants: Invariants, budget: Budget) -> Self {
        Self {
            invariants,
            budget,
            latest: Mutex::default(),
        }
    }

    pub(crate) fn admit(&self, set: &PolicySet) -> Result<(), Refusal> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(judged) = latest.as_ref().filter(|judged| {
            judged.fingerprint == set.tenant.fingerprint && judged.names == set.tenant.names
        }) {
            return judged.result.clone();
        }
        let answers = self.invariants.verify(set, self.budget, 1, None);
        let failures = join(
            answers
                .iter()
                .filter(|answer| answer.result != Verdict::Proved)
                .map(failure),
            "\n",
        );
        let result = if failures.is_empty() {
            Ok(())
        } else {
            Err(Refusal::Unproved(failures))
        };
        *latest = Some(Judged {
            fingerprint: set.tenant.fingerprint,
            names: set.tenant.names.clone(),
            result: result.clone(),
        });
        result
    }
}

fn failure(
    Answer {
        name,
        reason,
        counterexamples,
        ..
    }: &Answer,
) -> String {
    match counterexamples.first() {
        Some(first) => {
            let request = serde_json::json!(first.request).to_string();
            format!(
                "{} is broken by {}: {}",
                quote(name),
                first.who,
                printable(&request)
            )
        }
        None => format!(
            "{} cannot be decided: {}",
            quote(name),
            reason.as_deref().unwrap_or_default()
        ),
    }
}
