//! Turns an invariant's selectors into a formula, with the names of one tenant.

use super::invariant::Invariant;

use super::emergency_accounts::{is_emergency_account, no_emergency_access};
use super::selector::{
    Actions, Chosen, Contexts, Countries, Devices, Identity, Ranges, Selector, Texts,
};
use crate::analysis::emergency::EmergencyAccess;
use crate::analysis::symbolic::{Encoder, Field, Lit, NoProof, constant};
use crate::directory::Directory;
use crate::model::*;
use crate::text::{fold, join, quote};

pub(super) struct ScopeEncoder<'a> {
    pub encoder: Encoder<'a>,
    /// The facts that a witness must state to be seen to be in scope.
    pub stated: Flags<Fact>,
    pub resolver: &'a Resolver<'a>,
    /// The words that the file lists under `ids`. They are taken as ids even if no policy has them.
    pub vouched: &'a [String],
    /// A message for each other word that is no known name or id. It is probably a typo.
    pub unknown_names: Vec<String>,
    /// The users whom `when` names.
    pub users: Vec<Id>,
    pub directory: Option<&'a Directory>,
    /// Whom it took for emergency access, if it speaks of that.
    pub emergency_note: Option<String>,
}

type Encoded<T = Lit> = Result<T, NoProof>;

impl<'a> ScopeEncoder<'a> {
    /// The sign-ins that are in scope whatever their missing facts are.
    pub(super) fn of(
        &mut self,
        Invariant {
            when,
            unless,
            claim,
            ..
        }: &Invariant,
    ) -> Encoded {
        let space = &mut *self.encoder.space;
        // A sign-in with two targets may be denied for the second, which would not refute a claim about the first.
        let mut parts = Vec::new();
        if claim.fears_denial() {
            parts.push(!space.flag(Field::SeveralTargets));
        }
        if when.identities.is_none() && when.workloads.is_none() {
            parts.push(space.is_person());
        }
        // As with `All` in a policy, registering a device and recovering an account have to be asked for.
        if when.user_actions.is_none() {
            parts.push(!space.any_of(
                Field::UserAction,
                [UserAction::RegisterDevice, UserAction::AccountRecovery],
            ));
        }
        parts.push(self.selector(when, false)?);
        for exception in unless {
            parts.push(!self.selector(exception, true)?);
        }
        Ok(self.encoder.space.all(parts))
    }

    /// The sign-ins that a selector matches. With `counts_unknown`, those that it may match count too, as
    /// one that lacks a country does for `countries: NL`. An `unless` is read that way.
    pub(super) fn selector(&mut self, selector: &Selector, counts_unknown: bool) -> Encoded {
        // Every key is named, so that a new one stops the build here until it is read.
        let Selector {
            identities,
            users,
            groups,
            roles,
            emergency_access,
            guest_types,
            workloads,
            apps,
            user_actions,
            auth_contexts,
            client_apps,
            platforms,
            flows,
            sign_in_risk,
            user_risk,
            insider_risk,
            agent_risk,
            locations,
            countries,
            ip_ranges,
            device,
            satisfied,
            emergency_accounts,
        } = selector;
        let mut parts = self.subject(
            identities,
            [users, groups, roles, workloads],
            guest_types,
            counts_unknown,
        )?;
        parts.extend(self.target(apps, user_actions, auth_contexts)?);
        parts.extend(self.place(locations, countries, ip_ranges, counts_unknown)?);
        parts.extend([
            self.within(Field::ClientApp, client_apps),
            self.within(Field::Choice(Condition::Platform), platforms),
            self.within(Field::Choice(Condition::Flow), flows),
            self.within(Field::Choice(Condition::SignInRisk), sign_in_risk),
            self.within(Field::Choice(Condition::UserRisk), user_risk),
            self.within(Field::Choice(Condition::InsiderRisk), insider_risk),
            self.within(Field::Choice(Condition::AgentRisk), agent_risk),
        ]);
        if let Some(is_wanted) = *emergency_access {
            parts.push(self.emergency_access(emergency_accounts, is_wanted, counts_unknown)?);
        }
        parts.extend(device.iter().map(|devices| match devices {
            Devices::Registered(is_registered) => {
                self.encoder.space.flag(Field::Registered) ^ !is_registered
            }
            Devices::Matching(rule) => self.encoder.space.device_rule(&rule.expr),
        }));
        for name in satisfied.iter().flat_map(|names| &names.0) {
            parts.push(self.control(name)?.1);
        }

        Ok(self.encoder.space.all(parts))
    }

