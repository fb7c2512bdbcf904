//! The compiled set, and the search for the policies that apply.

use smallvec::SmallVec;

use super::closed::ClosedTables;
use super::demands::{Clause, Demands};
use super::locations::LocationIndex;
use super::lookup::{Lookup, Matches};
use super::policy_bits::{HEAD_WORDS, ones};
use super::subjects::SubjectIndex;
use super::targets::TargetIndex;
use crate::model::Window;
use crate::model::{
    Condition, Conditions, Device, Fact, Flags, Mode, Policy, SignIn, Subject, Tenant, User,
    Vocabulary,
};
use crate::text::is_guid;

/// An immutable, compiled set of policies. It is `Send` and `Sync`.
#[derive(Debug)]
pub struct PolicySet {
    pub(crate) tenant: Tenant,
    /// The tenant's policy in each slot.
    pub(super) slots: Vec<usize>,
    pub(super) closed: Vec<ClosedTables>,
    subjects: SubjectIndex,
    targets: TargetIndex,
    pub(super) locations: LocationIndex,
    pub(super) demands: Demands,
    pub(crate) listed_guids: ListedGuids,
    /// The distinct time windows of the enabled policies.
    pub(crate) windows: Vec<Window>,
}

/// The kinds of membership of which an enabled policy lists a GUID.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ListedGuids {
    pub has_groups: bool,
    pub has_roles: bool,
}

impl ListedGuids {
    fn of(tenant: &Tenant) -> Self {
        let mut listed = Self::default();
        for policy in tenant.enabled_policies() {
            for (_, side) in policy.conditions.subjects.both() {
                listed.has_groups |= side.groups.iter().any(|id| is_guid(id.as_str()));
                listed.has_roles |= side.roles.iter().any(|id| is_guid(id.as_str()));
            }
        }
        listed
    }
}

fn distinct_windows(tenant: &Tenant) -> Vec<Window> {
    let mut windows = Vec::new();
    for policy in tenant.enabled_policies() {
        for (_, side) in policy
            .conditions
            .times
            .iter()
            .flat_map(|times| times.both())
        {
            for window in &side.windows {
                if !windows.contains(window) {
                    windows.push(window.clone());
                }
            }
        }
    }
    windows
}

/// The policies of one word that meet some conditions.
#[derive(Default)]
struct Meeting {
    slots: u64,
    /// Those of them that meet the conditions only because a fact is unknown.
    by_assumption: u64,
}

/// A policy that applies, by its position in the tenant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Applied {
    pub policy: usize,
    /// It applies whatever the missing facts are.
    pub certainly: bool,
}

pub(super) type AppliedList = SmallVec<[Applied; 16]>;

/// One sign-in, looked up in every index.
#[derive(Default)]
pub(super) struct Lookups<'s> {
    pub subject: Lookup<'s>,
    pub agent_context: Option<Box<Lookup<'s>>>,
    target: Lookup<'s>,
    other_targets: Vec<Lookup<'s>>,
    pub location: Lookup<'s>,
}

impl PolicySet {
    pub(crate) fn compile(tenant: Tenant) -> Self {
        // Policies for one app, then for one group, share words, so that a request visits few.
        let mut slots: Vec<usize> = (0..tenant.policies.len()).collect();
        slots.sort_by_key(|policy| {
            let Conditions {
                targets, subjects, ..
            } = &tenant.policies[*policy].conditions;
            (
                targets.include.apps.ids.first(),
                subjects.include.groups.first(),
                subjects.include.users.ids.first(),
            )
        });
        let mut closed = vec![ClosedTables::default(); slots.len().div_ceil(64)];
        let (mut subjects, mut targets) = (SubjectIndex::default(), TargetIndex::default());
        let mut locations = LocationIndex::new(&tenant);
        for (slot, policy) in slots
            .iter()
            .map(|policy| &tenant.policies[*policy])
            .enumerate()
        {
            closed[slot / 64].add(slot, policy);
            subjects.add(slot, &policy.conditions);
            targets.add(slot, &policy.conditions, &tenant);
            locations.add(slot, policy.conditions.locations.as_ref());
        }
        Self {
            listed_guids: ListedGuids::of(&tenant),
            windows: distinct_windows(&tenant),
            demands: Demands::new(&tenant.policies),
            tenant,
            slots,
            closed,
            subjects,
            targets,
            locations,
        }
    }

