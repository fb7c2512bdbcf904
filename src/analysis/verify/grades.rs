//! Grades a control, finds the exclusions that would make it hold, and says which policy to change.

use std::collections::BTreeSet;

use super::answer::{Answer, Exclusions, GapKind, Grade, Nearest, Verdict};
use super::guards::is_partial_block;
use super::invariant::{Invariant, Invariants};
use super::prover::{Prover, Question};
use super::selector::Selector;
use crate::analysis::Population;
use crate::analysis::symbolic::{Budget, Lit, NoProof};
use crate::engine::PolicySet;
use crate::model::Policy;
use crate::text::{abridged, quote};

impl Invariants {
    /// Gives up to `limit` classes of counterexamples for each.
    pub(crate) fn verify(
        &self,
        set: &PolicySet,
        budget: Budget,
        limit: usize,
        population: Option<Population<'_>>,
    ) -> Vec<Answer> {
        let mut prover = Prover::new(set, budget, population);
        let first_size = prover.space.size();
        let answer = |invariant: &Invariant| {
            // Each invariant leaves its formulas behind, and they would slow every later search.
            if prover.space.size() > 2 * first_size {
                prover = Prover::new(set, budget, population);
            }
            let question = prover.question(invariant, invariant.when.conditions(), &self.ids);
            let mut answer = prover.answer(invariant, question.clone(), &[], limit);
            if invariant.is_graded {
                grade(&mut prover, question.as_ref().ok(), &mut answer);
            }
            answer
        };
        self.all.iter().map(answer).collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    App,
    GuestType,
    Role,
    Group,
    User,
}

/// One entry of a policy's exclusions, with the sign-ins that it leaves out.
struct Exclusion {
    kind: Kind,
    id: String,
    left_out: Lit,
}

/// Gives an answer its grade and its remedy. A control that is refuted only by people or apps that its
/// policies exclude on purpose gets a better grade than one that simply fails.
pub(super) fn grade<'s>(
    prover: &mut Prover<'s>,
    question: Option<&Question<'s>>,
    answer: &mut Answer,
) {
    let question = match (answer.result, question) {
        (Verdict::Proved, _) => return answer.grade = Some(Grade::Holds),
        (Verdict::Refuted, Some(question)) => question,
        _ => return answer.grade = Some(Grade::Unknown),
    };
    // Grading has a budget of its own, and must leave a whole one for the next question.
    prover.space.renew(prover.budget);
    // No exclusion can excuse locking someone out.
    let is_inexcusable = question.fears_denial && answer.has_hole();
    let needed = if is_inexcusable {
        Ok(None)
    } else {
        needed_exclusions(prover, question)
    };
    match needed {
        Ok(Some(needed)) => {
            answer.grade = Some(Grade::HoldsExceptExclusions);
            answer.remedy = Some(review_remedy(
                &enforcing_policies(prover, question),
                &needed,
            ));
            answer.exclusions = Some(sorted(needed));
            // Every gap needs one of the exclusions, so none is a hole.
            for gap in &mut answer.counterexamples {
                if gap.kind == Some(GapKind::Hole) {
                    gap.kind = Some(GapKind::Deliberate);
                }
            }
        }
        Ok(None) => {
            answer.grade = Some(Grade::Fails);
            answer.remedy = Some(change_remedy(question, answer));
        }
        Err(cause) => {
            answer.grade = Some(Grade::Unknown);
            answer.notes.push(format!("It does not hold for everyone. Whether only exclusions break it is not known: {cause}."));
        }
    }
    prover.space.renew(prover.budget);
}

/// The policies that enforce the control, with the blocks that close what those leave open. Only their
/// exclusions can excuse a gap. If no policy enforces the control, there are none.
pub(super) fn enforcing_policies<'s>(
    prover: &Prover<'s>,
    question: &Question<'s>,
) -> Vec<&'s Policy> {
    let mut policies = question.guards.clone();
    if !policies.is_empty() {
        let enabled = prover.model.policies.iter().map(|model| model.policy);
        policies.extend(enabled.filter(|policy| is_partial_block(policy)));
    }
    policies
}

fn excluded_by(policy: &Policy) -> Vec<(Kind, String)> {
    let (subjects, targets) = (
        &policy.conditions.subjects.exclude,
        &policy.conditions.targets.exclude,
    );
    let mut entries = Vec::new();
    for (kind, ids) in [
        (Kind::User, &subjects.users.ids),
        (Kind::Group, &subjects.groups),
        (Kind::Role, &subjects.roles),
        (Kind::App, &targets.apps.ids),
    ] {
        entries.extend(ids.iter().map(|id| (kind, id.to_string())));
    }
    for guests in &subjects.guests {
        entries.extend(
            guests
                .types
                .iter()
                .map(|kind| (Kind::GuestType, kind.to_string())),
        );
    }
    entries
}

