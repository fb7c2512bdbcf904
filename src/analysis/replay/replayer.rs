//! Replays one record after another.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, SystemTime};

use super::advice::MissingInputs;
use super::exact::Solver;
use super::explained::Explained;
use super::judge::{Assessment, Judge, Judgement};
use super::tally::{Shift, Tally};
use crate::api;
use crate::directory::{Directory, Records};
use crate::engine::PolicySet;
use crate::filter::Attribute;
use crate::model::*;

pub(crate) struct Replayer<'a> {
    set: &'a PolicySet,
    directory: &'a Directory,
    has_users: bool,
    positions: HashMap<Id, usize>,
    solver: Option<Solver>,
    tally: Tally,
    missing_inputs: MissingInputs,
    /// The changes of records that list no policy. If others do list some,
    /// these were steps that precede every policy.
    unlisted: HashMap<(Shift, String), u64>,
    lists_policies: bool,
}

impl<'a> Replayer<'a> {
    pub(crate) fn new(set: &'a PolicySet, directory: &'a Directory) -> Self {
        Self {
            set,
            directory,
            has_users: directory.size().1 > 0,
            positions: set
                .policies()
                .iter()
                .enumerate()
                .map(|(number, policy)| (Id::new(&policy.id), number))
                .collect(),
            solver: None,
            tally: Tally::new(set),
            missing_inputs: MissingInputs::default(),
            unlisted: Default::default(),
            lists_policies: false,
        }
    }

