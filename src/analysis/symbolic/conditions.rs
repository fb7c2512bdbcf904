//! A policy's conditions as formulas. Each mirrors the engine's index for the same condition.

use std::collections::{BTreeSet, HashMap};

use super::{Field, Lit, Space, constant};
use crate::model::*;

/// How to read a pair of include and exclude lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MatchMode {
    /// As the engine does: an undecided include matches, and an undecided exclude does not.
    Assuming,
    /// Met whatever the missing facts are.
    Certain,
    /// As if nothing were excluded.
    Unexcluded,
}

/// The ways in which one list matches, and those in which a missing fact leaves that open.
#[derive(Default)]
pub(super) struct Match {
    pub known: Vec<Lit>,
    pub open: Vec<Lit>,
}

impl From<Lit> for Match {
    fn from(known: Lit) -> Self {
        Self {
            known: vec![known],
            open: Vec::new(),
        }
    }
}

/// Writes one tenant's formulas into a space.
pub(crate) struct Encoder<'a> {
    pub space: &'a mut Space,
    pub tenant: &'a Tenant,
    pub(super) places: HashMap<Id, (Lit, Option<Fact>)>,
    /// A location that is in no file may be a trusted one.
    pub(super) may_lack_trusted: bool,
}

impl<'a> Encoder<'a> {
    pub(crate) fn new(space: &'a mut Space, tenant: &'a Tenant) -> Self {
        let enforced = tenant.enabled_policies();
        let lacks_any = enforced
            .flat_map(|policy| &policy.doubts)
            .any(|doubt| doubt.cause == Cause::MissingLocation);
        let may_lack_trusted = tenant.may_lack_trusted_locations
            || (lacks_any && tenant.locations.values().any(NamedLocation::is_trusted));
        Self {
            space,
            tenant,
            places: HashMap::new(),
            may_lack_trusted,
        }
    }

    /// Every condition is met, each in the reading that `reading` gives it.
    pub(crate) fn conditions(
        &mut self,
        conditions: &Conditions,
        reading: impl Fn(Condition) -> MatchMode,
    ) -> Lit {
        let each: Vec<Lit> = Condition::ALL
            .iter()
            .map(|condition| self.condition(conditions, *condition, reading(*condition)))
            .collect();
        self.space.all(each)
    }

    pub(crate) fn condition(
        &mut self,
        conditions: &Conditions,
        condition: Condition,
        reading: MatchMode,
    ) -> Lit {
        match condition.shape() {
            Shape::Subject => self.sides(&conditions.subjects, reading, Self::subjects),
            Shape::Target => self.targets(conditions, reading),
            Shape::AgentContext => match &conditions.agent_contexts {
                Some(sides) => self.agent_contexts(sides, reading),
                None => constant(true),
            },
            Shape::Location => match &conditions.locations {
                Some(sides) => self.sides(sides, reading, Self::locations),
                None => constant(true),
            },
            Shape::Time if conditions.times.is_empty() => constant(true),
            Shape::Time => {
                let alternatives: Vec<Lit> = conditions
                    .times
                    .iter()
                    .map(|sides| self.sides(sides, reading, Self::times))
                    .collect();
                self.space.any(alternatives)
            }
            Shape::Device => self.device(conditions, reading),
            Shape::ClientApp => self.client_app(conditions),
            Shape::Choice(choice) => self
                .space
                .among(Field::Choice(condition), &(choice.members)(conditions)),
        }
    }

    fn sides<T>(
        &mut self,
        sides: &Sides<T>,
        reading: MatchMode,
        side: impl Fn(&mut Self, &T) -> Match,
    ) -> Lit {
        let (include, exclude) = (side(self, &sides.include), side(self, &sides.exclude));
        self.combine(include, exclude, reading)
    }

    fn combine(&mut self, mut include: Match, mut exclude: Match, reading: MatchMode) -> Lit {
        match reading {
            MatchMode::Certain => exclude.known.extend(exclude.open),
            MatchMode::Assuming | MatchMode::Unexcluded => include.known.extend(include.open),
        }
        let included = self.space.any(include.known);
        if reading == MatchMode::Unexcluded {
            return included;
        }
        let excluded = self.space.any(exclude.known);
        self.space.all([included, !excluded])
    }

    /// Adds the ways of `found` to `into`, where `guard` holds.
    fn add(&mut self, into: &mut Match, guard: Lit, found: Match) {
        for (into, ways) in [(&mut into.known, found.known), (&mut into.open, found.open)] {
            let some = self.space.any(ways);
            into.push(self.space.all([guard, some]));
        }
    }

