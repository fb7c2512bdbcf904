//! Policies, plans and locations, for the admin API to show. Graph's JSON cannot hold all that a
//! rule and its plan say together, so nothing is decided or compared by it.

use serde_json::{Map, Value, json};

use crate::model::*;
use crate::text::join;

fn names<T: Vocabulary>(flags: Flags<T>) -> Vec<&'static str> {
    flags.iter().map(Vocabulary::name).collect()
}

/// The members of a condition, or none if it is not configured.
fn listed<T: Vocabulary>(allowed: Allowed<T>) -> Vec<&'static str> {
    if allowed.is_restricted() {
        names(allowed.0)
    } else {
        Vec::new()
    }
}

fn joined<T: Vocabulary>(allowed: Allowed<T>) -> Option<String> {
    allowed.is_restricted().then(|| join(allowed.0.iter(), ","))
}

fn list<'a>(keywords: &[(bool, &'a str)], ids: &'a Ids) -> Value {
    let keywords = keywords
        .iter()
        .filter(|(present, _)| *present)
        .map(|(_, keyword)| *keyword);
    keywords.chain(ids.iter().map(Id::as_str)).collect()
}

/// An object with an `include…` and an `exclude…` member for each entry of `members`.
fn two_sided<T>(sides: &Sides<T>, members: impl Fn(&T) -> Vec<(&'static str, Value)>) -> Value {
    let side = |(mode, side): (Mode, &T)| {
        members(side)
            .into_iter()
            .map(move |(key, value)| (format!("{mode}{key}"), value))
    };
    Value::Object(sides.both().into_iter().flat_map(side).collect())
}

fn filter<T>(sides: &Sides<T>, selection: impl Fn(&T) -> &Selection) -> Value {
    let written = |(mode, side)| {
        selection(side)
            .filter
            .as_ref()
            .map(|rule| json!({"mode": Mode::name(mode), "rule": rule.text}))
    };
    sides.both().into_iter().find_map(written).into()
}

pub(crate) fn policy(policy: &Policy) -> Value {
    let Policy {
        id,
        name,
        state,
        conditions: widest,
        narrowest: _,
        grant,
        session,
        doubts,
        plan: _,
    } = policy;
    let mut written = json!({"id": id, "displayName": name, "state": state.name()});
    written["conditions"] = conditions(widest);
    written["grantControls"] = grant_controls(grant);
    written["sessionControls"] = session_controls(session);
    if policy.is_incomplete() {
        written["@condgate.notUnderstood"] =
            doubts.iter().map(|doubt| doubt.path.as_str()).collect();
    }
    written
}

pub(crate) fn plan(
    Plan {
        id,
        name,
        shared,
        rules,
    }: &Plan,
) -> Value {
    let rule = |rule: &Policy| {
        let controls = json!({"grantControls": grant_controls(&rule.grant), "sessionControls": session_controls(&rule.session)});
        json!({"id": rule.id, "displayName": rule.name, "state": rule.state.name(), "conditions": conditions(&rule.conditions), "controls": controls})
    };
    json!({"id": id, "displayName": name, "sharedConditions": conditions(shared), "rules": rules.iter().map(rule).collect::<Value>()})
}

/// Several stand in a list only where a plan and its rule each have one.
fn one_or_list(mut items: Vec<Value>) -> Value {
    if items.len() > 1 {
        items.into()
    } else {
        items.pop().into()
    }
}

fn time_condition(sides: &Sides<Times>) -> Value {
    let mut written = two_sided(sides, |side| {
        let (mut weekly, mut ranges) = (Vec::new(), Vec::new());
        for Window { zone, period } in &side.windows {
            match period {
                Period::Weekly { days, hours } => weekly.push(json!({
                    "daysOfWeek": names(*days),
                    "timeZone": zone.name,
                    "startTime": hours.map(|(start, _)| start.to_string()),
                    "endTime": hours.map(|(_, end)| end.to_string()),
                    "allDay": hours.is_none(),
                })),
                Period::Range { start, end } => {
                    ranges.push(json!({"timeZone": zone.name, "startDateTime": start.to_string(), "endDateTime": end.to_string()}));
                }
            }
        }
        vec![
            ("Days", one_or_list(weekly)),
            ("Range", one_or_list(ranges)),
        ]
    });
    written["includeAllTimes"] = (sides.include.all && !sides.exclude.all).into();
    written
}

fn conditions(conditions: &Conditions) -> Value {
    let Conditions {
        subjects,
        targets,
        locations,
        agent_contexts,
        times,
        device_filter,
        excluded_device_states,
        client_apps,
        active_sync_on_known_platforms,
        platforms,
        excluded_platforms: _,
        sign_in_risk,
        user_risk,
        service_principal_risk,
        agent_risk,
        insider_risk,
        flows,
    } = conditions;
    let mut client_app_types = if client_apps.is_restricted() {
        names(client_apps.0)
    } else {
        vec!["all"]
    };
    if *active_sync_on_known_platforms {
        client_app_types.push("easSupported");
    }
    let mut written = json!({
        "clientAppTypes": client_app_types,
        "signInRiskLevels": listed(*sign_in_risk),
        "userRiskLevels": listed(*user_risk),
        "servicePrincipalRiskLevels": listed(*service_principal_risk),
        "agentIdRiskLevels": joined(*agent_risk),
        "insiderRiskLevels": joined(*insider_risk),
        "authenticationFlows": joined(*flows).map(|methods| json!({"transferMethods": methods})),
        "devices": device_filter.as_ref().map(|filter| json!({"deviceFilter": {"mode": filter.mode.name(), "rule": filter.rule.text}})),
        "deviceStates": (!excluded_device_states.is_empty())
            .then(|| json!({"includeStates": ["All"], "excludeStates": names(*excluded_device_states)})),
    });
    if !times.is_empty() {
        written["times"] = one_or_list(times.iter().map(time_condition).collect());
    }
    written["platforms"] = platform_condition(*platforms);
    written["applications"] = applications(targets);
    written["locations"] = locations
        .as_ref()
        .map(|sides| {
            two_sided(sides, |side| {
                vec![(
                    "Locations",
                    list(
                        &[(side.all, "All"), (side.trusted, "AllTrusted")],
                        &side.ids,
                    ),
                )]
            })
        })
        .into();
    written["agentContext"] = agent_contexts
        .as_ref()
        .map(|sides| two_sided(sides, |side| vec![("AgentContexts", json!(side))]))
        .into();
    add_subjects(&mut written, subjects);
    written
}

fn platform_condition(platforms: Allowed<Platform>) -> Value {
    if !platforms.is_restricted() {
        Value::Null
    } else if platforms.0.is_empty() {
        json!({"includePlatforms": ["all"], "excludePlatforms": ["all"]})
    } else if platforms.allows(Platform::Unknown) {
        let excluded: Flags<Platform> = Flags::all()
            .iter()
            .filter(|platform| !platforms.allows(*platform))
            .collect();
        json!({"includePlatforms": ["all"], "excludePlatforms": names(excluded)})
    } else {
        json!({"includePlatforms": names(platforms.0), "excludePlatforms": []})
    }
}

fn add_subjects(conditions: &mut Value, subjects: &Sides<Subjects>) {
    let guests = |guests: &Guests| {
        let tenants = guests.tenants.as_ref().map_or_else(
            || json!({"@odata.type": "#microsoft.graph.conditionalAccessAllExternalTenants", "membershipKind": "all"}),
            |ids| json!({"@odata.type": "#microsoft.graph.conditionalAccessEnumeratedExternalTenants", "membershipKind": "enumerated", "members": list(&[], ids)}),
        );
        json!({"guestOrExternalUserTypes": join(guests.types.iter(), ","), "externalTenants": tenants})
    };
    conditions["users"] = two_sided(subjects, |side| {
        vec![
            (
                "Users",
                list(
                    &[(side.users.all, "All"), (side.anyone, "unknownFutureValue")],
                    &side.users.ids,
                ),
            ),
            ("Groups", list(&[], &side.groups)),
            ("Roles", list(&[], &side.roles)),
            (
                "GuestsOrExternalUsers",
                one_or_list(side.guests.iter().map(guests).collect()),
            ),
        ]
    });
    if subjects
        .both()
        .iter()
        .any(|(_, side)| !side.service_principals.is_empty() || !side.agents.is_empty())
    {
        let mut workloads = two_sided(
            subjects,
            |Subjects {
                 service_principals,
                 agents,
                 ..
             }| {
                vec![
                    (
                        "ServicePrincipals",
                        list(
                            &[(service_principals.all, "ServicePrincipalsInMyTenant")],
                            &service_principals.ids,
                        ),
                    ),
                    (
                        "AgentIdServicePrincipals",
                        list(&[(agents.all, "All")], &agents.ids),
                    ),
                ]
            },
        );
        workloads["servicePrincipalFilter"] = filter(subjects, |side| &side.service_principals);
        workloads["agentIdServicePrincipalFilter"] = filter(subjects, |side| &side.agents);
        conditions["clientApplications"] = workloads;
    }
    if subjects
        .both()
        .iter()
        .any(|(_, side)| !side.agent_users.is_empty())
    {
        let mut accounts = two_sided(subjects, |side| {
            vec![(
                "AgentUsers",
                list(&[(side.agent_users.all, "All")], &side.agent_users.ids),
            )]
        });
        accounts["agentFilter"] = filter(subjects, |side| &side.agent_users);
        conditions["agents"] = accounts;
    }
}

fn applications(targets: &Sides<Targets>) -> Value {
    let mut written = two_sided(targets, |side| {
        let keywords = [
            (side.apps.all, "All"),
            (side.agent_resources, "AllAgentIdResources"),
            (side.anything, "unknownFutureValue"),
        ];
        vec![("Applications", list(&keywords, &side.apps.ids))]
    });
    let Targets {
        user_actions,
        auth_contexts,
        traffic_profiles,
        ..
    } = &targets.include;
    written["includeUserActions"] = names(*user_actions).into();
    written["includeAuthenticationContextClassReferences"] = auth_contexts
        .iter()
        .map(|number| format!("c{number}"))
        .collect();
    written["applicationFilter"] = filter(targets, |side| &side.apps);
    if !traffic_profiles.is_empty() {
        written["globalSecureAccess"] =
            json!({"includeTrafficProfiles": join(traffic_profiles, ",")});
    }
    written
}

fn grant_controls(grant: &Grant) -> Value {
    if !grant.block && grant.controls.is_empty() {
        return Value::Null;
    }
    let (mut built_in, mut terms, mut custom) = (
        Vec::from_iter(grant.block.then(|| "block".to_owned())),
        Vec::new(),
        Vec::new(),
    );
    for control in &grant.controls {
        match control {
            Control::Strength(_) => {}
            Control::TermsOfUse(id) => terms.push(id.as_str()),
            Control::Custom(id) => custom.push(id.as_str()),
            other => built_in.push(other.to_string()),
        }
    }
    json!({
        "operator": grant.operator.name(),
        "builtInControls": built_in,
        "termsOfUse": terms,
        "customAuthenticationFactors": custom,
        "authenticationStrength": grant.strength.as_ref().map(strength),
    })
}

fn strength(strength: &Strength) -> Value {
    let combinations = |list: &[Flags<Method>]| {
        list.iter()
            .map(|methods| join(methods.iter(), ","))
            .collect::<Vec<_>>()
    };
    let restriction = |Restriction {
                           applies_to,
                           aaguids,
                           issuer_skis,
                           policy_oids,
                           is_lost,
                       }: &Restriction| {
        let [aaguids, issuer_skis, policy_oids] =
            [aaguids, issuer_skis, policy_oids].map(|list| (!is_lost).then_some(list));
        json!({
            "appliesToCombinations": combinations(applies_to),
            "allowedAAGUIDs": aaguids,
            "allowedIssuerSkis": issuer_skis,
            "allowedPolicyOIDs": policy_oids,
        })
    };
    json!({
        "id": strength.id.as_str(),
        "allowedCombinations": strength.combinations.as_deref().map(combinations),
        "combinationConfigurations": strength.restrictions.iter().map(restriction).collect::<Vec<_>>(),
    })
}

fn session_controls(session: &SessionControls) -> Value {
    let mut written = Map::new();
    let mut add = |key: &str, control: Option<Value>| {
        written.extend(control.map(|control| (key.to_owned(), control)))
    };
    let switch = |on: bool| on.then(|| json!({"isEnabled": true}));
    for (seconds, factors) in [
        (
            session.sign_in_frequency,
            "primaryAndSecondaryAuthentication",
        ),
        (session.mfa_frequency, "secondaryAuthentication"),
    ] {
        let frequency = |seconds: u32| {
            let (interval, unit, value) = match seconds {
                0 => ("everyTime", None, None),
                _ if seconds.is_multiple_of(86_400) => {
                    ("timeBased", Some("days"), Some(seconds / 86_400))
                }
                _ => ("timeBased", Some("hours"), Some(seconds / 3600)),
            };
            json!({"isEnabled": true, "frequencyInterval": interval, "type": unit, "value": value, "authenticationType": factors})
        };
        add("signInFrequency", seconds.map(frequency));
    }
    add(
        "persistentBrowser",
        session
            .persistent_browser
            .map(|mode| json!({"isEnabled": true, "mode": mode.name()})),
    );
    add(
        "cloudAppSecurity",
        session
            .cloud_app_security
            .map(|kind| json!({"isEnabled": true, "cloudAppSecurityType": kind.name()})),
    );
    add(
        "continuousAccessEvaluation",
        session
            .continuous_evaluation
            .map(|mode| json!({"mode": mode.name()})),
    );
    add(
        "applicationEnforcedRestrictions",
        switch(session.application_enforced_restrictions),
    );
    add(
        "secureSignInSession",
        switch(session.secure_sign_in_session),
    );
    add(
        "disableResilienceDefaults",
        session
            .disable_resilience_defaults
            .then_some(Value::Bool(true)),
    );
    let profile_keys = [
        ("globalSecureAccessFilteringProfile", "profileId"),
        ("networkAccessSecurity", "policyId"),
    ];
    for (profile, (key, id_key)) in session.filtering_profiles.iter().zip(profile_keys) {
        add(key, Some(json!({"isEnabled": true, id_key: profile})));
    }
    for name in &session.unknown {
        add(name, switch(true));
    }
    if written.is_empty() {
        Value::Null
    } else {
        Value::Object(written)
    }
}

pub(crate) fn location(location: &NamedLocation) -> Value {
    let (kind, mut written) = match &location.area {
        Area::Ranges(ranges) => {
            let range = |range: &ipnet::IpNet| {
                let version = if range.addr().is_ipv4() { 4 } else { 6 };
                json!({"@odata.type": format!("#microsoft.graph.iPv{version}CidrRange"), "cidrAddress": range.to_string()})
            };
            (
                "ipNamedLocation",
                json!({"ipRanges": ranges.iter().map(range).collect::<Vec<_>>(), "isTrusted": location.trusted}),
            )
        }
        Area::Countries { countries, by_gps } => {
            let codes: Vec<String> = countries
                .iter()
                .filter(|country| **country != Country::Unknown)
                .map(Country::to_string)
                .collect();
            let lookup = if *by_gps {
                "authenticatorAppGps"
            } else {
                "clientIpAddress"
            };
            let unknown = countries.contains(&Country::Unknown);
            (
                "countryNamedLocation",
                json!({"countriesAndRegions": codes, "includeUnknownCountriesAndRegions": unknown, "countryLookupMethod": lookup}),
            )
        }
        Area::CompliantNetwork => (
            "compliantNetworkNamedLocation",
            json!({"compliantNetworkType": "allTenantCompliantNetworks", "isTrusted": location.trusted}),
        ),
        Area::Lost => (
            "ipNamedLocation",
            json!({"ipRanges": null, "isTrusted": location.trusted}),
        ),
        Area::Asserted => ("namedLocation", json!({"isTrusted": location.trusted})),
    };
    written["@odata.type"] = format!("#microsoft.graph.{kind}").into();
    written["id"] = location.id.as_str().into();
    written["displayName"] = location.name.as_str().into();
    written
}
