//! Finds the real users and devices that take part in a sign-in which meets a goal.
//!
//! Records that no policy can tell apart form a *cohort*. A search is made for one cohort. The solver
//! then says which of its traits mattered, and the result stands for every cohort that shares those.
//! So a few searches settle a large directory.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::cohorts::Cohorts;
use super::space::Atom;
use super::{Field, Lit, NoProof, Space};
use crate::directory::Directory;
use crate::model::{DeviceRecord, UserRecord};

const MAX_LISTED_LITERALS: usize = 200_000;

/// Records, in the order of their ids.
#[derive(Default, Clone)]
pub(crate) struct Participants {
    pub users: Vec<Arc<UserRecord>>,
    pub devices: Vec<DeviceRecord>,
    /// How many of the users, and of the devices, lack a fact that some policy reads.
    pub uncertain: [usize; 2],
}

/// Some of a side's inputs by position, each with a value.
type Signature = Vec<(usize, bool)>;

/// A user, and the literals that describe them.
type Example = (Arc<UserRecord>, Vec<Lit>);

/// A bit for each cohort.
#[derive(Clone, PartialEq)]
struct CohortSet(Vec<u64>);

impl CohortSet {
    fn of(members: impl Iterator<Item = usize>, count: usize) -> Self {
        let mut words = vec![0; count.div_ceil(64)];
        for member in members {
            words[member / 64] |= 1 << (member % 64);
        }
        Self(words)
    }

    fn first(&self) -> Option<usize> {
        let word = self.0.iter().position(|word| *word != 0)?;
        Some(word * 64 + self.0[word].trailing_zeros() as usize)
    }

    fn contains(&self, cohort: usize) -> bool {
        self.0[cohort / 64] >> (cohort % 64) & 1 == 1
    }

    fn combine(&mut self, other: &Self, operation: impl Fn(u64, u64) -> u64) {
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            *word = operation(*word, *other);
        }
    }
}

/// The users or the devices. A side of which the directory has no record is left to the solver.
struct Side {
    inputs: Vec<(Lit, u64)>,
    everyone: CohortSet,
    /// For each input, the cohorts in which it holds.
    holders: Vec<Vec<usize>>,
    /// Each cohort's open parts.
    open: Vec<u64>,
    /// By input and value: the cohorts that may have that value.
    columns: HashMap<(usize, bool), CohortSet>,
}

impl Side {
    fn new<T>(cohorts: &Cohorts<T>) -> Self {
        let (count, mut holders) = (cohorts.all.len(), vec![Vec::new(); cohorts.inputs.len()]);
        for (number, cohort) in cohorts.all.iter().enumerate() {
            for position in cohort.traits.held.iter() {
                holders[*position].push(number);
            }
        }
        let open = cohorts
            .all
            .iter()
            .map(|cohort| cohort.traits.open)
            .collect();
        Self {
            inputs: cohorts.inputs.clone(),
            everyone: CohortSet::of(0..count, count),
            holders,
            open,
            columns: HashMap::new(),
        }
    }

    fn may_have(&mut self, position: usize, value: bool) -> &CohortSet {
        self.columns.entry((position, value)).or_insert_with(|| {
            let (count, part) = (self.open.len(), self.inputs[position].1);
            let mut column = CohortSet::of(self.holders[position].iter().copied(), count);
            if value {
                let unknown = (0..count).filter(|cohort| self.open[*cohort] & part != 0);
                column.combine(&CohortSet::of(unknown, count), |held, open| held | open);
            } else {
                column.combine(&self.everyone, |held, all| all & !held);
            }
            column
        })
    }

    fn may_match(&mut self, pattern: &[(usize, bool)]) -> CohortSet {
        let mut matching = self.everyone.clone();
        for (position, value) in pattern.iter() {
            matching.combine(self.may_have(*position, *value), |a, b| a & b);
        }
        matching
    }

    fn must_match(&mut self, pattern: &[(usize, bool)]) -> CohortSet {
        let mut matching = self.everyone.clone();
        for (position, value) in pattern.iter() {
            matching.combine(self.may_have(*position, !value), |a, b| a & !b);
        }
        matching
    }

    /// What is settled of one cohort.
    fn pattern_of(&self, cohort: usize) -> Signature {
        let settled = self
            .inputs
            .iter()
            .enumerate()
            .filter_map(|(position, (_, part))| {
                let holds = self.holders[position].binary_search(&cohort).is_ok();
                (holds || self.open[cohort] & part == 0).then_some((position, holds))
            });
        settled.collect()
    }

    /// The false ones come first, so that the solver blames "is not Bob" before "is Ada".
    fn literals(&self, pattern: &[(usize, bool)]) -> Vec<Lit> {
        let of_value = |wanted: bool| pattern.iter().filter(move |(_, value)| *value == wanted);
        of_value(false)
            .chain(of_value(true))
            .map(|(position, value)| self.inputs[*position].0 ^ !value)
            .collect()
    }

