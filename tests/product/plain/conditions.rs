//! Whether a policy applies, in three-valued logic.

use std::net::IpAddr;

use serde_json::{Value, json};

use super::{device, has, platform, rule, strings, times};
use crate::support::{
    DEVICE_REGISTRATION, EXCHANGE, SHAREPOINT, TEAMS, optional_list, optional_text,
};

#[derive(Debug, Clone, PartialEq)]
pub enum Truth {
    Yes,
    No,
    Undecided(Vec<&'static str>),
}
use Truth::{No, Undecided, Yes};

fn is(holds: bool) -> Truth {
    if holds { Yes } else { No }
}

fn not(truth: Truth) -> Truth {
    match truth {
        Yes => No,
        No => Yes,
        open => open,
    }
}

fn any(truths: impl IntoIterator<Item = Truth>) -> Truth {
    truths.into_iter().fold(No, |a, b| match (a, b) {
        (Yes, _) | (_, Yes) => Yes,
        (No, other) | (other, No) => other,
        (Undecided(a), Undecided(b)) => Undecided([a, b].concat()),
    })
}

fn all(truths: impl IntoIterator<Item = Truth>) -> Truth {
    not(any(truths.into_iter().map(not)))
}

fn sides(side: impl Fn(&str) -> Truth) -> Truth {
    all([side("include"), not(side("exclude"))])
}

fn needs(fact: &'static str, value: &Value, test: impl FnOnce() -> bool) -> Truth {
    if value.is_null() {
        Undecided(vec![fact])
    } else {
        is(test())
    }
}

fn lists_id(entries: &Value, id: &Value) -> bool {
    let same = |entry: &&str| {
        *entry == optional_text(id)
            || (entry.len() == 36 && entry.eq_ignore_ascii_case(optional_text(id)))
    };
    !["All", "Office365"].contains(&optional_text(id)) && strings(entries).iter().any(same)
}

fn by_filter(filter: &Value, mode: &str, fact: &'static str, attributes: &Value) -> Truth {
    if filter["mode"] == mode {
        needs(fact, attributes, || {
            rule::holds(&filter["rule"], attributes)
        })
    } else {
        No
    }
}

fn subject(conditions: &Value, request: &Value, mode: &str) -> Truth {
    let entries = |object: &str, key: &str| &conditions[object][format!("{mode}{key}")];
    let (user, workload) = (&request["user"], &request["workload"]);
    let filtered = |key: &str| {
        by_filter(
            &conditions["clientApplications"][key],
            mode,
            "workload.customSecurityAttributes",
            &workload["customSecurityAttributes"],
        )
    };
    let (principals, agents) = (
        entries("clientApplications", "ServicePrincipals"),
        entries("clientApplications", "AgentIdServicePrincipals"),
    );
    match optional_text(&workload["kind"]) {
        "managedIdentity" => return No,
        "servicePrincipal" => {
            return any([
                is(has(principals, "ServicePrincipalsInMyTenant")
                    || lists_id(principals, &workload["id"])),
                filtered("servicePrincipalFilter"),
            ]);
        }
        "agent" => {
            let by_blueprint = strings(agents).into_iter().map(|id| {
                needs("workload.blueprintId", &workload["blueprintId"], || {
                    workload["blueprintId"] == id
                })
            });
            return any([
                is(has(agents, "All") || lists_id(agents, &workload["id"])),
                any(by_blueprint),
                filtered("agentIdServicePrincipalFilter"),
            ]);
        }
        _ => {}
    }
    let member = |key: &str, field: &str, fact: &'static str| {
        let unsure = user[format!("{field}Unknown")] == true
            && !optional_list(entries("users", key)).is_empty();
        any([
            is(optional_list(&user[field])
                .iter()
                .any(|id| lists_id(entries("users", key), id))),
            if unsure { Undecided(vec![fact]) } else { No },
        ])
    };
    let users = entries("users", "Users");
    let direct = any([
        is(lists_id(users, &user["id"])),
        member("Roles", "roles", "user.roles"),
    ]);
    if !user["agent"].is_null() {
        let accounts = entries("agents", "AgentUsers");
        let filter = by_filter(
            &conditions["agents"]["agentFilter"],
            mode,
            "user.agent.customSecurityAttributes",
            &user["agent"]["customSecurityAttributes"],
        );
        return any([
            direct,
            is(has(users, "AllAgentIdUsers")
                || has(accounts, "All")
                || lists_id(accounts, &user["id"])),
            filter,
        ]);
    }
    let (guests, guest_type) = (
        entries("users", "GuestsOrExternalUsers"),
        optional_text(&user["guestType"]),
    );
    let tenants = &guests["externalTenants"]["members"];
    let tenant = if guests["externalTenants"].is_null() || guest_type == "internalGuest" {
        Yes
    } else if tenants.is_null() {
        is(mode == "include")
    } else {
        needs("user.homeTenantId", &user["homeTenantId"], || {
            lists_id(tenants, &user["homeTenantId"])
        })
    };
    any([
        direct,
        is(has(users, "All") || (has(users, "GuestsOrExternalUsers") && !guest_type.is_empty())),
        member("Groups", "groups", "user.groups"),
        all([
            is(has(&guests["guestOrExternalUserTypes"], guest_type)),
            tenant,
        ]),
    ])
}