    fn listed<T: ToString>(&mut self, field: Field, fact: Fact, ids: &BTreeSet<T>) -> Match {
        let open = Vec::from_iter((!ids.is_empty()).then(|| self.space.lacks(fact)));
        Match {
            known: vec![self.space.any_of(field, ids.iter().map(T::to_string))],
            open,
        }
    }

    /// The part of a selection that is not its ids. `holder` is `None` if the attributes are never known.
    fn selected(&mut self, selection: &Selection, holder: Option<Fact>) -> Match {
        let mut found = Match::from(constant(selection.all));
        match (&selection.filter, holder) {
            (Some(rule), Some(holder)) => {
                let (lacks, holds) = (
                    self.space.lacks(holder),
                    self.space.rule(&rule.expr, holder),
                );
                found.known.push(self.space.all([!lacks, holds]));
                found.open.push(lacks);
            }
            (Some(_), None) => found.open.push(constant(true)),
            (None, _) => {}
        }
        found
    }

    fn subjects(&mut self, side: &Subjects) -> Match {
        let Subjects {
            anyone,
            users,
            groups,
            roles,
            guests,
            agent_users,
            service_principals,
            agents,
        } = side;
        let mut found = Match::from(constant(*anyone));
        let (is_user, is_person) = (!self.space.flag(Field::Workload), self.space.is_person());

        let mut as_user = self.listed(Field::Role, Fact::Roles, roles);
        as_user
            .known
            .push(self.space.any_of(Field::UserId, &users.ids));
        self.add(&mut found, is_user, as_user);

        let mut as_person = self.listed(Field::Group, Fact::Groups, groups);
        as_person.known.push(constant(users.all));
        for Guests { types, tenants } in guests {
            for guest_type in types.iter() {
                let home = match tenants {
                    Some(ids) if guest_type != GuestType::InternalGuest => {
                        self.listed(Field::HomeTenant, Fact::HomeTenant, ids)
                    }
                    _ => constant(true).into(),
                };
                let is_of_type = self.space.is(Field::GuestType, guest_type.name());
                self.add(&mut as_person, is_of_type, home);
            }
        }
        self.add(&mut found, is_person, as_person);

        let is_agent = self.space.is_agent();
        for (is_of_kind, selection, field, holder) in [
            (
                self.space.flag(Field::AgentUser),
                agent_users,
                Field::UserId,
                Fact::AgentUserAttributes,
            ),
            (
                self.space.is_service_principal(),
                service_principals,
                Field::WorkloadId,
                Fact::WorkloadAttributes,
            ),
            (
                is_agent,
                agents,
                Field::WorkloadId,
                Fact::WorkloadAttributes,
            ),
        ] {
            let mut selected = self.selected(selection, Some(holder));
            selected
                .known
                .push(self.space.any_of(field, &selection.ids));
            self.add(&mut found, is_of_kind, selected);
        }
        let by_blueprint = self.listed(Field::Blueprint, Fact::Blueprint, &agents.ids);
        self.add(&mut found, is_agent, by_blueprint);
        found
    }

    fn agent_contexts(&mut self, sides: &Sides<BTreeSet<String>>, reading: MatchMode) -> Lit {
        let [mut include, exclude] = [&sides.include, &sides.exclude]
            .map(|names| self.listed(Field::AgentContext, Fact::AgentContext, names));
        include.known.push(constant(sides.include.is_empty()));
        let ways = [
            !self.space.flag(Field::AgentUser),
            self.combine(include, exclude, reading),
        ];
        self.space.any(ways)
    }

    /// An exclusion binds only the audience that it names, so one covered audience is enough.
    fn targets(&mut self, conditions: &Conditions, reading: MatchMode) -> Lit {
        let sides = &conditions.targets;
        let (no_app, has_second) = (
            self.space.flag(Field::NoApp),
            self.space.flag(Field::HasSecondApp),
        );
        let activities = [
            self.space.has_action,
            self.space.has_context,
            self.space.flag(Field::HasTraffic),
        ];
        let audiences = [
            (
                !no_app,
                self.sides(sides, reading, |this, side| this.app(side, Field::App)),
            ),
            (
                has_second,
                self.sides(sides, reading, |this, side| {
                    this.app(side, Field::SecondApp)
                }),
            ),
            (
                self.space.any(activities),
                self.sides(sides, reading, Self::activity),
            ),
        ];
        let mut ways = audiences
            .map(|(exists, is_covered)| self.space.all([exists, is_covered]))
            .to_vec();
        if self.tenant.covers_device_registration(conditions) && !sides.exclude.anything {
            ways.push(
                self.space
                    .is(Field::UserAction, UserAction::RegisterDevice.name()),
            );
        }
        // A policy on all apps without exception covers the dependent ones as it is.
        let covers_all = sides.include.apps.all && sides.exclude.is_empty();
        if covers_all {
            return self.space.any(ways);
        }
        for (app, resources) in builtin::DEPENDENCIES.iter() {
            let mut covers = |resource: &&str| {
                self.sides(sides, reading, |this, side| this.resource(side, resource))
                    == constant(true)
            };
            if resources.iter().any(&mut covers) {
                ways.extend([Field::App, Field::SecondApp].map(|field| self.space.is(field, app)));
            }
        }
        self.space.any(ways)
    }