/// As `--exclusions` would read the entry, so that pasting it has the effect that was proved.
fn selector(kind: Kind, id: &str) -> Option<Selector> {
    let key = match kind {
        Kind::User => "users",
        Kind::Group => "groups",
        Kind::Role => "roles",
        Kind::GuestType => "guestTypes",
        Kind::App => "apps",
    };
    super::baseline::selector(key, &[id.to_owned()])
        .ok()
        .flatten()
}

/// A short list of the policies' own exclusions, such that the control holds for everyone else.
///
/// It is `None` if there is no such list: the control also fails for someone whom no policy excludes, or
/// the exclusions would leave nobody for it to hold for.
fn needed_exclusions<'s>(
    prover: &mut Prover<'s>,
    question: &Question<'s>,
) -> Result<Option<Vec<Exclusion>>, NoProof> {
    let mut exclusions = Vec::new();
    for (kind, id) in BTreeSet::from_iter(
        enforcing_policies(prover, question)
            .into_iter()
            .flat_map(excluded_by),
    ) {
        if let Some(left_out) =
            selector(kind, &id).and_then(|selector| prover.left_out_by(&selector))
        {
            exclusions.push(Exclusion { kind, id, left_out });
        }
    }
    let recorded = prover.memberships_as_in_directory();
    let gap = [question.scope, recorded, question.breach];
    let without = |goals: &[Lit], exclusions: &[Exclusion]| {
        Vec::from_iter(
            goals
                .iter()
                .copied()
                .chain(exclusions.iter().map(|exclusion| !exclusion.left_out)),
        )
    };

    let remaining_gap = prover.space.all(without(&gap, &exclusions));
    if let Some(witness) = prover
        .space
        .find(remaining_gap, &[&prover.model], question.stated)?
    {
        // Someone whom nothing excludes gets through. If that rests on a broken export, the grade is unknown.
        return match witness.in_doubt {
            Some(cause) => Err(cause),
            None => Ok(None),
        };
    }
    // The widest kinds come first, and are dropped if the narrower ones suffice.
    let mut position = 0;
    while position < exclusions.len() {
        let dropped = exclusions.remove(position);
        if prover.space.is_possible(&without(&gap, &exclusions))? {
            exclusions.insert(position, dropped);
            position += 1;
        }
    }
    let covers_anyone = prover
        .space
        .is_possible(&without(&[question.scope, recorded], &exclusions))?;
    Ok(covers_anyone.then_some(exclusions))
}

fn sorted(needed: Vec<Exclusion>) -> Exclusions {
    let mut lists = Exclusions::default();
    for Exclusion { kind, id, .. } in needed {
        match kind {
            Kind::User => lists.users.push(id),
            Kind::Group => lists.groups.push(id),
            Kind::Role => lists.roles.push(id),
            Kind::GuestType => lists.guest_user_types.push(id),
            Kind::App => lists.applications.push(id),
        }
    }
    lists
}

fn review_remedy(enforcing: &[&Policy], needed: &[Exclusion]) -> String {
    let mut names = Vec::new();
    // Several policies may have the same exclusion. One for all users is named, or else the first.
    for exclusion in needed {
        let entry = (exclusion.kind, exclusion.id.clone());
        let excluding = enforcing
            .iter()
            .filter(|policy| excluded_by(policy).contains(&entry));
        let widest = excluding.min_by_key(|policy| !policy.conditions.subjects.include.users.all);
        if let Some(name) = widest.map(|policy| quote(&policy.name))
            && !names.contains(&name)
        {
            names.push(name);
        }
    }
    format!(
        "Review the exclusions of {}, and remove those that are no longer needed.",
        abridged(names, "and")
    )
}

fn change_remedy(question: &Question<'_>, answer: &Answer) -> String {
    let usual = answer.remedy.as_deref().unwrap_or_default();
    let nearest = answer
        .counterexamples
        .first()
        .and_then(|first| first.nearest.as_ref());
    match (nearest, question.dormant.first()) {
        (Some(Nearest { name, .. }), _) if question.fears_denial => {
            format!("Exclude them from {}. {usual}", quote(name))
        }
        (
            Some(Nearest {
                name,
                applies: true,
            }),
            _,
        ) => format!(
            "Tighten {}, which applies but accepts something else. {usual}",
            quote(name)
        ),
        (
            Some(Nearest {
                name,
                applies: false,
            }),
            _,
        ) => format!(
            "Widen {}, which comes nearest, or add a policy. {usual}",
            quote(name)
        ),
        (None, Some(policy)) => format!(
            "Enable {}, which is disabled or report-only. {usual}",
            quote(&policy.name)
        ),
        (None, None) if question.fears_denial => usual.to_owned(),
        (None, None) => format!("Add a policy. {usual}"),
    }
}
