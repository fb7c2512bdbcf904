//! The gap report: the questions that every tenant should ask.

use std::collections::{BTreeMap, BTreeSet};

use super::grades::{enforcing_policies, grade};
use super::invariant::{Claim, Invariant, Invariants, USUAL};
use super::prover::{Prover, Question};
use super::selector::Selector;
use super::{Answer, GapKind, Grade};
use crate::analysis::Population;
use crate::analysis::emergency::{EmergencyAccess, common_exclusions, exclusions};
use crate::analysis::symbolic::{Budget, Encoder, Field, Lit, MatchMode, NoProof, constant};
use crate::engine::{Outcome, PolicySet};
use crate::model::{Condition, Flags, Id, NameSource, Policy, Resolver};
use crate::text::{abridged, quote};

const CLASSES_PER_QUESTION: usize = 8;

/// The enabled policies that exclude each user or group, where there are several. Emergency access
/// is meant to be excluded everywhere, and is left out.
type Excluders<'s> = BTreeMap<(Field, &'s Id), Vec<&'s Policy>>;

struct GapSearch<'s> {
    prover: Prover<'s>,
    shared: Excluders<'s>,
    /// The shared exclusions that the report has spelled out.
    told: BTreeSet<&'s Id>,
}

pub(crate) fn gaps(
    set: &PolicySet,
    budget: Budget,
    population: Option<Population<'_>>,
) -> Vec<Answer> {
    let prover = Prover::new(set, budget, population);
    let resolver = Resolver::new(
        &set.tenant,
        population.map(|known| known.directory as &dyn NameSource),
    );
    // A setting that cannot be used, or accounts that are only likely, leave the question unknown.
    let (emergency, is_emergency_asked) = match EmergencyAccess::of(&set.tenant, &resolver) {
        Ok(Some(access)) => (access.accounts.clone(), !access.accounts.is_empty()),
        Ok(None) => (
            common_exclusions(&set.tenant),
            !common_exclusions(&set.tenant).is_empty(),
        ),
        Err(_) => (BTreeSet::new(), true),
    };
    let mut shared = Excluders::new();
    for modelled in &prover.model.policies {
        for excluded in exclusions(modelled.policy) {
            shared.entry(excluded).or_default().push(modelled.policy);
        }
    }
    shared.retain(|(field, id), policies| {
        policies.len() > 1 && !emergency.contains(&(*field, (*id).clone()))
    });

    let mut search = GapSearch {
        prover,
        shared,
        told: BTreeSet::new(),
    };
    let mut answers = Vec::new();
    match Invariants::parse(USUAL.as_bytes()) {
        Ok(usual) => answers.extend(
            usual
                .all
                .iter()
                .map(|question| search.ask(question, question.when.conditions(), constant(true))),
        ),
        Err(cause) => {
            let unread = Invariant::of(
                "The usual questions",
                Selector::default(),
                Claim::Never(Outcome::Grant),
            );
            answers.push(search.prover.answer(
                &unread,
                Err(NoProof::Unanswerable(cause.to_string())),
                &[],
                0,
            ));
        }
    }
    answers.extend(search.blocked_locations());
    if is_emergency_asked {
        answers.push(search.emergency_access());
    }
    answers.sort_by_key(|answer| (!answer.has_hole(), answer.grade));
    answers
}

fn of_everyone(name: &str, claim: Claim, remedy: &str) -> Invariant {
    Invariant {
        remedy: Some(remedy.to_owned()),
        ..Invariant::of(name, Selector::default(), claim)
    }
}

