//! The index of whom policies cover.

use std::collections::HashMap;

use super::lookup::{Lookup, SelectionIndex};
use super::policy_bits::PolicyBits;
use crate::model::{
    AgentUser, Conditions, Fact, GuestType, Guests, IdMap, Mode, Subject, Subjects, User,
    Vocabulary,
};
use crate::model::{Flags, Id, Memberships, UserKind, Workload, WorkloadKind};
use crate::text::fold;

#[derive(Debug, Default)]
pub(super) struct SubjectIndex {
    anyone: PolicyBits,
    users: SelectionIndex,
    groups: Listed,
    roles: Listed,
    guests: [GuestIndex; GuestType::ALL.len()],
    /// Those that cover an internal guest and a B2B guest alike.
    either_guest: PolicyBits,
    /// The listed users that may be principal names, folded.
    principal_names: HashMap<String, PolicyBits>,
    agent_users: SelectionIndex,
    service_principals: SelectionIndex,
    agents: SelectionIndex,
    lists_agents: PolicyBits,
    any_context: PolicyBits,
    contexts: HashMap<String, PolicyBits>,
    lists_contexts: PolicyBits,
}

/// Lists of ids, and the policies that have such a list.
#[derive(Debug, Default)]
struct Listed {
    ids: IdMap<PolicyBits>,
    readers: PolicyBits,
}

impl Listed {
    #[inline]
    fn look_up<'s>(&'s self, memberships: Memberships<'_>, fact: Fact, lookup: &mut Lookup<'s>) {
        lookup.add_each(&self.ids, memberships.stated);
        lookup.add_each(&self.ids, memberships.recorded);
        if memberships.is_partial {
            lookup.lacks(fact, &self.readers);
        }
    }

    fn add(&mut self, slot: usize, mode: Mode, ids: &crate::model::Ids) {
        for id in ids {
            self.ids.entry(id).add(slot, mode);
            self.readers.add(slot, mode);
        }
    }
}

#[derive(Debug, Default)]
struct GuestIndex {
    any_tenant: PolicyBits,
    tenants: Listed,
}

impl SubjectIndex {
    pub(super) fn add(&mut self, slot: usize, conditions: &Conditions) {
        for (mode, side) in conditions.subjects.both() {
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
            self.anyone.add_if(*anyone, slot, mode);
            self.users.add(slot, mode, users);
            self.groups.add(slot, mode, groups);
            self.roles.add(slot, mode, roles);
            self.agent_users.add(slot, mode, agent_users);
            self.service_principals.add(slot, mode, service_principals);
            self.agents.add(slot, mode, agents);
            self.lists_agents.add_if(!agents.ids.is_empty(), slot, mode);
            for name in users
                .ids
                .iter()
                .map(Id::as_str)
                .filter(|id| id.contains('@'))
            {
                self.principal_names
                    .entry(fold(name).into_owned())
                    .or_default()
                    .add(slot, mode);
            }
            self.add_guests(slot, mode, guests);
        }
        let contexts = conditions.agent_contexts.as_ref();
        self.any_context.add_if(
            contexts.is_none_or(|sides| sides.include.is_empty()),
            slot,
            Mode::Include,
        );
        for (mode, names) in contexts.iter().flat_map(|sides| sides.both()) {
            for name in names {
                self.contexts
                    .entry(name.clone())
                    .or_default()
                    .add(slot, mode);
                self.lists_contexts.add(slot, mode);
            }
        }
    }

    fn add_guests(&mut self, slot: usize, mode: Mode, guests: &[Guests]) {
        let mut from_any_tenant = Flags::default();
        for Guests { types, tenants } in guests {
            for guest_type in types.iter() {
                let index = &mut self.guests[guest_type.index()];
                // An internal guest is a local account, with no home tenant to test.
                if let Some(tenants) = tenants
                    && guest_type != GuestType::InternalGuest
                {
                    index.tenants.add(slot, mode, tenants);
                } else {
                    index.any_tenant.add(slot, mode);
                    from_any_tenant.insert(guest_type);
                }
            }
        }
        let covers_both_kinds = UserKind::InternalOrB2bGuest
            .possibilities()
            .into_iter()
            .flatten()
            .all(|kind| from_any_tenant.contains(kind));
        self.either_guest.add_if(covers_both_kinds, slot, mode);
    }