    /// A first-party resource, of whose attributes a request says nothing.
    fn resource(&mut self, side: &Targets, id: &str) -> Match {
        let lists = |entry: &Id| {
            entry.matches(id)
                || self
                    .tenant
                    .app_groups
                    .get(entry)
                    .is_some_and(|members| members.contains(&Id::new(id)))
        };
        let is_listed = side.anything || side.apps.ids.iter().any(lists);
        let mut found = self.selected(&side.apps, None);
        found.known.push(constant(is_listed));
        found
    }

    fn times(&mut self, side: &Times) -> Match {
        let windows = self
            .space
            .windows
            .iter()
            .filter(|(window, _)| side.windows.contains(window));
        Match {
            known: windows
                .map(|(_, is_inside)| *is_inside)
                .chain([constant(side.all)])
                .collect(),
            open: Vec::new(),
        }
    }

    /// A request gives the attributes of its first app alone.
    fn app(&mut self, side: &Targets, field: Field) -> Match {
        let is_first = field == Field::App;
        let mut found = self.selected(&side.apps, is_first.then_some(Fact::AppAttributes));
        let ids = side
            .apps
            .ids
            .iter()
            .flat_map(|entry| self.tenant.apps_of(entry));
        found
            .known
            .extend([constant(side.anything), self.space.any_of(field, ids)]);
        if side.agent_resources && is_first {
            found.known.push(self.space.flag(Field::AgentResource));
            found.open.push(self.space.lacks(Fact::AgentResource));
        } else {
            found.open.push(constant(side.agent_resources));
        }
        found
    }

    fn activity(&mut self, side: &Targets) -> Match {
        let Targets {
            anything,
            apps,
            agent_resources: _,
            user_actions,
            auth_contexts,
            traffic_profiles,
        } = side;
        let space = &mut *self.space;
        let mut known = vec![
            constant(*anything),
            space.any_of(Field::UserAction, user_actions.iter()),
            space.any_of(
                Field::AuthContext,
                auth_contexts.iter().map(|number| format!("c{number}")),
            ),
            space.any_of(Field::Traffic, traffic_profiles),
        ];
        if apps.all {
            let bare_context = [space.flag(Field::NoApp), space.has_context];
            known.extend([
                space.all(bare_context),
                space.is(Field::UserAction, UserAction::RegisterSecurityInfo.name()),
            ]);
        }
        Match {
            known,
            open: Vec::new(),
        }
    }

    fn device(&mut self, conditions: &Conditions, reading: MatchMode) -> Lit {
        let space = &mut *self.space;
        let mut parts = Vec::new();
        if reading != MatchMode::Unexcluded {
            for state in conditions.excluded_device_states.iter() {
                parts.push(!space.device_is(state));
            }
        }
        if let Some(Filter { mode, rule }) = &conditions.device_filter {
            let keeps = space.device_rule(&rule.expr) ^ (*mode == Mode::Exclude);
            // Nobody means to exclude a device of which nothing is known.
            let is_lifted = reading == MatchMode::Unexcluded && *mode == Mode::Exclude;
            let lifted = if is_lifted {
                space.flag(Field::Registered)
            } else {
                constant(false)
            };
            parts.push(space.any([keeps, lifted]));
        }
        space.all(parts)
    }

    fn client_app(&mut self, conditions: &Conditions) -> Lit {
        let listed = self
            .space
            .within(Field::ClientApp, conditions.client_apps.0);
        if !conditions.active_sync_on_known_platforms {
            return listed;
        }
        let active_sync = self
            .space
            .is(Field::ClientApp, ClientApp::ExchangeActiveSync.name());
        let unknown = self.space.within(
            Field::Choice(Condition::Platform),
            Flags::from_iter([Platform::Unknown]),
        );
        let supported = self.space.all([active_sync, !unknown]);
        self.space.any([listed, supported])
    }
}
