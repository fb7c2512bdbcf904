//! Groups a directory's users, and its devices, into cohorts that the model cannot tell apart.

use std::sync::Arc;

use hashbrown::HashMap;

use super::strings::{Slot, Strings};
use super::{Field, Lit, Space};
use crate::directory::Directory;
use crate::filter::{Attribute, Literal, Observed, Properties, Property};
use crate::model::*;

/// The values that a cohort gives to the model's inputs.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Traits {
    /// The positions of the inputs that hold.
    pub held: Vec<usize>,
    /// A bit for each part that the records do not settle. Its other inputs may hold too.
    pub open: u64,
}

pub(super) struct Cohort<T> {
    pub traits: Traits,
    pub members: Vec<T>,
}

/// All the cohorts of users, or of devices.
pub(super) struct Cohorts<T> {
    /// The literals that records decide, each with the bit of its part.
    pub inputs: Vec<(Lit, u64)>,
    pub all: Vec<Cohort<T>>,
    /// The parts that a whole record would settle, and that some formula reads.
    pub expected: u64,
}

const SETTLED: u64 = 0;
const GROUPS: u64 = 1;
const ROLES: u64 = 2;
const PLATFORM: u64 = 1;

/// The positions of one field's inputs, by value.
type Positions<'s> = HashMap<&'s str, usize>;

impl<T> Cohorts<T> {
    pub(super) fn new() -> Self {
        Self {
            inputs: Vec::new(),
            all: Vec::new(),
            expected: 0,
        }
    }

    fn add_input(&mut self, input: Lit, part: u64) -> usize {
        self.inputs.push((input, part));
        self.inputs.len() - 1
    }

    fn add_field<'s>(&mut self, space: &'s Space, field: Field, part: u64) -> Positions<'s> {
        let inputs = space.fields.get(&field).into_iter().flatten();
        inputs
            .map(|(value, input)| (value.as_str(), self.add_input(*input, part)))
            .collect()
    }

    /// Cohorts come in the order of their traits, so that the order of records never shows.
    fn gather(&mut self, records: impl Iterator<Item = (Traits, Option<T>)>) {
        let read = self.inputs.iter().fold(0, |parts, (_, part)| parts | part);
        let mut cohorts: HashMap<Traits, Vec<T>> = HashMap::new();
        for (mut traits, record) in records {
            traits.held.sort_unstable();
            traits.held.dedup();
            traits.open &= read;
            cohorts.entry(traits).or_default().extend(record);
        }
        self.all = cohorts
            .into_iter()
            .map(|(traits, members)| Cohort { traits, members })
            .collect();
        self.all.sort_unstable_by(|a, b| {
            (a.traits.open, &a.traits.held).cmp(&(b.traits.open, &b.traits.held))
        });
    }
}

impl Cohorts<Arc<UserRecord>> {
    /// A user whose kind of guest is undecided is in two cohorts. One who is disabled is in none.
    pub(super) fn of_users(space: &Space, directory: &Directory) -> Self {
        let mut cohorts = Self::new();
        if directory.size().1 == 0 {
            return cohorts;
        }
        for never_held in [space.lacks(Fact::Groups), space.lacks(Fact::Roles)] {
            cohorts.add_input(never_held, SETTLED);
        }
        let [ids, kinds, _, agents] = [
            Field::UserId,
            Field::GuestType,
            Field::Workload,
            Field::AgentUser,
        ]
        .map(|field| cohorts.add_field(space, field, SETTLED));
        let groups = cohorts.add_field(space, Field::Group, GROUPS);
        let roles = cohorts.add_field(space, Field::Role, ROLES);
        let traits_of = |user: &UserRecord, kind: Option<GuestType>| {
            let mut traits = Traits::default();
            traits.held.extend(
                ids.get(user.id.as_str())
                    .into_iter()
                    .chain(kind.and_then(|kind| kinds.get(kind.name()))),
            );
            if user.is_agent {
                traits.held.extend(agents.values());
            }
            for (recorded, positions, part) in [
                (&user.groups, &groups, GROUPS),
                (&user.roles, &roles, ROLES),
            ] {
                let listed = recorded.iter().flat_map(|recorded| &recorded.ids);
                traits
                    .held
                    .extend(listed.filter_map(|id| positions.get(id.as_str())));
                if recorded.as_ref().is_none_or(|recorded| recorded.is_partial) {
                    traits.open |= part;
                }
            }
            traits
        };
        cohorts.gather(
            directory
                .users()
                .filter(|user| !user.is_blocked())
                .flat_map(|user| {
                    let kinds = user.kind.unwrap_or_default().possibilities().into_iter();
                    kinds.map(move |kind| (traits_of(&user, kind), Some(Arc::clone(&user))))
                }),
        );
        cohorts.expected = GROUPS | ROLES;
        cohorts
    }
}

