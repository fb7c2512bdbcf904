//! Ties the model's inputs to one real sign-in, as far as its facts are known.

use super::strings::Slot;
use super::{Field, Lit, Space};
use crate::filter::{Attribute, Literal, Observed, Properties, Property};
use crate::model::*;

/// A device's fields of few values, each with the attribute that says whether it is known.
pub(super) fn closed_values(device: &Device<'_>) -> [(Field, Attribute, Option<&'static str>); 4] {
    [
        (
            Field::Compliant,
            Attribute::IsCompliant,
            device.is_compliant.then_some(""),
        ),
        (
            Field::TrustType,
            Attribute::TrustType,
            device.trust_type.map(TrustType::name),
        ),
        (
            Field::Ownership,
            Attribute::DeviceOwnership,
            device.ownership.map(Ownership::name),
        ),
        (
            Field::Managed,
            Attribute::MdmAppId,
            device
                .is_managed
                .map(|flag| if flag { "true" } else { "false" }),
        ),
    ]
}

impl Space {
    /// Who signs in. The memberships of a partial list that it does not hold are left free.
    fn pin_subject(&self, subject: &Subject<'_>, open: Flags<Fact>, pins: &mut Vec<Lit>) {
        let mut pin = |field, fact, values: &mut dyn Iterator<Item = &str>| {
            self.pin_field(field, open.contains(fact), values, pins)
        };
        let flag = |is_set: bool| is_set.then_some("").into_iter();
        pin(
            Field::Workload,
            Fact::Identity,
            &mut flag(matches!(subject, Subject::Workload(_))),
        );
        match subject {
            Subject::Workload(Workload {
                id,
                kind,
                blueprint_id,
                attributes: _,
            }) => {
                pin(Field::WorkloadId, Fact::Id, &mut [*id].into_iter());
                pin(
                    Field::WorkloadKind,
                    Fact::WorkloadKind,
                    &mut [kind.name()].into_iter(),
                );
                pin(
                    Field::Blueprint,
                    Fact::Blueprint,
                    &mut blueprint_id.iter().copied(),
                );
            }
            Subject::User(User {
                id,
                principal_name,
                groups,
                roles,
                kind,
                home_tenant_id,
                is_disabled: _,
                agent,
            }) => {
                pin(Field::AgentUser, Fact::Identity, &mut flag(agent.is_some()));
                pin(
                    Field::HomeTenant,
                    Fact::HomeTenant,
                    &mut home_tenant_id.iter().copied(),
                );
                let context = agent
                    .as_ref()
                    .and_then(|agent| agent.context)
                    .map(str::to_ascii_lowercase);
                pin(
                    Field::AgentContext,
                    Fact::AgentContext,
                    &mut context.as_deref().into_iter(),
                );
                let mut listed = self
                    .fields
                    .get(&Field::UserId)
                    .into_iter()
                    .flatten()
                    .map(|(listed, _)| listed.as_str());
                let alias = principal_name
                    .and_then(|name| listed.find(|listed| listed.eq_ignore_ascii_case(name)));
                let listed_as = match alias {
                    Some(alias) if !self.mentions(Field::UserId, id) => alias,
                    _ => id,
                };
                pin(Field::UserId, Fact::Id, &mut std::iter::once(listed_as));
                for (field, memberships) in [(Field::Group, groups), (Field::Role, roles)] {
                    let held: Vec<Id> = memberships.iter().map(Id::new).collect();
                    let inputs = self
                        .inputs(field)
                        .map(|(id, input)| (held.iter().any(|held| held.as_str() == id), input));
                    pins.extend(
                        inputs
                            .filter(|(is_held, _)| *is_held || !memberships.is_partial)
                            .map(|(is_held, input)| input ^ !is_held),
                    );
                }
                if [Fact::Identity, Fact::IsGuest, Fact::GuestKind]
                    .iter()
                    .all(|fact| !open.contains(*fact))
                {
                    self.pin_kind(*kind, pins);
                }
            }
        }
    }