    /// `words` name the accounts in place of the tenant's settings, unless there are none.
    fn emergency_access(
        &mut self,
        words: &[String],
        is_wanted: bool,
        counts_unknown: bool,
    ) -> Encoded {
        let tenant = self.encoder.tenant;
        let found = match words {
            [] => EmergencyAccess::of(tenant, self.resolver),
            words => EmergencyAccess::named(words, self.resolver).map(Some),
        };
        let Some(access) = found.map_err(NoProof::Unanswerable)? else {
            // If no policy excludes anyone, any account may be the emergency account. So `when` covers everyone, and `unless` nobody.
            return match no_emergency_access(tenant) {
                Some(cause) => Err(cause),
                None => Ok(constant(is_wanted != counts_unknown)),
            };
        };
        let mut note = access.note(tenant);
        if is_wanted && !counts_unknown {
            note += " An account is taken to be in no other group, unless a --directory says so.";
        }
        self.emergency_note = Some(note);

        let space = &mut *self.encoder.space;
        if is_wanted && !counts_unknown {
            let users = access
                .accounts
                .iter()
                .filter(|(field, _)| *field == Field::UserId);
            self.users.extend(users.map(|(_, id)| id.clone()));
            return Ok(is_emergency_account(space, &access, self.directory));
        }
        let each = Vec::from_iter(
            access
                .accounts
                .iter()
                .map(|(field, id)| space.is(*field, id.as_str())),
        );
        Ok(space.any(each) ^ !is_wanted)
    }

    fn within<T: Vocabulary>(&mut self, field: Field, members: &Option<Chosen<T>>) -> Lit {
        members.as_ref().map_or(constant(true), |members| {
            self.encoder.space.within(field, members.0)
        })
    }

    fn subject(
        &mut self,
        identities: &Option<Chosen<Identity>>,
        [users, groups, roles, workloads]: [&Option<Texts>; 4],
        guest_types: &Option<Chosen<GuestType>>,
        counts_unknown: bool,
    ) -> Encoded<Vec<Lit>> {
        let is_workload = self.encoder.space.flag(Field::Workload);
        let mut parts = Vec::new();
        for (field, texts, holder, open) in [
            (Field::UserId, users, !is_workload, None),
            (Field::Group, groups, !is_workload, Some(Fact::Groups)),
            (Field::Role, roles, !is_workload, Some(Fact::Roles)),
            (Field::WorkloadId, workloads, is_workload, None),
        ] {
            let Some(texts) = texts else { continue };
            parts.push(holder);
            // For groups and roles, `All` could mean each or any, so there it is an id like another.
            if !(texts.has_all() && open.is_none()) {
                let ids = self.ids(field, texts)?;
                if field == Field::UserId && !counts_unknown {
                    self.users.extend(ids.iter().cloned());
                }
                let space = &mut *self.encoder.space;
                let ways = [
                    space.any_of(field, ids),
                    match open {
                        Some(fact) if counts_unknown => space.lacks(fact),
                        _ => constant(false),
                    },
                ];
                parts.push(space.any(ways));
            }
        }
        let space = &mut *self.encoder.space;
        parts.extend(
            guest_types
                .iter()
                .map(|types| space.any_of(Field::GuestType, types.0.iter())),
        );
        let mut kinds = Vec::new();
        for identity in identities.iter().flat_map(|identities| identities.0.iter()) {
            kinds.push(match identity {
                Identity::User => space.is_person(),
                Identity::AgentUser => space.flag(Field::AgentUser),
                Identity::ServicePrincipal => space.is_service_principal(),
                Identity::Agent => space.is_agent(),
            });
        }
        // No policy can cover the other kinds of workload.
        if identities.is_none() && workloads.is_some() {
            kinds.extend([space.is_service_principal(), space.is_agent()]);
        }
        if !kinds.is_empty() {
            parts.push(space.any(kinds));
        }
        Ok(parts)
    }

    /// Apps, actions and contexts are alternatives.
    fn target(
        &mut self,
        apps: &Option<Texts>,
        user_actions: &Option<Actions>,
        auth_contexts: &Option<Contexts>,
    ) -> Encoded<Option<Lit>> {
        let mut ways = Vec::new();
        match apps {
            Some(apps) if apps.has_all() => ways.push(!self.encoder.space.flag(Field::NoApp)),
            Some(apps) => {
                let entries = self.ids(Field::App, apps)?;
                let apps = entries
                    .iter()
                    .flat_map(|entry| self.encoder.tenant.apps_of(entry));
                ways.push(self.encoder.space.any_of(Field::App, apps));
            }
            None => {}
        }
        let space = &mut *self.encoder.space;
        ways.extend(
            user_actions
                .iter()
                .map(|actions| space.any_of(Field::UserAction, actions.0.iter())),
        );
        for number in auth_contexts.iter().flat_map(|contexts| &contexts.0) {
            ways.push(space.is(Field::AuthContext, &format!("c{number}")));
        }
        Ok((!ways.is_empty()).then(|| space.any(ways)))
    }

