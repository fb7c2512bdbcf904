//! Answers one invariant after another about one set.

use std::time::SystemTime;

use super::answer::{Answer, Counterexample, GapKind, Nearest, Verdict};
use super::causes::{denials, escapes, nearest};
use super::each_app::app_without_policy;
use super::guards::Purpose;
use super::invariant::{Applying, Claim, Invariant};
use super::selector::Selector;

use super::scope::ScopeEncoder;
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
    /// The sign-ins that it speaks of.
    pub scope: Lit,
    /// The sign-ins that would break it, if they are in its scope.
    pub breach: Lit,
    /// The enabled policies that are meant to make it hold, such as those that ask for MFA.
    pub guards: Vec<&'s Policy>,
    /// The sign-ins that one of those policies stops or covers.
    pub guarded: Lit,
    /// The disabled and report-only policies that would be guards if they were enabled.
    pub dormant: Vec<&'s Policy>,
    emergency_note: Option<String>,
    /// It is broken by keeping someone out, as `never: block` is, and not by letting someone in.
    pub fears_denial: bool,
    fears_lockout: bool,
    /// It is broken by a policy that applies, whatever that asks.
    fears_any_policy: bool,
    /// The facts that a counterexample must spell out, so that a reader sees that it is in scope.
    pub stated: Flags<Fact>,
    /// The users whom `when` names.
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

    fn scope_encoder<'a>(&'a mut self, vouched: &'a [String]) -> ScopeEncoder<'a> {
        ScopeEncoder {
            encoder: Encoder::new(&mut self.space, &self.model.set.tenant),
            stated: Flags::default(),
            resolver: &self.resolver,
            vouched,
            unknown_names: Vec::new(),
            users: Vec::new(),
            directory: self.population.map(|population| population.directory),
            emergency_note: None,
        }
    }

    /// The sign-ins that this selector would leave out, as an entry of `unless`. `None` if it could not be used.
    pub(super) fn left_out_by(&mut self, selector: &Selector) -> Option<Lit> {
        let mut encoder = self.scope_encoder(&[]);
        let selected = encoder.selector(selector, true).ok()?;
        if encoder.unknown_names.is_empty() {
            Some(selected)
        } else {
            None
        }
    }

    /// The users whom a formula names have the memberships that the directory gives them.
    pub(super) fn memberships_as_in_directory(&mut self) -> Lit {
        self.population.map_or(constant(true), |population| {
            population.memberships(&mut self.space)
        })
    }

    /// Turns an invariant into formulas. A blocking policy counts as its guard only if it sets each of the
    /// conditions in `about`. `vouched` holds the ids that the file lists under `ids`.
    pub(super) fn question(
        &mut self,
        invariant: &Invariant,
        about: Flags<Condition>,
        vouched: &[String],
    ) -> Result<Question<'s>, NoProof> {
        let set = self.model.set;
        let mut encoder = self.scope_encoder(vouched);
        let scope = encoder.of(invariant)?;
        let required: Vec<(Control, Lit)> = match &invariant.claim {
            Claim::Require(names) => names
                .iter()
                .map(|name| encoder.control(name))
                .collect::<Result<_, _>>()?,
            _ => Vec::new(),
        };
        let ScopeEncoder {
            stated,
            unknown_names,
            users,
            emergency_note,
            ..
        } = encoder;
        // Neither a proof nor a counterexample about a mistyped name is worth anything.
        if !unknown_names.is_empty() {
            return Err(NoProof::Unanswerable(unknown_names.join("; ")));
        }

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
        let breach = self.breach(&invariant.claim, scope, guarded, &required)?;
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

    /// The sign-ins that contradict a claim. `required` holds each control of a `require`, with when it is met.
    fn breach(
        &mut self,
        claim: &Claim,
        scope: Lit,
        guarded: Lit,
        required: &[(Control, Lit)],
    ) -> Result<Lit, NoProof> {
        let SetModel {
            blocked,
            granted,
            locked_out,
            ..
        } = self.model;
        let challenged = self.space.all([!blocked, !granted]);
        let has = |outcome| match outcome {
            Outcome::Grant => granted,
            Outcome::Challenge => challenged,
            Outcome::Block => blocked,
        };
        Ok(match *claim {
            Claim::Always(outcome) => !has(outcome),
            Claim::Never(outcome) => has(outcome),
            Claim::NeverLockedOut => locked_out,
            Claim::Require(_) => {
                let none_is_met = required.iter().map(|(_, is_met)| !*is_met);
                self.space.all(none_is_met.chain([granted]))
            }
            Claim::Policies(Applying::None) => self
                .space
                .any(self.model.policies.iter().map(|model| model.applies)),
            Claim::Policies(Applying::Some) => !guarded,
            Claim::Policies(Applying::SomeForEachApp) => {
                app_without_policy(&mut self.space, scope, guarded)?
            }
            Claim::Session(_) => self.space.all([!blocked, !guarded]),
        })
    }

    /// Proves the invariant, or finds up to `limit` counterexamples. In a gap report, `gap_kinds` sorts them
    /// into holes and exceptions, and those of its first kind are looked for first.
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
            let recorded = self.memberships_as_in_directory();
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
        let result = if !counterexamples.is_empty() {
            Verdict::Refuted
        } else if searched.is_ok() {
            Verdict::Proved
        } else {
            Verdict::Unknown
        };
        counterexamples.sort_by_key(|counterexample| counterexample.kind);
        let reason = match searched {
            Ok(has_more) => has_more.then(|| "there are more".to_owned()),
            Err(cause) if result == Verdict::Refuted => Some(format!("there may be more: {cause}")),
            Err(cause) => Some(cause.to_string()),
        };
        if let Err(cause) = self.name_the_affected(&mut counterexamples) {
            notes.push(format!("Not everyone affected is named: {cause}."));
        }
        let remedy = if result == Verdict::Refuted {
            invariant.remedy.clone()
        } else {
            None
        };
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

    /// A reader may take "never blocked" to mean "can always get in". This says so if it does not.
    fn note_lockouts(&mut self, invariant: &Invariant, question: &Question<'s>) -> Option<String> {
        let is_about_blocks = matches!(invariant.claim, Claim::Never(Outcome::Block));
        let may_lock_out = is_about_blocks
            && self
                .space
                .is_possible(&[question.scope, self.model.locked_out])
                .unwrap_or(true);
        may_lock_out.then(|| "Such a sign-in can still be locked out by a demand that no prompt can meet. `never: lockout` rules that out too.".to_owned())
    }

    /// Gives a note if the proof rests on memberships from the directory. It is an error if a named user is disabled.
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
        if counterexamples.is_empty() {
            return Ok(());
        }
        let Some(population) = self.population else {
            return Ok(());
        };
        let mut people_search = population.people_search(&mut self.space);
        let named = counterexamples.iter_mut().try_for_each(|counterexample| {
            self.space.renew(self.budget);
            let chosen = people_search.take(&mut self.space, counterexample.alike)?;
            counterexample.affected = Some(people_search.participants(&chosen));
            Ok(())
        });
        self.space.renew(self.budget);
        named
    }

    /// Adds counterexamples to `found`, each with another cause, and says whether there are more than `limit`.
    fn search(
        &mut self,
        question: &Question<'s>,
        gap_kinds: &[(GapKind, Lit)],
        limit: usize,
        found: &mut Vec<Counterexample>,
    ) -> Result<bool, NoProof> {
        let gap = self.space.all([question.scope, question.breach]);
        let mut already_explained = constant(false);
        let mut turns_on_broken_export = None;
        let mut passes = Vec::from_iter(gap_kinds.first().map(|(_, worst_kind)| *worst_kind));
        passes.push(constant(true));
        for wanted in passes {
            loop {
                let goal = self.space.all([gap, wanted, !already_explained]);
                let witness = match self.space.find(goal, &[&self.model], question.stated) {
                    Ok(None) => break,
                    Ok(Some(Witness {
                        in_doubt: Some(cause),
                        ..
                    }))
                    | Err(cause @ NoProof::InDoubt(_)) => {
                        turns_on_broken_export = Some(cause);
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
                    .find(|(_, is_of_kind)| witness.values.holds(*is_of_kind));
                let (counterexample, with_same_cause) =
                    self.generalise(question, witness, gap_kind.copied())?;
                already_explained = self.space.any([already_explained, with_same_cause]);
                found.push(counterexample);
            }
        }
        if let Some(cause) = turns_on_broken_export {
            return Err(cause);
        }
        if found.is_empty() && !self.space.is_possible(&[question.scope])? {
            return Err(NoProof::Unanswerable(
                "it covers no sign-in, so it could not fail".to_owned(),
            ));
        }
        Ok(false)
    }

    /// If the invariant is broken by keeping someone out: the policy that does so here, with all the sign-ins that it does that to.
    fn policy_at_fault(
        &self,
        question: &Question<'s>,
        witness: &Witness,
    ) -> Option<(&'s Policy, Lit)> {
        if !question.fears_denial {
            return None;
        }
        let is_blocked = witness.values.holds(self.model.blocked);
        for model in &self.model.policies {
            let does_harm = if question.fears_any_policy {
                model.applies
            } else if question.fears_lockout {
                model.locks_out
            } else {
                model.denies
            };
            // A blocked sign-in is blamed on a block, and not on a policy that also asks for MFA.
            let explains_outcome =
                question.fears_any_policy || model.policy.grant.block == is_blocked;
            if witness.values.holds(does_harm) && explains_outcome {
                return Some((model.policy, does_harm));
            }
        }
        None
    }

    /// Turns one sign-in that breaks the invariant into a counterexample that describes a whole class of them.
    ///
    /// It also returns a formula for every sign-in that has the same cause, so that the next search can skip those.
    fn generalise(
        &mut self,
        question: &Question<'s>,
        witness: Witness,
        gap_kind: Option<(GapKind, Lit)>,
    ) -> Result<(Counterexample, Lit), NoProof> {
        let at_fault = self.policy_at_fault(question, &witness);
        let Self { space, model, .. } = self;
        let gap = space.all([question.scope, question.breach]);
        let by_same_policy = at_fault.map_or(constant(true), |(_, harmed)| harmed);
        let of_same_kind = gap_kind.map_or(constant(true), |(_, is_of_kind)| is_of_kind);
        let as_in_witness = |literal: Lit| {
            if witness.values.holds(literal) {
                literal
            } else {
                !literal
            }
        };
        let like_witness = space.all([
            gap,
            by_same_policy,
            as_in_witness(model.blocked),
            as_in_witness(model.granted),
            of_same_kind,
        ]);
        // Step 1: find the other values, such as other roles, with which the sign-in breaks it in the same way.
        let class = space.widen(&witness, like_witness)?;

        // Step 2: keep only the facts that cause the gap. Any sign-in with those facts is the same finding.
        let cause = if question.fears_denial {
            like_witness
        } else {
            space.all([question.scope, !question.guarded])
        };
        let with_same_facts = space.sharing_reason(&class, cause)?;
        let with_same_cause = space.all([with_same_facts, by_same_policy]);

        // Step 3: have the engine decide the sign-in, and put that into words.
        let request = witness.request;
        let sign_in = SignIn::new(&request, SystemTime::UNIX_EPOCH)
            .map_err(|error| NoProof::Unconfirmed(error.to_string()))?;
        let decision = model.set.evaluate(&sign_in);
        let policy_at_fault = at_fault.map(|(policy, _)| policy);
        let nearest_guards = nearest(&decision, &sign_in, &question.guards);
        let first_guard = nearest_guards.first();
        let counterexample = Counterexample {
            kind: gap_kind.map(|(kind, _)| kind),
            who: space.describe(&class, &[&model.set.tenant]),
            causes: if question.fears_denial {
                denials(&decision, &sign_in, policy_at_fault)
            } else {
                escapes(&nearest_guards)
            },
            nearest: match policy_at_fault {
                Some(policy) => Some(Nearest {
                    name: policy.name.clone(),
                    applies: true,
                }),
                None => first_guard.map(|guard| Nearest {
                    name: guard.policy.name.clone(),
                    applies: guard.applies(),
                }),
            },
            exception: match first_guard {
                Some(guard) if !guard.applies() => Some(guard.detail()),
                _ => None,
            },
            response: (&decision).into(),
            request,
            affected: None,
            class,
            alike: space.all([gap, with_same_cause, of_same_kind]),
        };
        Ok((counterexample, with_same_cause))
    }
}
