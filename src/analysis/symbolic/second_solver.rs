//! In this crate's own tests, a second SAT solver repeats every search. So no "proved" rests on one solver alone.

use std::cell::Cell;

use varisat::ExtendFormula;

use super::Lit;

thread_local! {
/// How often the two have agreed that there is no solution.
static CONFIRMED_PROOFS: Cell<usize> = const { Cell::new(0) };
}

#[derive(Default)]
pub(super) struct SecondSolver(varisat::Solver<'static>);

fn translated(literals: &[Lit]) -> Vec<varisat::Lit> {
    literals
        .iter()
        .map(|literal| varisat::Lit::from_index(literal.var().idx() as usize, literal.sign()))
        .collect()
}

impl SecondSolver {
    pub(super) fn require(&mut self, clause: &[Lit]) {
        self.0.add_clause(&translated(clause));
    }

    pub(super) fn assert_agrees(&mut self, goals: &[Lit], has_solution: bool) {
        self.0.assume(&translated(goals));
        assert_eq!(
            self.0.solve().unwrap(),
            has_solution,
            "the two solvers disagree"
        );
        if !has_solution {
            CONFIRMED_PROOFS.set(CONFIRMED_PROOFS.get() + 1);
        }
    }
}

mod tests {
    use fastrand::Rng;
    use serde_json::{Value, json};

    use super::*;
    use crate::Loader;
    use crate::analysis::Budget;
    use crate::analysis::verify::{Verdict, gaps};

    fn random_policy(random: &mut Rng, number: usize) -> Value {
        let mut pick = |choices: Value| random.choice(choices.as_array().unwrap()).unwrap().clone();
        let rule = pick(json!([
            "device.isCompliant -eq True",
            "device.model -startsWith 'a' -or device.model -eq 'b'"
        ]));
        json!({
        "id": number.to_string(), "displayName": number.to_string(), "state": "enabled",
        "conditions": {
        "users": pick(json!([{"includeUsers": ["All"]}, {"includeUsers": ["All"], "excludeGroups": ["a"]}, {"includeGroups": ["a", "b"]}])),
        "applications": {"includeApplications": pick(json!([["All"], ["All"], ["Office365"]]))},
        "clientAppTypes": pick(json!([["all"], ["browser"], ["exchangeActiveSync", "other"]])),
        "signInRiskLevels": pick(json!([[], [], ["high"]])),
        "devices": pick(json!([null, null, {"deviceFilter": {"mode": "exclude", "rule": rule}}])),
        },
        "grantControls": {"operator": "OR", "builtInControls": pick(json!([["block"], ["mfa"], ["mfa"], ["mfa", "compliantDevice"]]))},
        })
    }

    #[test]
    fn a_second_solver_confirms_the_proofs_on_seeded_sets() {
        let mut proved = 0;
        for seed in 0..25 {
            let mut random = Rng::with_seed(seed);
            let export = Value::from_iter((0..6).map(|number| random_policy(&mut random, number)));
            let set = Loader::default()
                .load_bytes(export.to_string().as_bytes())
                .unwrap();
            proved += gaps(&set, Budget::DEFAULT, None)
                .iter()
                .filter(|answer| answer.result == Verdict::Proved)
                .count();
        }
        assert!(
            proved > 20 && CONFIRMED_PROOFS.get() > proved,
            "{proved} of {}",
            CONFIRMED_PROOFS.get()
        );
    }
}