    /// A hash of the set's content. Equal sets have equal revisions, however they were saved.
    pub fn revision(&self) -> &str {
        &self.tenant.revision
    }

    pub(crate) fn policies(&self) -> &[Policy] {
        &self.tenant.policies
    }

    /// What the policy at this position in the tenant asks for, unless it blocks.
    pub(crate) fn clauses(&self, number: usize) -> impl Iterator<Item = &Clause> {
        self.demands.of_policy[number]
            .clauses
            .iter()
            .map(|clause| &self.demands.clauses[*clause])
    }

    /// Looks the sign-in up in every index. The result is filled in place, since it is too large to move on every decision.
    pub(super) fn look_up<'s>(&'s self, sign_in: &SignIn<'_>, lookups: &mut Lookups<'s>) {
        self.subjects
            .look_up(&sign_in.subject, &mut lookups.subject);
        if let Subject::User(User {
            agent: Some(agent), ..
        }) = &sign_in.subject
        {
            lookups.agent_context = Some(Box::new(self.subjects.look_up_context(agent)));
        }
        lookups.other_targets = self.targets.look_up(&sign_in.target, &mut lookups.target);
        self.locations.look_up(sign_in, &mut lookups.location);
    }

    /// Adds the policies that apply, in the tenant's order, and gives the unknown facts that made some of them apply.
    pub(super) fn find_applied(
        &self,
        sign_in: &SignIn<'_>,
        applied: &mut AppliedList,
    ) -> Flags<Fact> {
        let mut lookups = Lookups::default();
        self.look_up(sign_in, &mut lookups);

        let mut assumed = Flags::default();
        let word_count = self.closed.len();
        for word in 0..word_count.min(HEAD_WORDS) {
            assumed = assumed.union(self.add_applied(sign_in, &lookups, word, applied));
        }
        if word_count > HEAD_WORDS {
            // A page is 64 words, so one `u64` says which words of a page are worth trying.
            for page in 0..word_count.div_ceil(64) {
                for word_in_page in ones(lookups.words_worth_trying(page)) {
                    assumed = assumed.union(self.add_applied(
                        sign_in,
                        &lookups,
                        page * 64 + word_in_page,
                        applied,
                    ));
                }
            }
        }
        applied.sort_unstable();
        assumed
    }

    /// Adds the policies of one word that apply, and gives the unknown facts that made some of them apply.
    #[inline]
    fn add_applied(
        &self,
        sign_in: &SignIn<'_>,
        lookups: &Lookups<'_>,
        word: usize,
        applied: &mut AppliedList,
    ) -> Flags<Fact> {
        let indexed = self.meeting_indexed_conditions(sign_in, lookups, word);
        let applying = self.meeting_device_and_time(sign_in, word, indexed.slots);

        let mut assumed = Flags::default();
        let assumed_in_indexes = indexed.by_assumption & applying.slots;
        if assumed_in_indexes != 0 {
            assumed = lookups.assumptions(word, assumed_in_indexes);
        }
        if applying.by_assumption != 0 {
            assumed.insert(Fact::DeviceAttributes);
        }

        // A policy whose export is not whole may apply only because the worst was assumed of it.
        let uncertain = assumed_in_indexes | applying.by_assumption | self.closed[word].incomplete;
        for bit in ones(applying.slots) {
            applied.push(Applied {
                policy: self.slots[word * 64 + bit],
                certainly: uncertain & (1 << bit) == 0,
            });
        }
        assumed
    }

    /// Tries every condition but those on the device and the time.
    fn meeting_indexed_conditions(
        &self,
        sign_in: &SignIn<'_>,
        lookups: &Lookups<'_>,
        word: usize,
    ) -> Meeting {
        let tables = &self.closed[word];
        let target = lookups.target_matches(word);
        if target.met == 0 {
            return Meeting::default();
        }
        let mut meeting = Meeting {
            slots: tables.switched_on & target.met,
            by_assumption: target.assumed,
        };
        for condition in Condition::ALL {
            meeting.slots &= tables.met(*condition, sign_in);
        }
        for lookup in lookups.required() {
            if meeting.slots == 0 {
                break;
            }
            let matches = lookup.matches(word);
            meeting.slots &= matches.met;
            meeting.by_assumption |= matches.assumed;
        }
        meeting
    }

    /// These conditions have no index, so they are tried last, and only for the policies in `slots`.
    fn meeting_device_and_time(&self, sign_in: &SignIn<'_>, word: usize, slots: u64) -> Meeting {
        let mut meeting = Meeting {
            slots,
            by_assumption: 0,
        };
        for bit in ones(slots & self.closed[word].has_late_condition) {
            let conditions = &self.tenant.policies[self.slots[word * 64 + bit]].conditions;
            let is_met = if conditions.allows_time(sign_in.time) {
                device_condition_is_met(conditions, &sign_in.device)
            } else {
                Some(false)
            };
            match is_met {
                Some(true) => {}
                Some(false) => meeting.slots &= !(1 << bit),
                None => meeting.by_assumption |= 1 << bit,
            }
        }
        meeting
    }
}