    pub(crate) fn add(
        &mut self,
        record: Result<LoggedSignIn, Skip>,
    ) -> Result<(), UnreadableRecord> {
        match record.and_then(|record| {
            self.replay(record)
                .map_err(|error| Skip::Unreadable(error.to_string()))
        }) {
            Ok(()) => self.tally.replayed += 1,
            Err(Skip::NotJudged(reason)) => {
                self.tally.skipped += 1;
                *self.tally.skipped_because.entry(reason).or_default() += 1;
            }
            Err(Skip::Unreadable(cause)) => {
                self.tally.unreadable += 1;
                return Err(UnreadableRecord(cause));
            }
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Tally {
        let Self {
            mut tally,
            missing_inputs,
            unlisted,
            lists_policies,
            ..
        } = self;
        for ((shift, who), sign_ins) in unlisted {
            if lists_policies {
                tally.unknown += sign_ins;
            } else {
                tally.count(shift, &who, sign_ins);
            }
        }
        Tally {
            advice: missing_inputs.advice(),
            ..tally
        }
    }

    /// Says what the set makes of one sign-in, and why.
    pub(crate) fn explain(
        &mut self,
        mut record: LoggedSignIn,
    ) -> Result<Explained, api::RequestError> {
        self.resolve(&mut record, |this, record, sign_in| {
            let assessment = this.assess(record, sign_in, true);
            Explained::new(this.set, record, sign_in, &assessment)
        })
    }

    fn replay(&mut self, mut record: LoggedSignIn) -> Result<(), api::RequestError> {
        self.resolve(&mut record, Self::count)?;
        self.tally.ambiguous_dates += u64::from(record.ambiguous_date.is_some());
        self.tally.first_ambiguous_date = self
            .tally
            .first_ambiguous_date
            .take()
            .or(record.ambiguous_date);
        Ok(())
    }

    /// Adds what the directory knows to the record's sign-in, and gives both to `work`.
    fn resolve<T>(
        &mut self,
        record: &mut LoggedSignIn,
        work: impl FnOnce(&mut Self, &LoggedSignIn, &SignIn<'_>) -> T,
    ) -> Result<T, api::RequestError> {
        let mut request = std::mem::take(&mut record.request);
        // The server looked memberships up by an id that is now masked.
        if let Some(user) = request.user.as_mut()
            && self.has_users
            && record.lacks.contains(Fact::Id)
        {
            user.groups_unknown = true;
            user.roles_unknown = true;
            record
                .lacks
                .extend([Fact::Groups, Fact::Roles, Fact::IsGuest]);
            if self.directory.has_risks() {
                record.lacks.insert(Fact::UserRisk);
            }
        }
        let time = SystemTime::UNIX_EPOCH
            + Duration::from_secs(record.time.unwrap_or_default().max(0).unsigned_abs());
        let logged = SignIn::new(&request, time)?;
        request.resolved(&[self.directory], time, |resolved, records| {
            let mut sign_in = resolved.clone();
            record.lacks = self.reconcile(record, &logged, &mut sign_in, records);
            if let Some(user) = records.user.as_ref().filter(|user| user.id == record.who) {
                user.name().clone_into(&mut record.who);
            }
            work(self, record, &sign_in)
        })
    }

    /// What the record still lacks once the directory has had its say. The directory is today's, so
    /// what the log says of the day comes first.
    fn reconcile<'s>(
        &self,
        record: &LoggedSignIn,
        logged: &SignIn<'s>,
        sign_in: &mut SignIn<'s>,
        records: &Records,
    ) -> Flags<Fact> {
        let mut lacks = record.lacks;
        if let (true, Some(device), Some(then)) =
            (record.is_from_entra, &mut sign_in.device, &logged.device)
        {
            if records.device.is_none() {
                device.leave_the_rest_unknown();
                device.unknown.extend([Attribute::IsCompliant]);
            }
            device.trust_type = then.trust_type.or(device.trust_type);
            if !lacks.contains(Fact::Compliance) {
                device.is_compliant = then.is_compliant;
                device.unknown.remove(Attribute::IsCompliant);
            }
            if device.knows(Attribute::IsCompliant) {
                lacks.remove(Fact::Compliance);
            }
            device.is_disabled = false;
        }
        if let (true, Subject::User(user), Subject::User(then)) =
            (record.is_from_entra, &mut sign_in.subject, &logged.subject)
        {
            // A directory that gave the groups has also said whether this is a guest.
            let recorded = records
                .user
                .as_ref()
                .and_then(|user| user.kind.or(user.groups.as_ref().map(|_| UserKind::Member)));
            match recorded {
                Some(kind)
                    if lacks.contains(Fact::IsGuest)
                        || (lacks.contains(Fact::GuestKind)
                            && matches!(kind, UserKind::Guest(_))) =>
                {
                    user.kind = kind;
                    lacks = lacks.without(Flags::from_iter([Fact::IsGuest, Fact::GuestKind]));
                }
                _ => user.kind = then.kind,
            }
            if self.directory.has_risks() && !lacks.contains(Fact::Id) {
                lacks.remove(Fact::UserRisk);
            }
        }
        // The log does not name a user action, but a policy for one shows it by applying.
        let is_for_action = |result: &LoggedResult| {
            let policy = self
                .positions
                .get(&Id::new(&result.policy_id))
                .map(|number| &self.set.policies()[*number]);
            matches!(result.result, PolicyResult::Success | PolicyResult::Failure)
                && policy.is_some_and(|policy| {
                    !policy.conditions.targets.include.user_actions.is_empty()
                })
        };
        if record.results.iter().flatten().any(is_for_action) {
            lacks.insert(Fact::UserAction);
        }
        lacks
    }

    /// Unless `is_thorough`, the solver is asked only where that could show a change.
    fn assess(
        &mut self,
        record: &LoggedSignIn,
        sign_in: &SignIn<'_>,
        is_thorough: bool,
    ) -> Assessment {
        let set = self.set;
        let judge = Judge {
            set,
            sign_in,
            lacks: record.lacks,
            compliance: record.compliance,
            client_id: record.client_id.as_ref(),
        };
        let judgements: Vec<Judgement> = (0..)
            .zip(set.checks(sign_in))
            .map(|(number, check)| judge.policy(number, check))
            .collect();
        let mut found = Assessment::of(set, judgements);

        let is_whole = record.lacks.is_empty() && !found.turns_on_doubt;
        let could_be_unchanged = (found.at_least..=found.at_most).contains(&record.outcome);
        if is_whole {
            let decision = set.evaluate(sign_in);
            found.at_least = decision.outcome();
            found.at_most = decision.outcome();
            found.is_locked_out = decision.is_locked_out();
        } else if found.at_least != found.at_most
            && (could_be_unchanged || is_thorough)
            && let Some((least, most)) = self.exact_range(record, sign_in, found.wanted)
            && least <= found.at_most
            && most >= found.at_least
        {
            found.at_least = least.max(found.at_least);
            found.at_most = most.min(found.at_most);
            found.is_locked_out |= found.at_least == Outcome::Block;
        }
        found
    }

    fn count(&mut self, record: &LoggedSignIn, sign_in: &SignIn<'_>) {
        let found = self.assess(record, sign_in, false);
        self.count_by_policy(&found.judgements);
        match shift(record, &found) {
            Some(shift) => {
                self.tally.may_be_blocked +=
                    u64::from(shift != Shift::LetIn && found.at_most > found.at_least);
                if record.results.as_ref().is_some_and(Vec::is_empty) {
                    *self
                        .unlisted
                        .entry((shift, record.who.clone()))
                        .or_default() += 1;
                } else {
                    self.tally.count(shift, &record.who, 1);
                }
            }
            None if record.may_have_been_blocked => {
                self.tally.unknown += 1;
                *self.tally.lacking.entry("error code").or_default() += 1;
            }
            None if found.at_least == record.outcome && found.at_most == record.outcome => {
                self.tally.unchanged += 1
            }
            None => {
                self.tally.unknown += 1;
                self.missing_inputs.add(found.wanted, found.turns_on_doubt);
            }
        }
        if let Some(results) = &record.results {
            self.lists_policies |= !results.is_empty();
            self.tally.compare(
                self.set,
                &record.id,
                results,
                &self.positions,
                &found.judgements,
            );
        }
    }

    fn count_by_policy(&mut self, judgements: &[Judgement]) {
        let mut lacking = Flags::<Fact>::default();
        for ((policy, judgement), tally) in self
            .set
            .policies()
            .iter()
            .zip(judgements)
            .zip(&mut self.tally.policies)
        {
            if policy.state == State::Disabled || judgement.applies == Some(false) {
                continue;
            }
            tally.applies += u64::from(judgement.applies.is_some());
            tally.unknown += u64::from(judgement.applies.is_none());
            tally.denies += u64::from(judgement.certainly() != Outcome::Grant);
            lacking = lacking.union(judgement.wants);
        }
        for words in BTreeSet::from_iter(lacking.iter().map(Fact::words)) {
            *self.tally.lacking.entry(words).or_default() += 1;
        }
    }

    fn exact_range(
        &mut self,
        record: &LoggedSignIn,
        sign_in: &SignIn<'_>,
        wanted: Flags<Fact>,
    ) -> Option<(Outcome, Outcome)> {
        // The model assumes these as the engine does, and cannot leave them open.
        let assumed = Flags::from_iter([
            Fact::NamedLocations,
            Fact::AppAttributes,
            Fact::AgentResource,
            Fact::Audiences,
        ]);
        if !record.is_from_entra
            || record.compliance != Exemption::None
            || !wanted.intersection(assumed).is_empty()
        {
            return None;
        }
        self.solver
            .get_or_insert_with(|| Solver::new(self.set))
            .range(sign_in, record.lacks.union(wanted))
    }
}

/// How the sign-in changes for certain, if it does.
fn shift(record: &LoggedSignIn, found: &Assessment) -> Option<Shift> {
    if found.at_most < record.outcome {
        // Our own log holds what a caller claimed, which a masked client or flow may have kept from counting.
        let hides_the_client =
            record.lacks.contains(Fact::ClientApp) || record.lacks.contains(Fact::Flow);
        let may_have_been_unmet =
            !record.is_from_entra && hides_the_client && record.outcome == Outcome::Challenge;
        return (!may_have_been_unmet).then_some(Shift::LetIn);
    }
    if found.at_least <= record.outcome || record.may_have_been_blocked {
        return None;
    }
    Some(match found.at_least {
        Outcome::Block => Shift::Blocked,
        _ if found.is_locked_out => Shift::LockedOut,
        _ => Shift::Challenged,
    })
}

#[derive(Debug, thiserror::Error)]
#[error("{}", crate::text::printable(.0))]
pub(crate) struct UnreadableRecord(String);