fn target(targets: &Value, app: &Value, is_about_flows: bool) -> Truth {
    let resource = |id: &Value, facts: &Value| {
        sides(|mode| {
            let entries = &targets[format!("{mode}Applications")];
            let in_group = (has(entries, "Office365")
                && [EXCHANGE, SHAREPOINT, TEAMS].contains(&optional_text(id)))
                || (has(entries, "MicrosoftAdminPortals") && optional_text(id).starts_with("c44b"));
            any([
                is(has(entries, "All") || lists_id(entries, id) || in_group),
                all([
                    is(has(entries, "AllAgentIdResources")),
                    needs("app.isAgentResource", &facts["isAgentResource"], || {
                        facts["isAgentResource"] == true
                    }),
                ]),
                by_filter(
                    &targets["applicationFilter"],
                    mode,
                    "app.customSecurityAttributes",
                    &facts["customSecurityAttributes"],
                ),
            ])
        })
    };
    let contexts = strings(&app["authContexts"]);
    let under_all = app["userAction"] == "urn:user:registersecurityinfo"
        || (app["id"].is_null() && !contexts.is_empty());
    let needs_office = (app["id"] == TEAMS || has(&app["additionalIds"], TEAMS))
        && app["withoutDependencies"] != true;
    let behind_teams = [EXCHANGE, SHAREPOINT].into_iter().filter(|_| needs_office);
    let covers_registration = is_about_flows
        && has(&targets["includeApplications"], "All")
        && !has(&targets["excludeApplications"], DEVICE_REGISTRATION);
    any([
        any(behind_teams.map(|id| resource(&json!(id), &json!({"isAgentResource": false})))),
        is(covers_registration && app["userAction"] == "urn:user:registerdevice"),
        if app["id"].is_null() {
            No
        } else {
            resource(&app["id"], app)
        },
        any(optional_list(&app["additionalIds"])
            .iter()
            .map(|id| resource(id, &Value::Null))),
        is(has(
            &targets["includeUserActions"],
            optional_text(&app["userAction"]),
        ) || (under_all && has(&targets["includeApplications"], "All"))),
        is(contexts.iter().any(|context| {
            has(
                &targets["includeAuthenticationContextClassReferences"],
                context,
            )
        })),
        is(has(
            &targets["globalSecureAccess"]["includeTrafficProfiles"],
            optional_text(&app["trafficProfile"]),
        )),
    ])
}

fn inside(id: &str, locations: &[Value], sign_in: &Value) -> Truth {
    let location = locations
        .iter()
        .find(|location| location["id"] == id)
        .unwrap_or(&Value::Null);
    let country = |fact, value: &Value| {
        let unknown_counts =
            value == "unknown" && location["includeUnknownCountriesAndRegions"] == true;
        needs(fact, value, || {
            unknown_counts
                || has(
                    &location["countriesAndRegions"],
                    &optional_text(value).to_uppercase(),
                )
        })
    };
    match id {
        "All" => Yes,
        "AllTrusted" => any(locations
            .iter()
            .filter(|location| location["isTrusted"] == true)
            .map(|location| inside(optional_text(&location["id"]), locations, sign_in))),
        _ if has(&sign_in["namedLocations"], id) => Yes,
        _ if location["ipRanges"].is_array() => needs("signIn.ip", &sign_in["ip"], || {
            let ip: IpAddr = optional_text(&sign_in["ip"])
                .trim_start_matches("::ffff:")
                .parse()
                .unwrap();
            optional_list(&location["ipRanges"]).iter().any(|range| {
                optional_text(&range["cidrAddress"])
                    .parse::<ipnet::IpNet>()
                    .unwrap()
                    .contains(&ip)
            })
        }),
        _ if location["countryLookupMethod"] == "authenticatorAppGps" => {
            country("signIn.gpsCountry", &sign_in["gpsCountry"])
        }
        _ if location["countriesAndRegions"].is_array() => {
            country("signIn.country", &sign_in["country"])
        }
        _ if location["compliantNetworkType"].is_string() => No,
        _ => Undecided(vec!["signIn.namedLocations"]),
    }
}

