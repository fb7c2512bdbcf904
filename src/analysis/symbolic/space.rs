//! All sign-ins of enabled users and devices. An input is made when a formula first needs it, so a
//! value that nothing mentions behaves as the plain one does.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use ipnet::IpNet;

use super::addresses::Addresses;
use super::circuit::Circuit;
use super::field::Arity;
use super::strings::{Slot, Strings};
use super::{Budget, Field, Lit, constant, times};
use crate::model::{
    Allowed, Area, ChoiceMembers, Condition, Fact, Flags, Id, Ids, Tenant, UserAction, Vocabulary,
    Window, WorkloadKind, instant,
};

pub(super) const FROM_RANGES: &str = "from an address in ";

/// What an input says of a sign-in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Atom {
    Is(Field, String),
    Lacks(Fact),
    /// Of the space's `strings` or `addresses`, with words to go after those of this field.
    Other(Field, String),
    /// The last authentication, or the last MFA, is at most this old.
    Fresh {
        of_mfa: bool,
        seconds: u32,
    },
    /// This doubt is resolved otherwise than the engine reads it.
    Doubt(String),
}

pub(crate) struct Space {
    pub(super) circuit: Circuit,
    pub(super) atoms: BTreeMap<Lit, Atom>,
    pub(super) fields: BTreeMap<Field, BTreeMap<String, Lit>>,
    pub(super) strings: BTreeMap<Slot, Strings>,
    pub(super) addresses: Addresses,
    pub(super) ages: BTreeMap<(bool, u32), Lit>,
    pub(super) doubts: BTreeMap<String, Lit>,
    /// Each window of the tenants, with when a sign-in is in it.
    pub(super) windows: Vec<(Window, Lit)>,
    taken: HashMap<Field, Lit>,
    several: HashMap<Field, Lit>,
    lacking: Vec<Lit>,
    /// The locations that a caller may assert: those that cannot be computed.
    pub(super) assertable: Ids,
    pub(super) has_action: Lit,
    pub(super) has_context: Lit,
}

impl Space {
    pub(crate) fn new(tenants: &[&Tenant], budget: Budget) -> Self {
        let mut space = Self {
            circuit: Circuit::new(budget),
            atoms: BTreeMap::new(),
            fields: BTreeMap::new(),
            strings: BTreeMap::new(),
            addresses: Addresses::default(),
            ages: BTreeMap::new(),
            doubts: BTreeMap::new(),
            windows: Vec::new(),
            taken: HashMap::new(),
            several: HashMap::new(),
            lacking: Vec::new(),
            assertable: tenants
                .iter()
                .flat_map(|tenant| assertable(tenant))
                .cloned()
                .collect(),
            has_action: constant(false),
            has_context: constant(false),
        };
        for fact in &Fact::WITHOUT_DEFAULT {
            // A caller can assert being inside such a location, but never outside it.
            let lacks = if *fact == Fact::NamedLocations {
                constant(true)
            } else {
                space.input(Atom::Lacks(*fact), [])
            };
            space.lacking.push(lacks);
        }
        space.has_action = space.any_of(Field::UserAction, UserAction::ALL);
        space.has_context = space.any_of(
            Field::AuthContext,
            (1..=99).map(|number| format!("c{number}")),
        );
        let (no_app, several) = (space.flag(Field::NoApp), space.flag(Field::SeveralTargets));
        space
            .circuit
            .require([!no_app, space.has_action, space.has_context]);
        space
            .circuit
            .require([several, !space.has_action, !space.has_context]);
        let (windows, instants) = times::distinct_instants(tenants);
        for window in windows {
            let is_plain_inside = window.contains(times::PLAIN);
            let differing = instants
                .iter()
                .filter(|time| window.contains(**time) != is_plain_inside);
            let is_inside =
                space.any_of(Field::Time, differing.map(|time| instant(*time))) ^ is_plain_inside;
            space.windows.push((window.clone(), is_inside));
        }
        space
    }

    /// Gives each further search a budget of its own.
    pub(crate) fn renew(&mut self, budget: Budget) {
        self.circuit.renew(budget);
    }

    pub(crate) fn size(&self) -> usize {
        self.circuit.size()
    }

    pub(crate) fn budget_left(&self) -> Budget {
        self.circuit.budget_left()
    }

    pub(crate) fn all(&mut self, literals: impl IntoIterator<Item = Lit>) -> Lit {
        self.circuit.all(literals)
    }

    pub(crate) fn any(&mut self, literals: impl IntoIterator<Item = Lit>) -> Lit {
        self.circuit.any(literals)
    }

