//! Answers one invariant after another about one set.

use std::time::SystemTime;

use super::answer::{Answer, Counterexample, GapKind, Verdict};
use super::causes::{denials, escapes, nearest};
use super::each_app::app_without_policy;
use super::guards::Purpose;
use super::invariant::{Applying, Claim, Invariant};
use super::selector::Selector;

use super::scope::Scope;
use crate::analysis::Population;
use crate::analysis::symbolic::{
    Budget, Encoder, Lit, NoProof, PolicyModel, SetModel, Space, Witness, constant,
};

use crate::engine::{Outcome, PolicySet};
use crate::model::{
    Condition, Control, Fact, Flags, Id, NameSource, Policy, Resolver, SignIn, State,
};
use crate::text::quote;

/// An invariant in terms of one set.
#[derive(Clone)]
pub(super) struct Question<'s> {
    /// The sign-ins that it speaks of, and those that would break it.
    pub scope: Lit,
    pub breach: Lit,
    /// The policies that are there to keep it.
    pub guards: Vec<&'s Policy>,
    /// One of them does its part.
    pub guarded: Lit,
    /// The disabled and report-only policies that would be there to keep it.
    pub dormant: Vec<&'s Policy>,
    emergency_note: Option<String>,
    pub fears_denial: bool,
    fears_lockout: bool,
    /// It is broken by a policy that applies, whatever that asks.
    fears_any_policy: bool,
    pub stated: Flags<Fact>,
    /// Those whom it is about by name.
    users: Vec<Id>,
}

pub(super) struct Prover<'s> {
    pub space: Space,
    pub model: SetModel<'s>,
    resolver: Resolver<'s>,
    population: Option<Population<'s>>,
    pub budget: Budget,
}

impl<'s> Prover<'s> {
    pub(super) fn new(
        set: &'s PolicySet,
        budget: Budget,
        population: Option<Population<'s>>,
    ) -> Self {
        let mut space = Space::new(&[&set.tenant], budget);
        Self {
            model: SetModel::new(&mut space, set),
            space,
            resolver: Resolver::new(
                &set.tenant,
                population.map(|known| known.directory as &dyn NameSource),
            ),
            population,
            budget,
        }
    }

    fn reader<'a>(&'a mut self, vouched: &'a [String]) -> Scope<'a> {
        Scope {
            encoder: Encoder::new(&mut self.space, &self.model.set.tenant),
            stated: Flags::default(),
            resolver: &self.resolver,
            vouched,
            doubts: Vec::new(),
            users: Vec::new(),
            directory: self.population.map(|population| population.directory),
            emergency_note: None,
        }
    }

    /// The sign-ins that this selector would leave out, as an entry of `unless`. `None` if it could not be used.
    pub(super) fn left_out_by(&mut self, selector: &Selector) -> Option<Lit> {
        let mut reader = self.reader(&[]);
        reader
            .selector(selector, true)
            .ok()
            .filter(|_| reader.doubts.is_empty())
    }

    /// The users whom a formula names have the memberships that the directory gives them.
    pub(super) fn as_recorded(&mut self) -> Lit {
        self.population.map_or(constant(true), |population| {
            population.memberships(&mut self.space)
        })
    }

