//! The index of what policies protect.

use std::collections::HashMap;

use super::lookup::{Lookup, SelectionIndex};
use super::policy_bits::PolicyBits;
use crate::model::{
    Conditions, Fact, Mode, SecurityAttributes, Selection, Target, Targets, Tenant, UserAction,
    Vocabulary,
};

#[derive(Debug, Default)]
pub(super) struct TargetIndex {
    anything: PolicyBits,
    apps: SelectionIndex,
    agent_resources: PolicyBits,
    user_actions: [PolicyBits; UserAction::ALL.len()],
    auth_contexts: HashMap<u8, PolicyBits>,
    traffic_profiles: HashMap<String, PolicyBits>,
}

impl TargetIndex {
    pub(super) fn add(&mut self, slot: usize, conditions: &Conditions, tenant: &Tenant) {
        let registration = &mut self.user_actions[UserAction::RegisterDevice.index()];
        registration.add_if(
            tenant.covers_device_registration(conditions),
            slot,
            Mode::Include,
        );
        for (mode, side) in conditions.targets.both() {
            let Targets {
                anything,
                apps,
                agent_resources,
                user_actions,
                auth_contexts,
                traffic_profiles,
            } = side;
            self.anything.add_if(*anything, slot, mode);
            let ids = apps
                .ids
                .iter()
                .flat_map(|entry| tenant.apps_of(entry))
                .cloned()
                .collect();
            self.apps.add(
                slot,
                mode,
                &Selection {
                    all: apps.all,
                    ids,
                    filter: apps.filter.clone(),
                },
            );
            self.agent_resources.add_if(*agent_resources, slot, mode);
            for action in user_actions.iter() {
                self.user_actions[action.index()].add(slot, mode);
            }
            for context in auth_contexts {
                self.auth_contexts
                    .entry(*context)
                    .or_default()
                    .add(slot, mode);
            }
            for profile in traffic_profiles {
                self.traffic_profiles
                    .entry(profile.clone())
                    .or_default()
                    .add(slot, mode);
            }
        }
    }

    /// Fills `main`, and gives a further lookup for each other way in which a policy may cover the
    /// target. One is enough, since an exclusion binds only the audience that it names.
    pub(super) fn look_up<'s>(
        &'s self,
        target: &Target<'_>,
        main: &mut Lookup<'s>,
    ) -> Vec<Lookup<'s>> {
        let mut others = Vec::new();
        match target.app_id {
            Some(id) => {
                self.look_up_app(
                    id,
                    target.attributes.as_ref(),
                    target.is_agent_resource,
                    main,
                );
                if target.user_action.is_some()
                    || !target.auth_contexts.is_empty()
                    || target.traffic_profile.is_some()
                {
                    self.look_up_activity(target, others.push_mut(Lookup::default()));
                }
            }
            None => self.look_up_activity(target, main),
        }
        for (id, is_dependency) in target.further_audiences() {
            // No first-party resource is an agent's.
            self.look_up_app(
                id,
                None,
                is_dependency.then_some(false),
                others.push_mut(Lookup::default()),
            );
        }
        others
    }

    fn look_up_app<'s>(
        &'s self,
        id: &str,
        attributes: Option<&SecurityAttributes>,
        is_agent: Option<bool>,
        lookup: &mut Lookup<'s>,
    ) {
        lookup.add(&self.anything);
        self.apps
            .look_up(id, attributes, Fact::AppAttributes, lookup);
        match is_agent {
            Some(true) => lookup.add(&self.agent_resources),
            Some(false) => {}
            None => lookup.lacks(Fact::AgentResource, &self.agent_resources),
        }
    }

    fn look_up_activity<'s>(&'s self, target: &Target<'_>, lookup: &mut Lookup<'s>) {
        lookup.add(&self.anything);
        // `All` leaves out account recovery, and registering a device, or none could ever become compliant.
        let is_bare_context = target.app_id.is_none() && !target.auth_contexts.is_empty();
        if is_bare_context || target.user_action == Some(UserAction::RegisterSecurityInfo) {
            lookup.add(&self.apps.all);
        }
        lookup.add(
            target
                .user_action
                .map(|action| &self.user_actions[action.index()]),
        );
        for context in &target.auth_contexts {
            lookup.add(self.auth_contexts.get(context));
        }
        lookup.add(
            target
                .traffic_profile
                .and_then(|profile| self.traffic_profiles.get(&profile.to_ascii_lowercase())),
        );
    }
}