    /// Given a pattern that no cohort has, finds a short part of it that none has either.
    fn shorten(&mut self, pattern: &[(usize, bool)]) -> Signature {
        // First keep only the values that rule out a cohort which those before them have not.
        let mut remaining = self.everyone.clone();
        let mut shorter = Signature::new();
        for &(position, value) in pattern {
            let before = remaining.clone();
            remaining.combine(self.may_have(position, value), |a, b| a & b);
            if remaining != before {
                shorter.push((position, value));
            }
        }
        for position in (0..shorter.len()).rev() {
            let dropped = shorter.remove(position);
            if self.may_match(&shorter).first().is_some() {
                shorter.insert(position, dropped);
            }
        }
        shorter
    }

    /// "It is one of these cohorts", or `None` if that formula would be too large.
    fn is_any_cohort(&self, space: &mut Space) -> Option<Lit> {
        if self.open.len() * self.inputs.len() > MAX_LISTED_LITERALS {
            return None;
        }
        let mut each = Vec::new();
        for cohort in 0..self.open.len() {
            each.push(space.all(self.literals(&self.pattern_of(cohort))));
        }
        Some(space.any(each))
    }
}

pub(crate) struct PeopleSearch {
    users: Cohorts<Arc<UserRecord>>,
    devices: Cohorts<DeviceRecord>,
    sides: [Side; 2],
    /// What holds of every sign-in in this directory, as far as it has been needed.
    world: Vec<Lit>,
}

/// For each side, the cohorts that take part.
#[derive(Clone)]
pub(crate) struct ChosenCohorts([CohortSet; 2]);

impl ChosenCohorts {
    pub(crate) fn add(&mut self, other: &Self) {
        for (side, other) in self.0.iter_mut().zip(&other.0) {
            side.combine(other, |a, b| a | b);
        }
    }
}

impl PeopleSearch {
    /// Make it after every goal, since it knows only the inputs that the space has by now.
    pub(crate) fn new(space: &mut Space, directory: &Directory, time: i64) -> Self {
        Self::of(
            space.as_read(),
            Cohorts::of_users(space, directory),
            Cohorts::of_devices(space, directory, time),
        )
    }

    /// The same, with any device at all.
    pub(crate) fn of_users(space: &mut Space, directory: &Directory) -> Self {
        Self::of(
            space.as_read(),
            Cohorts::of_users(space, directory),
            Cohorts::new(),
        )
    }

    fn of(as_read: Lit, users: Cohorts<Arc<UserRecord>>, devices: Cohorts<DeviceRecord>) -> Self {
        Self {
            sides: [Side::new(&users), Side::new(&devices)],
            users,
            devices,
            world: vec![as_read],
        }
    }

    pub(crate) fn nobody(&self) -> ChosenCohorts {
        ChosenCohorts(
            self.sides
                .each_ref()
                .map(|side| CohortSet(vec![0; side.everyone.0.len()])),
        )
    }

    /// Each user is tried on each device of the directory and on an unregistered one, with all else free.
    pub(crate) fn take(&mut self, space: &mut Space, goal: Lit) -> Result<ChosenCohorts, NoProof> {
        let mut chosen = self.nobody();
        for side in 0..2 {
            let mut pending = self.sides[side].everyone.clone();
            loop {
                pending.combine(&chosen.0[side], |pending, found| pending & !found);
                let Some(cohort) = pending.first() else { break };
                let mut pattern = self.sides[side].pattern_of(cohort);
                match self.search(space, goal, &self.sides[side].literals(&pattern))? {
                    Some(found) => chosen.add(&found),
                    None => {
                        pattern.retain(|(position, _)| {
                            space.was_in_the_way(self.sides[side].inputs[*position].0)
                        });
                        pending
                            .combine(&self.sides[side].must_match(&pattern), |pending, spared| {
                                pending & !spared
                            });
                    }
                }
            }
        }
        Ok(chosen)
    }

    /// A user with whole memberships for whom the goal can hold.
    pub(crate) fn example(
        &mut self,
        space: &mut Space,
        goal: Lit,
    ) -> Result<Option<Example>, NoProof> {
        let side = &mut self.sides[0];
        let mut pending = CohortSet::of(
            (0..side.open.len()).filter(|cohort| side.open[*cohort] == 0),
            side.open.len(),
        );
        while let Some(cohort) = pending.first() {
            let mut pattern = side.pattern_of(cohort);
            let literals = side.literals(&pattern);
            if space.is_possible(&[&[goal], &self.world[..], &literals].concat())? {
                let first = self.users.all[cohort]
                    .members
                    .iter()
                    .min_by_key(|user| &user.id);
                return Ok(first.map(|user| (Arc::clone(user), literals)));
            }
            pattern.retain(|(position, _)| space.was_in_the_way(side.inputs[*position].0));
            pending.combine(&side.must_match(&pattern), |pending, ruled_out| {
                pending & !ruled_out
            });
        }
        Ok(None)
    }