    /// What a user's record settles of their groups, roles and kind.
    pub(crate) fn pin_record(&self, user: &UserRecord) -> Vec<Lit> {
        let mut pins = Vec::new();
        let mut flag = user.is_agent.then_some("").into_iter();
        self.pin_field(Field::AgentUser, false, &mut flag, &mut pins);
        for (field, fact, recorded) in [
            (Field::Group, Fact::Groups, &user.groups),
            (Field::Role, Fact::Roles, &user.roles),
        ] {
            let Some(Recorded { ids, is_partial }) = recorded else {
                continue;
            };
            let inputs = self
                .inputs(field)
                .map(|(id, input)| (ids.iter().any(|held| held == id), input));
            pins.extend(
                inputs
                    .filter(|(is_held, _)| *is_held || !is_partial)
                    .map(|(is_held, input)| input ^ !is_held),
            );
            if !is_partial {
                pins.push(!self.lacks(fact));
            }
        }
        if let Some(kind) = user.kind {
            self.pin_kind(kind, &mut pins);
        }
        pins
    }

    fn pin_kind(&self, kind: UserKind, pins: &mut Vec<Lit>) {
        let possible = kind.possibilities();
        for (name, input) in self.inputs(Field::GuestType) {
            if !possible.contains(&GuestType::parse(name)) {
                pins.push(!input);
            } else if possible.len() == 1 {
                pins.push(input);
            }
        }
    }

    /// The attributes that the device does not know are left free.
    fn pin_device(&self, device: &Option<Device<'_>>, pins: &mut Vec<Lit>) {
        self.pin_field(
            Field::Registered,
            false,
            &mut device.iter().map(|_| ""),
            pins,
        );
        let Some(device) = device else { return };
        for (field, attribute, value) in closed_values(device) {
            self.pin_field(
                field,
                !device.knows(attribute),
                &mut value.into_iter(),
                pins,
            );
        }
        for (slot, strings) in &self.strings {
            let values: Vec<Literal> = match slot {
                Slot::Device(attribute) if device.knows(*attribute) => {
                    match device.observe(&Property::Device(*attribute)) {
                        Observed::Text(text) => vec![Literal::new(text)],
                        Observed::Set(members) => members.iter().map(Literal::new).collect(),
                        Observed::Null | Observed::Boolean(_) => Vec::new(),
                    }
                }
                _ => continue,
            };
            pins.push(strings.present ^ values.is_empty());
            pins.extend(
                strings.patterns.iter().map(|pattern| {
                    pattern.holds ^ !values.iter().any(|value| pattern.passes(value))
                }),
            );
        }
    }

    /// The whole sign-in but its `open` facts and its custom security attributes, with no fact assumed.
    /// `None` if it has more audiences than the model.
    pub(crate) fn pin(&self, sign_in: &SignIn<'_>, open: Flags<Fact>) -> Option<Vec<Lit>> {
        let mut pins: Vec<Lit> = Fact::WITHOUT_DEFAULT
            .iter()
            .filter(|fact| **fact != Fact::NamedLocations)
            .map(|fact| !self.lacks(*fact))
            .collect();
        self.pin_subject(&sign_in.subject, open, &mut pins);
        if !open.contains(Fact::Device) {
            self.pin_device(&sign_in.device, &mut pins);
        }
        self.pin_target(&sign_in.target, open, &mut pins)?;
        let mut pin = |field, fact, value: Option<String>| {
            self.pin_field(
                field,
                open.contains(fact),
                &mut value.as_deref().into_iter(),
                &mut pins,
            )
        };
        pin(
            Field::ClientApp,
            Fact::ClientApp,
            Some(sign_in.client_app.to_string()),
        );
        pin(
            Field::Country,
            Fact::Country,
            sign_in.country.map(|country| country.to_string()),
        );
        pin(
            Field::GpsCountry,
            Fact::GpsCountry,
            sign_in.gps_country.map(|country| country.to_string()),
        );
        for &condition in Condition::ALL {
            if let Shape::Choice(choice) = condition.shape() {
                let (name, _) =
                    (choice.members)(&Conditions::default())[(choice.position)(sign_in)];
                pin(
                    Field::Choice(condition),
                    *choice.fact,
                    Some(name.to_owned()),
                );
            }
        }
        self.pin_field(
            Field::AssertedLocation,
            open.contains(Fact::Network),
            &mut sign_in.named_locations.iter().map(String::as_str),
            &mut pins,
        );
        pins.extend(
            sign_in
                .ip
                .into_iter()
                .flat_map(|address| self.addresses.of(address)),
        );
        if !open.contains(Fact::Time) {
            for (window, is_inside) in &self.windows {
                pins.push(*is_inside ^ !window.contains(sign_in.time));
            }
        }
        self.pin_satisfied(&sign_in.satisfied, open, &mut pins);
        Some(pins)
    }