/// A plan's rule: subjects, targets and exclusions add up, and where both levels restrict, either is enough.
pub fn of_rule(plan: &Value, rule: &Value, locations: &[Value], request: &Value) -> Truth {
    let united = |object: &str, key: &str| {
        json!(
            [
                optional_list(&plan[object][key]),
                optional_list(&rule[object][key])
            ]
            .concat()
        )
    };
    let keys = [
        "includeApplications",
        "excludeApplications",
        "includeUserActions",
        "includeAuthenticationContextClassReferences",
    ];
    let targets = Value::from_iter(keys.map(|key| (key, united("applications", key))));
    let mut shared = json!({});
    for (object, key, everything) in [
        ("platforms", "Platforms", "all"),
        ("locations", "Locations", "All"),
    ] {
        let includes = [plan, rule].map(|level| strings(&level[object][format!("include{key}")]));
        let restricting: Vec<&str> = includes
            .into_iter()
            .filter(|listed| !listed.contains(&everything))
            .flatten()
            .collect();
        shared[object] = json!({format!("include{key}"): restricting, format!("exclude{key}"): united(object, &format!("exclude{key}"))});
    }
    let either = |key: &str, is_set: fn(&Value) -> bool| {
        let set: Vec<Truth> = [plan, rule]
            .iter()
            .filter(|level| is_set(&level[key]))
            .map(|level| others(&json!({key: level[key]}), locations, request))
            .collect();
        if set.is_empty() { Yes } else { any(set) }
    };
    all([
        sides(|mode| any([subject(plan, request, mode), subject(rule, request, mode)])),
        target(&targets, &request["app"], false),
        others(&shared, locations, request),
        either("clientAppTypes", |types| {
            !optional_list(types).is_empty() && !has(types, "all")
        }),
        either("signInRiskLevels", |levels| {
            !optional_list(levels).is_empty()
        }),
        either("devices", |devices| !devices["deviceFilter"].is_null()),
        either("times", times::is_set),
    ])
}

pub fn of(conditions: &Value, locations: &[Value], request: &Value) -> Truth {
    let is_about_flows = !strings(&conditions["authenticationFlows"]["transferMethods"]).is_empty();
    all([
        sides(|mode| subject(conditions, request, mode)),
        target(&conditions["applications"], &request["app"], is_about_flows),
        others(conditions, locations, request),
    ])
}

fn others(conditions: &Value, locations: &[Value], request: &Value) -> Truth {
    let (user, workload, sign_in, device) = (
        &request["user"],
        &request["workload"],
        &request["signIn"],
        device(request),
    );
    let listed = |object: &str, key: &str, test: &dyn Fn(&str) -> Truth| {
        sides(
            |mode| match strings(&conditions[object][format!("{mode}{key}")]) {
                entries if entries.is_empty() => is(mode == "include"),
                entries => any(entries.into_iter().map(test)),
            },
        )
    };
    let level = |levels: &Value, value: &Value| {
        is(strings(levels).is_empty()
            || has(levels, "unknownFutureValue")
            || has(levels, value.as_str().unwrap_or("none")))
    };
    let workload_risk = |kind: &str| {
        if workload["kind"] == kind {
            &workload["risk"]
        } else {
            &Value::Null
        }
    };
    let (clients, client) = (
        &conditions["clientAppTypes"],
        sign_in["clientApp"].as_str().unwrap_or("browser"),
    );
    let supported_sync = has(clients, "easSupported")
        && client == "exchangeActiveSync"
        && platform(request) != "unknown";
    let (filter, states, context) = (
        &conditions["devices"]["deviceFilter"],
        &conditions["deviceStates"]["excludeStates"],
        &user["agent"]["context"],
    );
    all([
        is(times::hold(
            &conditions["times"],
            optional_text(&sign_in["time"]),
        )),
        if user["agent"].is_null() {
            Yes
        } else {
            listed("agentContext", "AgentContexts", &|name| {
                needs("user.agent.context", context, || context == name)
            })
        },
        is(optional_list(clients).is_empty()
            || has(clients, "all")
            || has(clients, client)
            || supported_sync),
        listed("platforms", "Platforms", &|name| {
            is(name == "all" || name.to_lowercase() == platform(request))
        }),
        listed("locations", "Locations", &|id| {
            inside(id, locations, sign_in)
        }),
        is(filter.is_null()
            || rule::holds(&filter["rule"], device) == (filter["mode"] == "include")),
        is(!(has(states, "Compliant") && device["isCompliant"] == true)),
        is(!(has(states, "DomainJoined") && device["trustType"] == "ServerAd")),
        level(&conditions["signInRiskLevels"], &sign_in["risk"]),
        level(&conditions["userRiskLevels"], &user["risk"]),
        level(&conditions["insiderRiskLevels"], &user["insiderRisk"]),
        level(
            &conditions["servicePrincipalRiskLevels"],
            workload_risk("servicePrincipal"),
        ),
        level(
            &conditions["agentIdRiskLevels"],
            if user.is_null() {
                workload_risk("agent")
            } else {
                &user["agent"]["risk"]
            },
        ),
        level(
            &conditions["authenticationFlows"]["transferMethods"],
            &sign_in["authenticationFlow"],
        ),
    ])
}