    /// Finds a sign-in with these literals and real parties, and gives all who could stand in their places.
    fn search(
        &mut self,
        space: &mut Space,
        goal: Lit,
        pinned: &[Lit],
    ) -> Result<Option<ChosenCohorts>, NoProof> {
        loop {
            let Some(patterns) = self.reasons(space, goal, pinned)? else {
                return Ok(None);
            };
            let found =
                ChosenCohorts([0, 1].map(|side| self.sides[side].may_match(&patterns[side])));
            let is_unreal = |side: &usize| {
                !self.sides[*side].inputs.is_empty() && found.0[*side].first().is_none()
            };
            let Some(side) = (0..2).find(is_unreal) else {
                return Ok(Some(found));
            };
            // The solver made up a user or a device. Few cohorts can be listed; of many, it learns one lack at a time.
            match self.sides[side]
                .is_any_cohort(space)
                .filter(|listed| !self.world.contains(listed))
            {
                Some(listed) => self.world.push(listed),
                None => {
                    let pattern = self.sides[side].shorten(&patterns[side]);
                    self.world
                        .push(!space.all(self.sides[side].literals(&pattern)));
                }
            }
        }
    }

    /// For a sign-in that meets the goal: the traits of its user and of its device that make it do so.
    fn reasons(
        &self,
        space: &mut Space,
        goal: Lit,
        pinned: &[Lit],
    ) -> Result<Option<[Signature; 2]>, NoProof> {
        let Some(values) = space.values_for(&[&[goal], &self.world[..], pinned].concat())? else {
            return Ok(None);
        };
        let mut patterns = self.sides.each_ref().map(|side| {
            Signature::from_iter(
                side.inputs
                    .iter()
                    .enumerate()
                    .map(|(position, (input, _))| (position, values.holds(*input))),
            )
        });
        let recorded: HashSet<Lit> = self
            .sides
            .iter()
            .flat_map(|side| &side.inputs)
            .map(|(input, _)| *input)
            .collect();
        // A device's profile is pinned through a gate, which this input then follows.
        let follows = |atom: &Atom| {
            matches!(atom, Atom::Is(Field::UnusualProfile, _)) && !self.sides[1].inputs.is_empty()
        };
        let circumstances = space
            .atoms
            .iter()
            .filter(|(input, atom)| !recorded.contains(*input) && !follows(atom));
        let mut denial: Vec<Lit> = circumstances
            .map(|(input, _)| *input ^ !values.holds(*input))
            .chain([!goal])
            .collect();
        denial.extend(
            self.sides
                .iter()
                .zip(&patterns)
                .flat_map(|(side, pattern)| side.literals(pattern)),
        );
        if space.circuit.solve(&denial)?.is_none() {
            for (side, pattern) in self.sides.iter().zip(&mut patterns) {
                pattern.retain(|(position, _)| space.was_in_the_way(side.inputs[*position].0));
            }
        }
        Ok(Some(patterns))
    }

    pub(crate) fn participants(
        &self,
        ChosenCohorts([users, devices]): &ChosenCohorts,
    ) -> Participants {
        let (users, uncertain_users) = members(&self.users, users, |user| &user.id);
        let (devices, uncertain_devices) = members(&self.devices, devices, DeviceRecord::device_id);
        Participants {
            users,
            devices,
            uncertain: [uncertain_users, uncertain_devices],
        }
    }
}

/// The members of the chosen cohorts, and how many of them have a record that is not whole.
fn members<T: Clone>(
    cohorts: &Cohorts<T>,
    chosen: &CohortSet,
    id: impl Fn(&T) -> &str,
) -> (Vec<T>, usize) {
    let mut found = Vec::new();
    for (_, cohort) in cohorts
        .all
        .iter()
        .enumerate()
        .filter(|(number, _)| chosen.contains(*number))
    {
        let is_uncertain = cohort.traits.open & cohorts.expected != 0;
        found.extend(
            cohort
                .members
                .iter()
                .map(|member| (id(member), is_uncertain, member)),
        );
    }
    found.sort_unstable_by_key(|(id, ..)| *id);
    found.dedup_by_key(|(id, ..)| *id);
    let uncertain = found
        .iter()
        .filter(|(_, is_uncertain, _)| *is_uncertain)
        .count();
    (
        found
            .into_iter()
            .map(|(.., member)| member.clone())
            .collect(),
        uncertain,
    )
}