    pub(super) fn look_up<'s>(&'s self, subject: &Subject<'_>, lookup: &mut Lookup<'s>) {
        lookup.add(&self.anyone);
        match subject {
            Subject::User(user) => self.look_up_user(user, lookup),
            Subject::Workload(workload) => self.look_up_workload(workload, lookup),
        }
    }

    fn look_up_user<'s>(&'s self, user: &User<'_>, lookup: &mut Lookup<'s>) {
        lookup.add(self.users.ids.get(user.id));
        if let Some(name) = user.principal_name
            && !self.principal_names.is_empty()
        {
            lookup.add(self.principal_names.get(&*fold(name)));
        }
        self.roles.look_up(user.roles, Fact::Roles, lookup);
        // "All users" and groups do not cover an agent's user account. Policies select those in a list of their own.
        if let Some(agent) = &user.agent {
            return self.agent_users.look_up(
                user.id,
                agent.attributes.as_ref(),
                Fact::AgentUserAttributes,
                lookup,
            );
        }
        lookup.add(&self.users.all);
        self.groups.look_up(user.groups, Fact::Groups, lookup);
        match user.kind {
            UserKind::Member => {}
            UserKind::Guest(guest_type) => {
                let index = &self.guests[guest_type.index()];
                lookup.add(&index.any_tenant);
                match user.home_tenant_id {
                    Some(tenant) => lookup.add(index.tenants.ids.get(tenant)),
                    None => lookup.lacks(Fact::HomeTenant, &index.tenants.readers),
                }
            }
            UserKind::InternalOrB2bGuest
            | UserKind::MemberOrB2bMember
            | UserKind::B2bGuestOrMember
            | UserKind::Unknown => self.look_up_undecided_guest(user, lookup),
        }
    }

    /// For a user who may be one of several kinds of guest: the policies for each kind may cover them.
    fn look_up_undecided_guest<'s>(&'s self, user: &User<'_>, lookup: &mut Lookup<'s>) {
        if user.kind == UserKind::InternalOrB2bGuest {
            lookup.add(&self.either_guest);
        }
        for possible_kind in user.kind.possibilities().into_iter().flatten() {
            let index = &self.guests[possible_kind.index()];
            lookup.lacks(Fact::GuestKind, &index.any_tenant);
            let Some(tenant) = user.home_tenant_id else {
                lookup.lacks(Fact::HomeTenant, &index.tenants.readers);
                continue;
            };
            if let Some(for_that_tenant) = index.tenants.ids.get(tenant) {
                lookup.lacks(Fact::GuestKind, for_that_tenant);
            }
        }
    }

    fn look_up_workload<'s>(&'s self, workload: &Workload<'_>, lookup: &mut Lookup<'s>) {
        let index = match workload.kind {
            WorkloadKind::ServicePrincipal => &self.service_principals,
            WorkloadKind::Agent => &self.agents,
            // No policy can cover these (Microsoft's page "Conditional Access for workload identities").
            WorkloadKind::ManagedIdentity | WorkloadKind::MultiTenantApp => return,
        };
        index.look_up(
            workload.id,
            workload.attributes.as_ref(),
            Fact::WorkloadAttributes,
            lookup,
        );
        match (workload.kind, workload.blueprint_id) {
            (WorkloadKind::Agent, Some(blueprint)) => lookup.add(index.ids.get(blueprint)),
            (WorkloadKind::Agent, None) => lookup.lacks(Fact::Blueprint, &self.lists_agents),
            _ => {}
        }
    }

    /// The context condition, which binds only an agent's user account.
    pub(super) fn look_up_context(&self, agent: &AgentUser<'_>) -> Lookup<'_> {
        let mut lookup = Lookup::default();
        lookup.add(&self.any_context);
        match agent.context {
            Some(context) => lookup.add(self.contexts.get(&context.to_ascii_lowercase())),
            None => lookup.lacks(Fact::AgentContext, &self.lists_contexts),
        }
        lookup
    }
}