    /// A block guards the invariant if it configures each of the conditions that it is `about`.
    pub(super) fn question(
        &mut self,
        invariant: &Invariant,
        about: Flags<Condition>,
        vouched: &[String],
    ) -> Result<Question<'s>, NoProof> {
        let SetModel {
            set,
            blocked,
            granted,
            locked_out,
            ..
        } = self.model;
        let mut reader = self.reader(vouched);
        let scope = reader.of(invariant)?;
        let required: Vec<(Control, Lit)> = match &invariant.claim {
            Claim::Require(names) => names
                .iter()
                .map(|name| reader.control(name))
                .collect::<Result<_, _>>()?,
            _ => Vec::new(),
        };
        let Scope {
            stated,
            doubts,
            users,
            emergency_note,
            ..
        } = reader;
        // Neither a proof nor a counterexample about a mistyped name is worth anything.
        if !doubts.is_empty() {
            return Err(NoProof::Unanswerable(doubts.join("; ")));
        }
        let challenged = self.space.all([!blocked, !granted]);
        let has = |outcome| match outcome {
            Outcome::Grant => granted,
            Outcome::Challenge => challenged,
            Outcome::Block => blocked,
        };
        let purpose = Purpose {
            invariant,
            about,
            required: required.iter().map(|(control, _)| control).collect(),
        };
        let is_guard = |policy: &Policy| purpose.is_served_by(policy);
        let dormant = set
            .policies()
            .iter()
            .filter(|policy| policy.state != State::Enabled && is_guard(policy))
            .collect();
        let guards: Vec<&PolicyModel<'s>> = self
            .model
            .policies
            .iter()
            .filter(|model| is_guard(model.policy))
            .collect();
        let is_about_applying = matches!(invariant.claim, Claim::Policies(_) | Claim::Session(_));
        let guarded = self.space.any(guards.iter().map(|guard| {
            if is_about_applying {
                guard.applies
            } else {
                guard.denies
            }
        }));
        let guards = guards.iter().map(|guard| guard.policy).collect();
        let breach = match invariant.claim {
            Claim::Always(outcome) => !has(outcome),
            Claim::Never(outcome) => has(outcome),
            Claim::NeverLockedOut => locked_out,
            Claim::Require(_) => self
                .space
                .all(required.iter().map(|(_, met)| !*met).chain([granted])),
            Claim::Policies(Applying::None) => self
                .space
                .any(self.model.policies.iter().map(|model| model.applies)),
            Claim::Policies(Applying::Some) => !guarded,
            Claim::Policies(Applying::SomeForEachApp) => {
                app_without_policy(&mut self.space, scope, guarded)?
            }
            Claim::Session(_) => self.space.all([!blocked, !guarded]),
        };
        let fears_denial = invariant.claim.fears_denial();
        Ok(Question {
            scope,
            breach,
            guards,
            guarded,
            fears_denial,
            fears_any_policy: fears_denial && is_about_applying,
            stated,
            users,
            dormant,
            emergency_note,
            fears_lockout: matches!(invariant.claim, Claim::NeverLockedOut),
        })
    }

    /// `gap_kinds` part the counterexamples into kinds. Those of the first are looked for first.
    pub(super) fn answer(
        &mut self,
        invariant: &Invariant,
        question: Result<Question<'s>, NoProof>,
        gap_kinds: &[(GapKind, Lit)],
        limit: usize,
    ) -> Answer {
        let (mut counterexamples, mut notes) = (Vec::new(), invariant.notes.clone());

        let searched = question.and_then(|question| {
            notes.extend(question.emergency_note.clone());
            let recorded = self.as_recorded();
            let as_recorded = Question {
                scope: self.space.all([question.scope, recorded]),
                ..question.clone()
            };
            let has_more = self.search(&as_recorded, gap_kinds, limit, &mut counterexamples)?;
            if counterexamples.is_empty() && !has_more {
                notes.extend(self.qualify_proof(&question)?);
                notes.extend(self.note_lockouts(invariant, &as_recorded));
            }
            Ok(has_more)
        });
        let result = match &searched {
            _ if !counterexamples.is_empty() => Verdict::Refuted,
            Ok(_) => Verdict::Proved,
            Err(_) => Verdict::Unknown,
        };
        counterexamples.sort_by_key(|counterexample| counterexample.kind);
        let reason = match searched {
            Ok(has_more) => has_more.then(|| "there are more".to_owned()),
            Err(cause) if result == Verdict::Refuted => Some(format!("there may be more: {cause}")),
            Err(cause) => Some(cause.to_string()),
        };
        notes.extend(
            self.name_the_affected(&mut counterexamples)
                .err()
                .map(|cause| format!("Not everyone affected is named: {cause}.")),
        );
        let remedy = invariant
            .remedy
            .clone()
            .filter(|_| result == Verdict::Refuted);
        Answer {
            name: invariant.name.clone(),
            result,
            grade: None,
            exclusions: None,
            reason,
            notes,
            remedy,
            counterexamples,
        }
    }

    /// "Never blocked" is easily taken for more than it says.
    fn note_lockouts(&mut self, invariant: &Invariant, question: &Question<'s>) -> Option<String> {
        let is_about_blocks = matches!(invariant.claim, Claim::Never(Outcome::Block));
        let may_lock_out = is_about_blocks
            && self
                .space
                .is_possible(&[question.scope, self.model.locked_out])
                .unwrap_or(true);
        may_lock_out.then(|| "Such a sign-in can still be locked out by a demand that no prompt can meet. `never: lockout` rules that out too.".to_owned())
    }

    /// What the directory has to say of a proof: a note, or that it is worth nothing.
    fn qualify_proof(&mut self, question: &Question<'s>) -> Result<Option<String>, NoProof> {
        let Some(Population { directory, .. }) = self.population else {
            return Ok(None);
        };
        // The model knows only enabled users, so it would prove that a disabled one gets in.
        let mut named = question
            .users
            .iter()
            .filter_map(|id| directory.user(id.as_str()));
        if let Some(user) = named.find(|user| question.fears_denial && user.is_blocked()) {
            return Err(NoProof::Unanswerable(format!(
                "{} is disabled in the directory",
                quote(user.name())
            )));
        }
        let note = "It holds only while the users who are named in it, or in a policy, keep the memberships that the directory gives them.";
        Ok(self
            .space
            .is_possible(&[question.scope, question.breach])?
            .then(|| note.to_owned()))
    }

    fn name_the_affected(&mut self, counterexamples: &mut [Counterexample]) -> Result<(), NoProof> {
        let Some(population) = self.population.filter(|_| !counterexamples.is_empty()) else {
            return Ok(());
        };
        let mut census = population.census(&mut self.space);
        let named = counterexamples.iter_mut().try_for_each(|counterexample| {
            self.space.renew(self.budget);
            let roll = census.take(&mut self.space, counterexample.alike)?;
            counterexample.affected = Some(census.participants(&roll));
            Ok(())
        });
        self.space.renew(self.budget);
        named
    }

    /// Says whether there are more than `limit`. A sign-in that has the reason of a class found
    /// earlier does not count as another.
    fn search(
        &mut self,
        question: &Question<'s>,
        gap_kinds: &[(GapKind, Lit)],
        limit: usize,
        found: &mut Vec<Counterexample>,
    ) -> Result<bool, NoProof> {
        let Self { space, model, .. } = self;
        let (gap, mut seen) = (
            space.all([question.scope, question.breach]),
            constant(false),
        );
        let mut in_doubt = None;
        for first in gap_kinds
            .first()
            .map(|(_, first)| *first)
            .into_iter()
            .chain([constant(true)])
        {
            loop {
                let goal = space.all([gap, first, !seen]);
                let witness = match space.find(goal, &[model], question.stated) {
                    Ok(None) => break,
                    Ok(Some(Witness {
                        in_doubt: Some(cause),
                        ..
                    }))
                    | Err(cause @ NoProof::InDoubt(_)) => {
                        in_doubt = Some(cause);
                        break;
                    }
                    Ok(Some(witness)) => witness,
                    Err(cause) => return Err(cause),
                };
                if found.len() == limit {
                    return Ok(true);
                }
                let gap_kind = gap_kinds
                    .iter()
                    .find(|(_, holds)| witness.values.holds(*holds));
                // Where denials are the trouble, each policy that denies is a class of its own.
                let fault = |model: &PolicyModel<'_>| {
                    if question.fears_any_policy {
                        model.applies
                    } else if question.fears_lockout {
                        model.locks_out
                    } else {
                        model.denies
                    }
                };
                let is_culprit = |candidate: &&PolicyModel<'_>| {
                    witness.values.holds(fault(candidate))
                        && (question.fears_any_policy
                            || candidate.policy.grant.block == witness.values.holds(model.blocked))
                };
                let culprit = model
                    .policies
                    .iter()
                    .find(is_culprit)
                    .filter(|_| question.fears_denial);
                let (culprit_policy, culprit) = (
                    culprit.map(|found| found.policy),
                    culprit.map_or(constant(true), fault),
                );
                let outcome = [model.blocked, model.granted]
                    .map(|outcome| outcome ^ !witness.values.holds(outcome));
                let same_kind = space.all([
                    gap,
                    culprit,
                    outcome[0],
                    outcome[1],
                    gap_kind.map_or(constant(true), |(_, holds)| *holds),
                ]);
                let class = space.widen(&witness, same_kind)?;
                let reason = if question.fears_denial {
                    same_kind
                } else {
                    space.all([question.scope, !question.guarded])
                };
                let covered = space.sharing_reason(&class, reason)?;
                let covered = space.all([covered, culprit]);
                seen = space.any([seen, covered]);

                let request = witness.request;
                let sign_in = SignIn::new(&request, SystemTime::UNIX_EPOCH)
                    .map_err(|error| NoProof::Unconfirmed(error.to_string()))?;
                let decision = model.set.evaluate(&sign_in);
                found.push(Counterexample {
                    kind: gap_kind.map(|(gap_kind, _)| *gap_kind),
                    who: space.describe(&class, &[&model.set.tenant]),
                    causes: if question.fears_denial {
                        denials(&decision, &sign_in, culprit_policy)
                    } else {
                        escapes(&decision, &sign_in, &question.guards)
                    },
                    nearest: match culprit_policy {
                        Some(policy) => Some((policy.name.clone(), true)),
                        None => nearest(&decision, &sign_in, &question.guards),
                    },
                    response: (&decision).into(),
                    request,
                    affected: None,
                    class,
                    alike: space.all([
                        gap,
                        covered,
                        gap_kind.map_or(constant(true), |(_, holds)| *holds),
                    ]),
                });
            }
        }
        in_doubt.map_or(Ok(()), Err)?;
        if found.is_empty() && !space.is_possible(&[question.scope])? {
            return Err(NoProof::Unanswerable(
                "it covers no sign-in, so it could not fail".to_owned(),
            ));
        }
        Ok(false)
    }
}
