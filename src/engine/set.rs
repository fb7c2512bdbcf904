//! The compiled set, and the search for the policies that apply.

use smallvec::SmallVec;

use super::closed::ClosedTables;
use super::demands::{Clause, Demands};
use super::locations::LocationIndex;
use super::lookup::{Lookup, Matches};
use super::postings::{HEAD_WORDS, ones};
use super::subjects::SubjectIndex;
use super::targets::TargetIndex;
use crate::model::{
    Condition, Conditions, Device, Fact, Flags, Mode, Policy, SignIn, Subject, Tenant, User,
    Vocabulary,
};
use crate::model::{State, Window};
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
pub(super) struct Probe<'s> {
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
        let mut listed_guids = ListedGuids::default();
        let mut windows = Vec::new();
        for policy in tenant
            .policies
            .iter()
            .filter(|policy| policy.state == State::Enabled)
        {
            for (_, side) in policy.conditions.subjects.both() {
                listed_guids.has_groups |= side.groups.iter().any(|id| is_guid(id.as_str()));
                listed_guids.has_roles |= side.roles.iter().any(|id| is_guid(id.as_str()));
            }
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
        Self {
            listed_guids,
            windows,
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

    /// Fills a probe in place, since it is too large to move on every decision.
    pub(super) fn probe<'s>(&'s self, sign_in: &SignIn<'_>, probe: &mut Probe<'s>) {
        self.subjects.look_up(&sign_in.subject, &mut probe.subject);
        if let Subject::User(User {
            agent: Some(agent), ..
        }) = &sign_in.subject
        {
            probe.agent_context = Some(Box::new(self.subjects.look_up_context(agent)));
        }
        probe.other_targets = self.targets.look_up(&sign_in.target, &mut probe.target);
        self.locations.look_up(sign_in, &mut probe.location);
    }

    /// Adds the policies that apply, in the tenant's order, and gives the facts assumed for them.
    pub(super) fn find_applied(
        &self,
        sign_in: &SignIn<'_>,
        applied: &mut AppliedList,
    ) -> Flags<Fact> {
        let mut probe = Probe::default();
        self.probe(sign_in, &mut probe);
        let mut assumed = Flags::default();
        let mut visit = |word: usize| {
            let (slots, mut doubted) = self.survivors(sign_in, &probe, word);
            let (slots, undecided) = self.late_survivors(sign_in, word, slots);
            if (doubted & slots) | undecided != 0 {
                assumed = assumed.union(probe.assumptions(word, doubted & slots));
                assumed.extend((undecided != 0).then_some(Fact::DeviceAttributes));
                doubted |= undecided;
            }
            let certain = !(doubted | self.closed[word].incomplete);
            for bit in ones(slots) {
                applied.push(Applied {
                    policy: self.slots[word * 64 + bit],
                    certainly: certain >> bit & 1 == 1,
                });
            }
        };
        (0..self.closed.len().min(HEAD_WORDS)).for_each(&mut visit);
        for page in (0..self.closed.len().div_ceil(64)).filter(|_| self.closed.len() > HEAD_WORDS) {
            let targeted = probe
                .targets()
                .fold(0, |words, target| words | target.candidates(page));
            if targeted != 0 {
                ones(targeted & probe.subject.candidates(page))
                    .for_each(|word| visit(page * 64 + word));
            }
        }
        applied.sort_unstable();
        assumed
    }

    /// The slots of a word that apply, and those of them that rest on an assumption.
    fn survivors(&self, sign_in: &SignIn<'_>, probe: &Probe<'_>, word: usize) -> (u64, u64) {
        let tables = &self.closed[word];
        let target = probe.target_matches(word);
        if target.met == 0 {
            return (0, 0);
        }
        let mut slots = Condition::ALL
            .iter()
            .fold(tables.switched_on & target.met, |slots, condition| {
                slots & tables.met(*condition, sign_in)
            });
        let mut doubted = target.assumed;
        for lookup in probe.required() {
            if slots == 0 {
                break;
            }
            let verdict = lookup.matches(word);
            slots &= verdict.met;
            doubted |= verdict.assumed;
        }
        (slots, doubted)
    }

    /// Those of `slots` that meet their device and time conditions, and those that are only assumed to.
    fn late_survivors(&self, sign_in: &SignIn<'_>, word: usize, mut slots: u64) -> (u64, u64) {
        let mut undecided = 0;
        for bit in ones(slots & self.closed[word].has_late_condition) {
            let conditions = &self.tenant.policies[self.slots[word * 64 + bit]].conditions;
            match if conditions.allows_time(sign_in.time) {
                device_condition_is_met(conditions, &sign_in.device)
            } else {
                Some(false)
            } {
                Some(true) => {}
                Some(false) => slots &= !(1 << bit),
                None => undecided |= 1 << bit,
            }
        }
        (slots, undecided)
    }
}

/// `None` if it turns on an attribute that the directory does not have.
pub(super) fn device_condition_is_met(
    conditions: &Conditions,
    device: &Option<Device<'_>>,
) -> Option<bool> {
    match (device, &conditions.device_filter) {
        (Some(device), _)
            if conditions
                .excluded_device_states
                .iter()
                .any(|state| device.is_in_state(state)) =>
        {
            Some(false)
        }
        (Some(device), Some(filter)) => device
            .settles(&filter.rule.expr)
            .map(|holds| holds == (filter.mode == Mode::Include)),
        (None, Some(filter)) => Some(filter.keeps(device)),
        (_, None) => Some(true),
    }
}

impl<'s> Probe<'s> {
    fn targets(&self) -> impl Iterator<Item = &Lookup<'s>> {
        std::iter::once(&self.target).chain(&self.other_targets)
    }

    /// The conditions besides the target.
    fn required(&self) -> impl Iterator<Item = &Lookup<'s>> {
        [&self.subject, &self.location]
            .into_iter()
            .chain(self.agent_context.as_deref())
    }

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

    /// The missing facts that mattered to these slots.
    pub(super) fn assumptions(&self, word: usize, slots: u64) -> Flags<Fact> {
        let doubted_targets = slots & self.target_matches(word).assumed;
        let targets = self
            .targets()
            .map(|target| target.assumptions(word, doubted_targets & target.matches(word).met));
        self.required()
            .map(|lookup| lookup.assumptions(word, slots))
            .chain(targets)
            .fold(Flags::default(), Flags::union)
    }
}