/// The inputs of one attribute that filters compare with strings.
struct Compared<'s> {
    attribute: Attribute,
    strings: &'s Strings,
    part: u64,
    /// The position of "it is set". Those of the patterns follow it.
    first: usize,
    /// Most devices share their model and the like, so each value is matched once.
    known: HashMap<String, Vec<usize>>,
}

impl Compared<'_> {
    const MAX_KNOWN: usize = 10_000;

    fn add_value(&mut self, value: &str, held: &mut Vec<usize>) {
        held.push(self.first);
        if let Some(passed) = self.known.get(value) {
            return held.extend(passed);
        }
        let (literal, before) = (Literal::new(value), held.len());
        let patterns = (self.first + 1..).zip(&self.strings.patterns);
        held.extend(
            patterns
                .filter(|(_, pattern)| pattern.passes(&literal))
                .map(|(position, _)| position),
        );
        if self.known.len() < Self::MAX_KNOWN {
            self.known.insert(value.to_owned(), held[before..].to_vec());
        }
    }
}

impl Cohorts<DeviceRecord> {
    /// One cohort, without members, stands for every unregistered device. `time` says whose compliance has expired.
    pub(super) fn of_devices(space: &Space, directory: &Directory, time: i64) -> Self {
        let mut cohorts = Self::new();
        if directory.size().0 == 0 {
            return cohorts;
        }
        let mut parts = (1..u64::BITS).map(|bit| 1 << bit);
        let registered = cohorts.add_field(space, Field::Registered, SETTLED);
        let platforms = cohorts.add_field(space, Field::Choice(Condition::Platform), PLATFORM);
        let closed = [
            Field::Compliant,
            Field::TrustType,
            Field::Ownership,
            Field::Managed,
        ]
        .map(|field| {
            let part = parts.next().unwrap_or_default();
            (cohorts.add_field(space, field, part), part)
        });
        let mut compared = Vec::new();
        for (slot, strings) in &space.strings {
            let Slot::Device(attribute) = *slot else {
                continue;
            };
            let part = parts.next().unwrap_or_default();
            let first = cohorts.add_input(strings.present, part);
            cohorts
                .inputs
                .extend(strings.patterns.iter().map(|pattern| (pattern.holds, part)));
            compared.push(Compared {
                attribute,
                strings,
                part,
                first,
                known: HashMap::new(),
            });
        }
        let mut traits_of = |device: &Device<'_>| {
            let mut traits = Traits {
                held: registered.values().copied().collect(),
                open: 0,
            };
            match device.operating_system.map(Platform::of_operating_system) {
                None | Some(Platform::Unknown) => traits.open |= PLATFORM,
                Some(platform) => traits.held.extend(platforms.get(platform.name())),
            }
            for ((positions, part), (_, attribute, value)) in
                closed.iter().zip(super::pin::closed_values(device))
            {
                if device.knows(attribute) {
                    traits
                        .held
                        .extend(value.and_then(|value| positions.get(value)));
                } else {
                    traits.open |= part;
                }
            }
            for compared in &mut compared {
                match device.observe(&Property::Device(compared.attribute)) {
                    _ if !device.knows(compared.attribute) => traits.open |= compared.part,
                    Observed::Text(text) => compared.add_value(text, &mut traits.held),
                    Observed::Set(members) => {
                        for text in members.iter() {
                            compared.add_value(text, &mut traits.held);
                        }
                    }
                    Observed::Null | Observed::Boolean(_) => {}
                }
            }
            traits
        };
        let enabled = directory.devices().filter_map(|record| {
            let traits = Some(record.view(time))
                .filter(|device| !device.is_disabled)
                .map(|device| traits_of(&device))?;
            Some((traits, Some(record)))
        });
        cohorts.gather(enabled.chain([(
            Traits {
                held: Vec::new(),
                open: PLATFORM,
            },
            None,
        )]));
        cohorts.expected = !PLATFORM;
        cohorts
    }
}