impl<'s> GapSearch<'s> {
    fn encoder(&mut self) -> Encoder<'_> {
        Encoder::new(&mut self.prover.space, &self.prover.model.set.tenant)
    }

    fn blocked_locations(&mut self) -> Option<Answer> {
        let policies = self
            .prover
            .model
            .policies
            .iter()
            .map(|modelled| modelled.policy);
        let blocks: Vec<&Policy> = policies
            .filter(|policy| policy.grant.block && policy.conditions.locations.is_some())
            .collect();
        let reading = |condition| {
            if condition == Condition::Subject {
                MatchMode::Unexcluded
            } else {
                MatchMode::Assuming
            }
        };
        let mut encoder = self.encoder();
        let reached: Vec<Lit> = blocks
            .iter()
            .map(|block| encoder.conditions(&block.conditions, reading))
            .collect();
        let reached = self.prover.space.any(reached);
        let invariant = of_everyone(
            "Nobody escapes a block on locations",
            Claim::Always(Outcome::Block),
            "Widen the block to all users and resources.",
        );
        (!blocks.is_empty())
            .then(|| self.ask(&invariant, Flags::from_iter([Condition::Location]), reached))
    }

    fn emergency_access(&mut self) -> Answer {
        let mut invariant = of_everyone(
            "Emergency access is never locked out",
            Claim::NeverLockedOut,
            "An emergency account must get in from any device and any place.",
        );
        invariant.when.emergency_access = Some(true);
        let mut answer = self.ask(&invariant, Flags::default(), constant(true));
        if answer.grade == Some(Grade::Fails) && !answer.has_hole() {
            answer.grade = Some(Grade::HoldsExceptExclusions);
            answer.remedy =
                Some("Nothing needs to change, unless they must use a legacy client.".to_owned());
        }
        answer
    }

    /// Asks of the sign-ins for which `also` holds, and which have one target and state every fact.
    fn ask(&mut self, invariant: &Invariant, about: Flags<Condition>, also: Lit) -> Answer {
        let mut question: Result<Question<'s>, NoProof> =
            self.prover.question(invariant, about, &[]);
        let mut gap_kinds = Vec::new();
        if let Ok(question) = &mut question {
            let space = &mut self.prover.space;
            let parts = [
                question.scope,
                also,
                space.is_complete(),
                !space.flag(Field::SeveralTargets),
            ];
            question.scope = space.all(parts);
            gap_kinds = if question.fears_denial {
                self.lockout_kinds()
            } else {
                self.gap_kinds(question)
            };
        }
        let guards = question
            .as_ref()
            .map(|question| question.guards.clone())
            .unwrap_or_default();
        let mut answer = self.prover.answer(
            invariant,
            question.clone(),
            &gap_kinds,
            CLASSES_PER_QUESTION,
        );
        grade(&mut self.prover, question.as_ref().ok(), &mut answer);
        let (space, names) = (&mut self.prover.space, &self.prover.model.set.tenant.names);
        for gap in answer
            .counterexamples
            .iter_mut()
            .filter(|gap| gap.kind == Some(GapKind::SharedExclusion))
        {
            for ((field, id), policies) in &self.shared {
                let is_guard =
                    |policy: &&Policy| guards.iter().any(|guard| std::ptr::eq(*guard, *policy));
                if gap.class.has(space.is(*field, id.as_str()))
                    && policies.iter().any(is_guard)
                    && self.told.insert(id)
                {
                    let listed = abridged(policies.iter().map(|policy| quote(&policy.name)), "and");
                    gap.causes
                        .push(format!("{} escapes {listed}", names.quote(id.as_str())));
                }
            }
        }
        answer
    }

    /// An emergency account that must do MFA cannot use a legacy client, and nobody means it to.
    fn lockout_kinds(&mut self) -> Vec<(GapKind, Lit)> {
        let parts = [self.prover.space.is_legacy(), !self.prover.model.blocked];
        let is_harmless = self.prover.space.all(parts);
        vec![
            (GapKind::Hole, !is_harmless),
            (GapKind::Deliberate, is_harmless),
        ]
    }

    fn gap_kinds(&mut self, question: &Question<'s>) -> Vec<(GapKind, Lit)> {
        let (mut reached, mut by_shared) = (Vec::new(), Vec::new());
        for (position, guard) in enforcing_policies(&self.prover, question)
            .into_iter()
            .enumerate()
        {
            // A block that only helps out counts where its exclusion of people is all that is in the way.
            let is_helper = position >= question.guards.len();
            let reading = |condition| {
                if is_helper && condition != Condition::Subject {
                    MatchMode::Assuming
                } else {
                    MatchMode::Unexcluded
                }
            };
            let reaches = self.encoder().conditions(&guard.conditions, reading);
            let space = &mut self.prover.space;
            let shared = exclusions(guard).filter(|excluded| self.shared.contains_key(excluded));
            let shared: Vec<Lit> = shared
                .map(|(field, id)| space.is(field, id.as_str()))
                .collect();
            let is_shared = space.any(shared);
            reached.push(reaches);
            by_shared.push(space.all([reaches, is_shared]));
        }
        let space = &mut self.prover.space;
        let (reached, by_shared) = (space.any(reached), space.any(by_shared));
        vec![
            (GapKind::Hole, !reached),
            (GapKind::SharedExclusion, by_shared),
            (GapKind::Deliberate, space.all([reached, !by_shared])),
        ]
    }
}
