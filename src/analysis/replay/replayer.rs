//! Replays one record after another.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, SystemTime};

use super::advice::Wishes;
use super::exact::Solver;
use super::judge::{Judge, Judgement};
use super::tally::{Shifted, Tally};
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
    wishes: Wishes,
    /// Newly blocked, challenged and let in, for records that list no policy. If others do list some,
    /// these were steps that precede every policy.
    unlisted: [Shifted; 3],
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
            wishes: Wishes::default(),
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
            wishes,
            unlisted,
            lists_policies,
            ..
        } = self;
        for (affected, more) in [
            &mut tally.newly_blocked,
            &mut tally.newly_challenged,
            &mut tally.newly_let_in,
        ]
        .into_iter()
        .zip(unlisted)
        {
            if lists_policies {
                tally.unknown += more.sign_ins;
            } else {
                affected.sign_ins += more.sign_ins;
                more.who
                    .into_iter()
                    .for_each(|(who, count)| *affected.who.entry(who).or_default() += count);
            }
        }
        Tally {
            advice: wishes.advice(),
            ..tally
        }
    }

    fn replay(&mut self, mut record: LoggedSignIn) -> Result<(), api::RequestError> {
        let mut request = std::mem::take(&mut record.request);
        // The server looked memberships up by an id that is now masked.
        if let Some(user) = request
            .user
            .as_mut()
            .filter(|_| self.has_users && record.lacks.contains(Fact::Id))
        {
            (user.groups_unknown, user.roles_unknown) = (true, true);
            record
                .lacks
                .extend([Fact::Groups, Fact::Roles, Fact::IsGuest]);
            record
                .lacks
                .extend(self.directory.has_risks().then_some(Fact::UserRisk));
        }
        let time = SystemTime::UNIX_EPOCH
            + Duration::from_secs(record.time.unwrap_or_default().max(0).unsigned_abs());
        let logged = SignIn::new(&request, time)?;
        request.resolved(&[self.directory], time, |resolved, records| {
            let mut sign_in = resolved.clone();
            record.lacks = self.reconcile(&record, &logged, &mut sign_in, records);
            if let Some(user) = records.user.as_ref().filter(|user| user.id == record.who) {
                user.name().clone_into(&mut record.who);
            }
            self.judge(&record, &sign_in);
        })?;
        self.tally.ambiguous_dates += u64::from(record.ambiguous_date.is_some());
        self.tally.first_ambiguous_date = self
            .tally
            .first_ambiguous_date
            .take()
            .or(record.ambiguous_date);
        Ok(())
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
        lacks.extend(
            record
                .results
                .iter()
                .flatten()
                .any(is_for_action)
                .then_some(Fact::UserAction),
        );
        lacks
    }

    fn judge(&mut self, record: &LoggedSignIn, sign_in: &SignIn<'_>) {
        let (set, lacks) = (self.set, record.lacks);
        let judge = Judge {
            set,
            sign_in,
            lacks,
            compliance: record.compliance,
        };
        let judgements: Vec<Judgement> = (0..)
            .zip(set.checks(sign_in))
            .map(|(number, check)| judge.policy(number, check))
            .collect();
        let in_play =
            || {
                set.policies().iter().zip(&judgements).enumerate().filter(
                    |(_, (policy, judgement))| {
                        policy.state != State::Disabled && judgement.applies != Some(false)
                    },
                )
            };
        let (mut at_least, mut at_most, mut lacking) =
            (Outcome::Grant, Outcome::Grant, Flags::<Fact>::default());
        for (number, (policy, judgement)) in in_play() {
            let certainly = if judgement.applies.is_some() {
                judgement.at_least
            } else {
                Outcome::Grant
            };
            let tally = &mut self.tally.policies[number];
            tally.applies += u64::from(judgement.applies.is_some());
            tally.unknown += u64::from(judgement.applies.is_none());
            tally.denies += u64::from(certainly != Outcome::Grant);
            lacking = lacking.union(judgement.wants);
            if policy.state == State::Enabled {
                (at_least, at_most) = (at_least.max(certainly), at_most.max(judgement.at_most));
            }
        }
        BTreeSet::from_iter(lacking.iter().map(Fact::words))
            .into_iter()
            .for_each(|words| *self.tally.lacking.entry(words).or_default() += 1);

        let open = || {
            in_play()
                .map(|(_, pair)| pair)
                .filter(move |(policy, judgement)| {
                    policy.state == State::Enabled && judgement.at_most > at_least
                })
        };
        let wanted = open().fold(Flags::default(), |wanted, (_, judgement)| {
            wanted.union(judgement.wants)
        });
        let turns_on_doubt = open().any(|(policy, _)| {
            policy
                .doubts
                .iter()
                .any(|doubt| doubt.cause != Cause::EmbeddedStrength)
        });
        let mut range = (at_least, at_most);
        if lacks.is_empty() && !turns_on_doubt {
            let outcome = set.evaluate(sign_in).outcome();
            range = (outcome, outcome);
        } else if at_least != at_most && (at_least..=at_most).contains(&record.outcome) {
            let exact = self
                .exact_range(record, sign_in, wanted)
                .filter(|(least, most)| *least <= at_most && *most >= at_least);
            range = exact.map_or(range, |(least, most)| {
                (least.max(at_least), most.min(at_most))
            });
        }
        if self.count(record, range) {
            self.wishes.add(wanted, turns_on_doubt);
        }
        if let Some(results) = &record.results {
            self.lists_policies |= !results.is_empty();
            self.tally
                .compare(set, &record.id, results, &self.positions, &judgements);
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

    /// Says whether the record is unknown.
    fn count(&mut self, record: &LoggedSignIn, (at_least, at_most): (Outcome, Outcome)) -> bool {
        let change = match at_least {
            Outcome::Block if at_least > record.outcome => 0,
            _ if at_least > record.outcome => 1,
            _ if at_most < record.outcome => 2,
            _ => {
                *(if at_least == at_most {
                    &mut self.tally.unchanged
                } else {
                    &mut self.tally.unknown
                }) += 1;
                return at_least != at_most;
            }
        };
        self.tally.may_be_blocked += u64::from(at_least > record.outcome && at_most > at_least);
        let listed = [
            &mut self.tally.newly_blocked,
            &mut self.tally.newly_challenged,
            &mut self.tally.newly_let_in,
        ];
        let affected = if record.results.as_ref().is_some_and(Vec::is_empty) {
            &mut self.unlisted[change]
        } else {
            &mut *listed[change]
        };
        affected.sign_ins += 1;
        *affected.who.entry(record.who.clone()).or_default() += 1;
        false
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{}", crate::text::printable(.0))]
pub(crate) struct UnreadableRecord(String);
