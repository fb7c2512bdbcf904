//! Answers one invariant after another about one set.

use std::time::SystemTime;

use serde::Serialize;

use super::causes::{denials, escapes};
use super::each_app::app_without_policy;
use super::invariant::{Applying, Claim, Invariant, Invariants};

use super::scope::Scope;
use crate::analysis::Population;
use crate::analysis::symbolic::{
    Budget, Class, Encoder, Lit, NoProof, Participants, PolicyModel, SetModel, Space, Witness,
    constant,
};
use crate::api::{EvaluateRequest, EvaluateResponse};
use crate::engine::{Outcome, PolicySet};
use crate::model::{
    Condition, Control, Fact, Flags, Id, NameSource, Policy, Resolver, SignIn, Strength, builtin,
};
use crate::text::quote;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Verdict {
    Proved,
    Refuted,
    Unknown,
}

/// What a gap says about its tenant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum GapKind {
    /// No policy for the purpose reaches these sign-ins; or, for emergency access, a block does.
    Hole,
    /// A group or user is excluded from the policy for the purpose, and from another too.
    SharedExclusion,
    /// The policy for the purpose excludes them, or accepts something else of them.
    Deliberate,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Answer {
    pub name: String,
    pub result: Verdict,
    /// Why it is unknown, or why there may be more counterexamples.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub notes: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
    pub counterexamples: Vec<Counterexample>,
}

#[derive(Serialize)]
pub(crate) struct Counterexample {
    /// In a gap report alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<GapKind>,
    /// The class of sign-ins, in words.
    pub who: String,
    pub causes: Vec<String>,
    pub request: EvaluateRequest,
    pub response: EvaluateResponse,
    /// Those in the directory who can make such a sign-in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub affected: Option<Participants>,
    #[serde(skip)]
    pub(super) class: Class,
    /// Every sign-in that breaks the invariant for the same reason.
    #[serde(skip)]
    alike: Lit,
}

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
    fears_denial: bool,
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
    budget: Budget,
}

impl Answer {
    pub(crate) fn has_hole(&self) -> bool {
        self.counterexamples
            .iter()
            .any(|gap| gap.kind == Some(GapKind::Hole))
    }
}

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
        let answer = |invariant: &Invariant| {
            let question = prover.question(invariant, invariant.when.conditions(), &self.ids);
            prover.answer(invariant, question, &[], limit)
        };
        self.all.iter().map(answer).collect()
    }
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
            ..
        } = self.model;
        let mut reader = Scope {
            encoder: Encoder::new(&mut self.space, &set.tenant),
            stated: Flags::default(),
            resolver: &self.resolver,
            vouched,
            doubts: Vec::new(),
            users: Vec::new(),
        };
        let scope = reader.of(invariant)?;
        let required: Vec<(Control, Lit)> = match &invariant.claim {
            Claim::Require(names) => names
                .iter()
                .map(|name| reader.control(name))
                .collect::<Result<_, _>>()?,
            Claim::Always(_) | Claim::Never(_) | Claim::Policies(_) | Claim::Session(_) => {
                Vec::new()
            }
        };
        let Scope {
            stated,
            doubts,
            users,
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
        let is_required = |control: &Control| {
            required.iter().any(|(wanted, _)| {
                wanted == control
                    || (*wanted == Control::Mfa && matches!(control, Control::Strength(_)))
            })
        };
        let is_as_strong = |strength: &Strength| {
            let mut wanted = builtin::STRENGTHS
                .iter()
                .filter(|(known, _)| is_required(&Control::Strength(known.id.clone())));
            let is_within = |known: &Strength| {
                strength.combinations.iter().flatten().all(|way| {
                    known
                        .combinations
                        .iter()
                        .flatten()
                        .any(|allowed| allowed == way)
                })
            };
            wanted.any(|(known, _)| is_within(known))
        };
        let is_guard = |Policy {
                            grant,
                            conditions,
                            session,
                            ..
                        }: &Policy| {
            let is_about = about
                .iter()
                .all(|condition| conditions.restricts(condition));
            match invariant.claim {
                Claim::Always(Outcome::Block) | Claim::Never(Outcome::Grant) => {
                    grant.block && is_about
                }
                Claim::Require(_) if grant.block => is_about && !about.is_empty(),
                Claim::Require(_) => {
                    grant.controls.iter().any(is_required)
                        || grant.strength.as_ref().is_some_and(is_as_strong)
                }
                Claim::Always(_) | Claim::Never(_) | Claim::Policies(Applying::None) => false,
                Claim::Policies(_) => !grant.controls.contains(&Control::PasswordChange),
                Claim::Session(need) => need.is_met_by(session),
            }
        };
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
            let recorded = self.population.map_or(constant(true), |population| {
                population.memberships(&mut self.space)
            });
            let as_recorded = Question {
                scope: self.space.all([question.scope, recorded]),
                ..question.clone()
            };
            let has_more = self.search(&as_recorded, gap_kinds, limit, &mut counterexamples)?;
            if counterexamples.is_empty() && !has_more {
                notes.extend(self.qualify_proof(&question)?);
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
            reason,
            notes,
            remedy,
            counterexamples,
        }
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
                    who: space.describe(&class, &[&model.set.tenant.names]),
                    causes: if question.fears_denial {
                        denials(&decision, &sign_in, culprit_policy)
                    } else {
                        escapes(&decision, &sign_in, &question.guards)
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