    fn place(
        &mut self,
        locations: &Option<Texts>,
        countries: &Option<Countries>,
        ip_ranges: &Option<Ranges>,
        counts_unknown: bool,
    ) -> Encoded<Vec<Lit>> {
        let mut keys: Vec<Vec<(Lit, Option<Fact>)>> = Vec::new();
        if let Some(names) = locations {
            let found: Vec<_> = names
                .0
                .iter()
                .map(|name| self.locations(name))
                .collect::<Encoded<_>>()?;
            let mut places: Vec<_> = found
                .iter()
                .flat_map(|(locations, _)| locations)
                .map(|location| self.encoder.place(&location.id))
                .collect();
            if found.iter().any(|(_, are_trusted)| *are_trusted) {
                places.push((self.encoder.in_missing_trusted(), None));
            }
            keys.push(places);
        }
        let space = &mut *self.encoder.space;
        keys.extend(countries.iter().map(|country| {
            vec![(
                space.any_of(Field::Country, &country.0),
                Some(Fact::Country),
            )]
        }));
        if let Some(ranges) = ip_ranges {
            keys.push(vec![(
                space.in_ranges(&ranges.0, &quote(&join(&ranges.0, ", "))),
                Some(Fact::Ip),
            )]);
        }
        let key = |places: Vec<(Lit, Option<Fact>)>| {
            let needs = places
                .iter()
                .filter_map(|(_, needs)| needs.filter(|fact| *fact != Fact::NamedLocations));
            let needs: Flags<Fact> = needs.collect();
            self.stated = self.stated.union(needs);
            let mut open = Vec::new();
            if counts_unknown {
                open.extend(needs.iter().map(|fact| space.lacks(fact)));
            }
            space.any(places.iter().map(|(inside, _)| *inside).chain(open))
        };
        Ok(keys.into_iter().map(key).collect())
    }

    fn ids(&mut self, field: Field, texts: &Texts) -> Encoded<Vec<Id>> {
        let kind = match field {
            Field::Role => Named::Role,
            Field::App => Named::App,
            Field::Group => Named::Group,
            Field::WorkloadId => Named::Workload,
            _ => Named::User,
        };
        let mut ids = Vec::new();
        for word in &texts.0 {
            match self.resolver.meaning(kind, word) {
                Meaning::Id(id) | Meaning::Name(id) | Meaning::AppGroup(id) => ids.push(id),
                Meaning::Client { .. } | Meaning::Unknown if self.vouched.contains(word) => {
                    ids.push(Id::new(word))
                }
                Meaning::Client { id, resources } => {
                    let apps = self.resolver.apps_of_client(word, id, &resources);
                    ids.extend(apps.map_err(NoProof::Unanswerable)?);
                }
                Meaning::Ambiguous(_) => {
                    return Err(NoProof::Unanswerable(format!(
                        "several objects have the name {}; give the id",
                        quote(word)
                    )));
                }
                Meaning::Unknown => {
                    let meant = self.resolver.suggestion(kind, word);
                    let guess = meant
                        .map(|meant| format!(" (did you mean {}?)", quote(&meant)))
                        .unwrap_or_default();
                    self.unknown_names.push(format!("{} is no name or id that the policies know{guess}; if it is an id, list it under `ids`", quote(word)));
                    ids.push(Id::new(word));
                }
            }
        }
        Ok(ids)
    }

    /// The locations that a word stands for, and whether they are the trusted ones.
    fn locations(&self, word: &str) -> Encoded<(Vec<&'a NamedLocation>, bool)> {
        let all = &self.encoder.tenant.locations;
        let count = match self.resolver.meaning(Named::Location, word) {
            Meaning::Id(id) | Meaning::Name(id) if let Some(location) = all.get(&id) => {
                return Ok((vec![location], false));
            }
            Meaning::Ambiguous(_) => "more than one",
            _ if ["trusted", "alltrusted"].contains(&&*fold(word)) => {
                return Ok((
                    all.values()
                        .filter(|location| location.is_trusted())
                        .collect(),
                    true,
                ));
            }
            _ => "no",
        };
        Err(NoProof::Unanswerable(format!(
            "{count} named location has the name or id {}",
            quote(word)
        )))
    }

    /// The control with this name, and when a sign-in meets it.
    pub(super) fn control(&mut self, name: &str) -> Encoded<(Control, Lit)> {
        let tenant = self.encoder.tenant;
        let grants = || tenant.policies.iter().map(|policy| &policy.grant);
        let strengths = builtin::STRENGTHS
            .iter()
            .map(|(strength, _)| strength)
            .chain(grants().filter_map(|grant| grant.strength.as_ref()));
        let plain = Control::BUILT_IN
            .into_iter()
            .chain([Control::SecureSignInSession]);
        let mut known = (strengths
            .map(|strength| (Control::Strength(strength.id.clone()), Some(strength))))
        .chain(
            plain
                .chain(grants().flat_map(|grant| grant.controls.iter().cloned()))
                .map(|control| (control, None)),
        );
        let is_meant = |(control, strength): &(Control, Option<&Strength>)| {
            control.is_named(name)
                || strength
                    .is_some_and(|strength| tenant.names.get(strength.id.as_str()) == Some(name))
        };
        let Some((control, strength)) = known.find(is_meant) else {
            let help = format!(
                "use {}, or a strength by name",
                join(Control::BUILT_IN, ", ")
            );
            return Err(NoProof::Unanswerable(format!(
                "{} is not a control; {help}",
                quote(name)
            )));
        };
        let met = self
            .encoder
            .space
            .meets(&control, strength, &SessionControls::default());
        Ok((control, met))
    }
}