    /// A new input, which can hold only where all of `needs` do.
    pub(super) fn input(&mut self, atom: Atom, needs: impl IntoIterator<Item = Lit>) -> Lit {
        let input = self.circuit.input();
        for need in needs {
            self.circuit.require([!input, need]);
        }
        self.atoms.insert(input, atom);
        input
    }

    pub(crate) fn lacks(&self, fact: Fact) -> Lit {
        self.lacking
            .get(fact.index())
            .copied()
            .unwrap_or(constant(false))
    }

    /// The request gives every fact that has no default.
    pub(crate) fn is_complete(&mut self) -> Lit {
        self.circuit.all(
            self.lacking
                .iter()
                .filter(|lacks| **lacks != constant(true))
                .map(|lacks| !*lacks),
        )
    }

    pub(crate) fn flag(&mut self, field: Field) -> Lit {
        self.is(field, "")
    }

    pub(crate) fn mentions(&self, field: Field, value: &str) -> bool {
        self.fields
            .get(&field)
            .is_some_and(|values| values.contains_key(value))
    }

    /// The field has, or its list holds, this value in its canonical spelling.
    pub(crate) fn is(&mut self, field: Field, value: &str) -> Lit {
        if let Some(known) = self.fields.get(&field).and_then(|values| values.get(value)) {
            return *known;
        }
        let needs = self.needs(field);
        let input = self.input(Atom::Is(field, value.to_owned()), needs);
        self.fields
            .entry(field)
            .or_default()
            .insert(value.to_owned(), input);
        let taken = self.has_any(field);
        match (field, field.form().0) {
            (_, Arity::One(_)) => self.circuit.require([!input, !taken]),
            (Field::AuthContext, _) => {
                let several = self.flag(Field::SeveralTargets);
                self.circuit.require([!input, !taken, several]);
            }
            (Field::Group | Field::Role, _) => {
                let ways = [self.has_several(field), self.all([input, taken])];
                let several = self.any(ways);
                self.several.insert(field, several);
            }
            (Field::Method, _) => {}
            _ => return input,
        }
        let taken = self.any([taken, input]);
        self.taken.insert(field, taken);
        input
    }

    /// For groups and roles: it has two of the values made so far.
    pub(super) fn has_several(&self, field: Field) -> Lit {
        self.several.get(&field).copied().unwrap_or(constant(false))
    }

    /// For groups, roles, methods, contexts and the fields of one value: it has one of the values made so far.
    pub(crate) fn has_any(&self, field: Field) -> Lit {
        self.taken.get(&field).copied().unwrap_or(constant(false))
    }

    /// What must hold for a request to have this field.
    fn needs(&mut self, field: Field) -> Vec<Lit> {
        use Field::*;
        match field {
            UserId | Role | Group | GuestType | AgentUser => vec![!self.flag(Workload)],
            HomeTenant => vec![!self.flag(Workload), !self.lacks(Fact::HomeTenant)],
            AgentContext => vec![self.flag(AgentUser), !self.lacks(Fact::AgentContext)],
            WorkloadKind | WorkloadId => vec![self.flag(Workload)],
            Blueprint => vec![self.flag(Workload), !self.lacks(Fact::Blueprint)],
            Choice(Condition::WorkloadRisk) => vec![self.flag(Workload), !self.is_agent()],
            Choice(Condition::AgentRisk) => {
                let kinds = [self.flag(AgentUser), self.is_agent()];
                vec![self.any(kinds)]
            }
            Choice(_) if matches!(field.form().0, Arity::One(path) if path.starts_with("user.")) => {
                vec![!self.flag(Workload)]
            }
            App => vec![!self.flag(NoApp)],
            AgentResource => vec![!self.flag(NoApp), !self.lacks(Fact::AgentResource)],
            HasSecondApp => vec![!self.flag(NoApp), self.flag(SeveralTargets)],
            SecondApp => vec![self.flag(HasSecondApp)],
            UserAction | AuthContext => {
                let ways = [self.flag(NoApp), self.flag(SeveralTargets)];
                vec![self.any(ways)]
            }
            Traffic => vec![self.flag(HasTraffic)],
            Country => vec![!self.lacks(Fact::Country)],
            GpsCountry => vec![!self.lacks(Fact::GpsCountry)],
            Compliant | Managed | TrustType | Ownership | UnusualProfile => {
                vec![self.flag(Registered)]
            }
            Workload | NoApp | SeveralTargets | HasTraffic | ClientApp | Choice(_) | Time
            | AssertedLocation | Registered | Control | Method | Aaguid | IssuerSki | PolicyOid => {
                Vec::new()
            }
        }
    }