/// Whether the device meets a policy's device condition. It is `None` if that depends on an unknown attribute.
pub(super) fn device_condition_is_met(
    conditions: &Conditions,
    device: &Option<Device<'_>>,
) -> Option<bool> {
    if let Some(registered) = device
        && conditions
            .excluded_device_states
            .iter()
            .any(|state| registered.is_in_state(state))
    {
        return Some(false);
    }
    let Some(filter) = &conditions.device_filter else {
        return Some(true);
    };
    let Some(registered) = device else {
        // On an unregistered device every attribute is null (Microsoft's page "Filter for devices").
        return Some(filter.keeps(device));
    };
    let is_matched = registered.settles(&filter.rule.expr)?;
    Some(is_matched == (filter.mode == Mode::Include))
}

impl<'s> Lookups<'s> {
    fn targets(&self) -> impl Iterator<Item = &Lookup<'s>> {
        std::iter::once(&self.target).chain(&self.other_targets)
    }

    /// The words of a page, past the first four, that have a policy for the target and one for the subject.
    fn words_worth_trying(&self, page: usize) -> u64 {
        let mut with_target = 0;
        for target in self.targets() {
            with_target |= target.candidates(page);
        }
        if with_target == 0 {
            return 0;
        }
        with_target & self.subject.candidates(page)
    }

    /// The lookups that a policy must all match, besides one of the targets.
    fn required(&self) -> impl Iterator<Item = &Lookup<'s>> {
        [&self.subject, &self.location]
            .into_iter()
            .chain(self.agent_context.as_deref())
    }

    /// A policy covers the sign-in if it covers any of its targets. That is an assumption only if it covers none for certain.
    #[inline]
    pub(super) fn target_matches(&self, word: usize) -> Matches {
        if self.other_targets.is_empty() {
            return self.target.matches(word);
        }
        let (mut any, mut certain) = (Matches::default(), 0);
        for Matches {
            met,
            assumed,
            excluded,
        } in self.targets().map(|target| target.matches(word))
        {
            any.met |= met;
            any.excluded |= excluded;
            certain |= met & !assumed;
        }
        Matches {
            assumed: any.met & !certain,
            ..any
        }
    }

    /// The unknown facts without which these policies might not apply.
    pub(super) fn assumptions(&self, word: usize, slots: u64) -> Flags<Fact> {
        let mut facts = Flags::default();
        for lookup in self.required() {
            facts = facts.union(lookup.assumptions(word, slots));
        }
        let assumed_to_cover = slots & self.target_matches(word).assumed;
        for target in self.targets() {
            facts =
                facts.union(target.assumptions(word, assumed_to_cover & target.matches(word).met));
        }
        facts
    }
}