    fn pin_target(
        &self,
        target: &Target<'_>,
        open: Flags<Fact>,
        pins: &mut Vec<Lit>,
    ) -> Option<()> {
        // The model always adds dependencies.
        let leaves_some_out = !target.has_dependencies
            && Target {
                has_dependencies: true,
                ..target.clone()
            }
            .further_audiences()
            .any(|(_, is_added)| is_added);
        (target.additional_ids.len() < 2 && !leaves_some_out).then_some(())?;
        let mut pin = |field, fact, values: &mut dyn Iterator<Item = &str>| {
            self.pin_field(
                field,
                open.contains(fact) || open.contains(Fact::App),
                values,
                pins,
            )
        };
        let (contexts, profile) = (
            Vec::from_iter(
                target
                    .auth_contexts
                    .iter()
                    .map(|number| format!("c{number}")),
            ),
            target.traffic_profile.map(str::to_ascii_lowercase),
        );
        pin(
            Field::NoApp,
            Fact::App,
            &mut target.app_id.is_none().then_some("").into_iter(),
        );
        pin(Field::App, Fact::App, &mut target.app_id.into_iter());
        pin(
            Field::HasSecondApp,
            Fact::App,
            &mut target.additional_ids.iter().map(|_| ""),
        );
        pin(
            Field::SecondApp,
            Fact::App,
            &mut target.additional_ids.iter().map(String::as_str),
        );
        pin(
            Field::UserAction,
            Fact::UserAction,
            &mut target.user_action.map(UserAction::name).into_iter(),
        );
        pin(
            Field::AuthContext,
            Fact::AuthContext,
            &mut contexts.iter().map(String::as_str),
        );
        pin(
            Field::Traffic,
            Fact::TrafficProfile,
            &mut profile.as_deref().into_iter(),
        );
        Some(())
    }

    /// What the sign-in has done stays done, whatever else the log leaves out.
    fn pin_satisfied(&self, satisfied: &Satisfied<'_>, open: Flags<Fact>, pins: &mut Vec<Lit>) {
        let claims = self.inputs(Field::Control).map(|(name, input)| {
            (
                satisfied
                    .controls
                    .iter()
                    .any(|claim| claim.eq_ignore_ascii_case(name)),
                input,
            )
        });
        let methods = self.inputs(Field::Method).map(|(name, input)| {
            (
                satisfied.methods.iter().any(|method| method.name() == name),
                input,
            )
        });
        let is_whole = !open.contains(Fact::Controls) && !open.contains(Fact::Mfa);
        pins.extend(
            claims
                .chain(methods)
                .filter(|(is_done, _)| *is_done || is_whole)
                .map(|(is_done, input)| input ^ !is_done),
        );
        if !open.contains(Fact::AuthTime) {
            for ((of_mfa, limit), is_fresh) in &self.ages {
                let age = if *of_mfa {
                    satisfied.mfa_age
                } else {
                    satisfied.auth_age
                };
                pins.push(*is_fresh ^ age.is_none_or(|age| age > i64::from(*limit)));
            }
        }
    }

    pub(crate) fn inputs(&self, field: Field) -> impl Iterator<Item = (&str, Lit)> {
        self.fields
            .get(&field)
            .into_iter()
            .flatten()
            .map(|(value, input)| (value.as_str(), *input))
    }

    fn pin_field(
        &self,
        field: Field,
        is_open: bool,
        values: &mut dyn Iterator<Item = &str>,
        pins: &mut Vec<Lit>,
    ) {
        if is_open {
            return;
        }
        let Some(inputs) = self.fields.get(&field) else {
            return;
        };
        let held: Vec<Lit> = values
            .filter_map(|value| inputs.get(Id::new(value).as_str()))
            .copied()
            .collect();
        pins.extend(inputs.values().map(|input| *input ^ !held.contains(input)));
    }
}