    pub(crate) fn any_of(
        &mut self,
        field: Field,
        values: impl IntoIterator<Item = impl ToString>,
    ) -> Lit {
        let each: Vec<Lit> = values
            .into_iter()
            .map(|value| self.is(field, &value.to_string()))
            .collect();
        self.any(each)
    }

    /// For a vocabulary whose first member is the request's default.
    pub(crate) fn within<T: Vocabulary>(&mut self, field: Field, allowed: Flags<T>) -> Lit {
        self.among(field, &Allowed(allowed).members())
    }

    pub(super) fn among(&mut self, field: Field, members: &ChoiceMembers) -> Lit {
        let has_default = members[0].1;
        let differing = members
            .iter()
            .filter(|(_, is_allowed)| *is_allowed != has_default);
        self.any_of(field, differing.map(|(name, _)| name)) ^ has_default
    }

    /// A user who is no agent's account: one of `All` users.
    pub(crate) fn is_person(&mut self) -> Lit {
        let others = [self.flag(Field::Workload), self.flag(Field::AgentUser)];
        !self.any(others)
    }

    pub(crate) fn is_agent(&mut self) -> Lit {
        self.is(Field::WorkloadKind, WorkloadKind::Agent.name())
    }

    pub(crate) fn is_service_principal(&mut self) -> Lit {
        let kind = self.within(
            Field::WorkloadKind,
            Flags::from_iter([WorkloadKind::ServicePrincipal]),
        );
        let workload = self.flag(Field::Workload);
        self.all([workload, kind])
    }

    /// All that policies ask of an app besides its id: its attributes, and whether it is an agent's.
    pub(crate) fn app_traits(&self) -> Vec<Lit> {
        let attributes = self
            .strings
            .iter()
            .filter(|(slot, _)| matches!(slot, Slot::Security(Fact::AppAttributes, _)));
        let tests = attributes.flat_map(|(_, strings)| {
            strings
                .patterns
                .iter()
                .map(|pattern| pattern.holds)
                .chain([strings.present])
        });
        tests
            .chain(self.inputs(Field::AgentResource).map(|(_, input)| input))
            .collect()
    }

    /// The address is known, and in one of these ranges.
    pub(crate) fn in_ranges(&mut self, ranges: &BTreeSet<IpNet>, name: &str) -> Lit {
        self.addresses.get(ranges).unwrap_or_else(|| {
            let input = self.input(
                Atom::Other(Field::Country, format!("{FROM_RANGES}{name}")),
                [!self.lacks(Fact::Ip)],
            );
            self.addresses.insert(ranges, input);
            input
        })
    }

    pub(super) fn is_fresh(&mut self, of_mfa: bool, seconds: u32) -> Lit {
        if let Some(known) = self.ages.get(&(of_mfa, seconds)) {
            return *known;
        }
        let longer = self
            .ages
            .range((of_mfa, seconds)..=(of_mfa, u32::MAX))
            .next()
            .map(|(_, longer)| *longer);
        let input = self.input(Atom::Fresh { of_mfa, seconds }, longer);
        if let Some((_, shorter)) = self.ages.range((of_mfa, 0)..(of_mfa, seconds)).next_back() {
            self.circuit.require([!*shorter, input]);
        }
        self.ages.insert((of_mfa, seconds), input);
        input
    }

    /// A doubt is resolved otherwise than the engine reads it. Equal keys are one doubt, and one without
    /// a key is like no other.
    pub(super) fn doubt(&mut self, key: Option<String>, words: impl FnOnce() -> String) -> Lit {
        let key = key.unwrap_or_else(|| format!("#{}", self.doubts.len()));
        self.doubts.get(&key).copied().unwrap_or_else(|| {
            let input = self.input(Atom::Doubt(words()), []);
            self.doubts.insert(key, input);
            input
        })
    }
}

fn assertable(tenant: &Tenant) -> impl Iterator<Item = &Id> {
    let sides = tenant
        .policies
        .iter()
        .flat_map(|policy| &policy.conditions.locations)
        .flat_map(|sides| sides.both());
    sides
        .flat_map(|(_, side)| &side.ids)
        .chain(tenant.locations.keys())
        .filter(|id| {
            tenant.lacks_location(id)
                || tenant.locations.get(id).is_some_and(|location| {
                    matches!(location.area, Area::CompliantNetwork | Area::Asserted)
                })
        })
}
