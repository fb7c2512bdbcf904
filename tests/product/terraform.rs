//! A Terraform plan or state, against Graph's JSON of the same tenant. Each is written from one random choice.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::generate::Generator;
use crate::support::*;

const POLICY: &str = "azuread_conditional_access_policy";
const GROUPS: &[&str] = &[
    "aaaaaaaa-0000-4000-8000-000000000001",
    "aaaaaaaa-0000-4000-8000-000000000002",
];
const OFFICE: &str = "bbbbbbbb-0000-4000-8000-000000000001";
const BENELUX: &str = "bbbbbbbb-0000-4000-8000-000000000002";
const STRENGTH: &str = "cccccccc-0000-4000-8000-000000000001";
/// The plan creates these, so until it is applied they go by their addresses.
const NEW_GROUP: &str = "azuread_group.new";
const NEW_LOCATION: &str = "azuread_named_location.new";

/// One policy in both spellings.
struct Pair<'g> {
    generator: &'g mut Generator,
    terraform: Value,
    graph: Value,
}

/// In Terraform, each step but the last is a block: a list of one object.
fn in_blocks<'v>(root: &'v mut Value, path: &str) -> &'v mut Value {
    let (blocks, name) = path.rsplit_once('.').unwrap_or(("", path));
    let inner = blocks.split_terminator('.').fold(root, |outer, block| {
        if optional_list(&outer[block]).is_empty() {
            outer[block] = json!([{}]);
        }
        &mut outer[block][0]
    });
    &mut inner[name]
}

fn in_objects<'v>(root: &'v mut Value, path: &str) -> &'v mut Value {
    path.split('.').fold(root, |outer, key| &mut outer[key])
}

impl Pair<'_> {
    fn both(&mut self, attribute: &str, property: &str, value: Value) {
        *in_blocks(&mut self.terraform, attribute) = value.clone();
        *in_objects(&mut self.graph, property) = value;
    }

    fn list(&mut self, attribute: &str, property: &str, percent: u8, pool: &[&str]) {
        let chosen = json!(self.generator.some(percent, pool));
        self.both(
            &format!("conditions.{attribute}"),
            &format!("conditions.{property}"),
            chosen,
        );
    }

    fn filter(&mut self, block: &str, property: &str, rule: &str) {
        if self.generator.chance(25) {
            let mode = self.generator.one(&["include", "exclude"]);
            for (key, value) in [("mode", mode), ("rule", rule)] {
                self.both(
                    &format!("conditions.{block}.filter.{key}"),
                    &format!("conditions.{property}.{key}"),
                    json!(value),
                );
            }
        }
    }

    fn subjects(&mut self) {
        self.list(
            "users.included_users",
            "users.includeUsers",
            100,
            &["All", "u1"],
        );
        self.list(
            "users.excluded_users",
            "users.excludeUsers",
            30,
            &["u2", "GuestsOrExternalUsers"],
        );
        for (side, theirs) in [("included", "include"), ("excluded", "exclude")] {
            self.list(
                &format!("users.{side}_groups"),
                &format!("users.{theirs}Groups"),
                40,
                GROUPS,
            );
            self.list(
                &format!("users.{side}_roles"),
                &format!("users.{theirs}Roles"),
                25,
                &[GLOBAL_ADMIN],
            );
            let (block, object) = (
                format!("conditions.users.{side}_guests_or_external_users"),
                format!("conditions.users.{theirs}GuestsOrExternalUsers"),
            );
            if self.generator.chance(25) {
                let (kinds, is_listed) = (
                    self.generator.some(
                        100,
                        &["internalGuest", "b2bCollaborationGuest", "serviceProvider"],
                    ),
                    self.generator.chance(50),
                );
                let kind = if is_listed { "enumerated" } else { "all" };
                *in_blocks(&mut self.terraform, &block) = json!([{"guest_or_external_user_types": kinds, "external_tenants": [{"membership_kind": kind, "members": ["t1"]}]}]);
                *in_objects(&mut self.graph, &object) = json!({"guestOrExternalUserTypes": kinds.join(","), "externalTenants": {"membershipKind": kind, "members": is_listed.then_some(["t1"])}});
            }
        }
        if self.generator.chance(30) {
            self.list(
                "client_applications.included_service_principals",
                "clientApplications.includeServicePrincipals",
                100,
                &["ServicePrincipalsInMyTenant", "w1"],
            );
            self.list(
                "client_applications.excluded_service_principals",
                "clientApplications.excludeServicePrincipals",
                50,
                &["w2"],
            );
            self.filter(
                "client_applications",
                "clientApplications.servicePrincipalFilter",
                "CustomSecurityAttribute.Set_tier -eq \"a\"",
            );
            self.list(
                "service_principal_risk_levels",
                "servicePrincipalRiskLevels",
                40,
                &["high"],
            );
        }
    }

    fn conditions(&mut self) {
        self.subjects();
        if self.generator.chance(20) {
            self.list(
                "applications.included_user_actions",
                "applications.includeUserActions",
                100,
                &["urn:user:registersecurityinfo", "urn:user:registerdevice"],
            );
        } else {
            self.list(
                "applications.included_applications",
                "applications.includeApplications",
                100,
                &["All", "Office365", TEAMS],
            );
            self.list(
                "applications.excluded_applications",
                "applications.excludeApplications",
                30,
                &[EXCHANGE],
            );
            self.filter(
                "applications",
                "applications.applicationFilter",
                "CustomSecurityAttribute.Set_tier -eq \"b\"",
            );
        }
        self.list(
            "client_app_types",
            "clientAppTypes",
            100,
            &["all", "browser", "other"],
        );
        self.list(
            "sign_in_risk_levels",
            "signInRiskLevels",
            25,
            &["medium", "high"],
        );
        self.list("user_risk_levels", "userRiskLevels", 25, &["low", "high"]);
        self.list(
            "authentication_flow_transfer_methods",
            "authenticationFlows.transferMethods",
            20,
            &["deviceCodeFlow", "authenticationTransfer"],
        );
        let insider = self.generator.maybe(20, |_| json!("elevated"));
        self.both(
            "conditions.insider_risk_levels",
            "conditions.insiderRiskLevels",
            insider,
        );
        for (name, theirs, pools) in [
            (
                "platforms",
                "Platforms",
                [&["all", "iOS"], &["linux", "macOS"]],
            ),
            (
                "locations",
                "Locations",
                [&["All", BENELUX], &["AllTrusted", OFFICE]],
            ),
        ] {
            if self.generator.chance(35) {
                self.list(
                    &format!("{name}.included_{name}"),
                    &format!("{name}.include{theirs}"),
                    100,
                    pools[0],
                );
                self.list(
                    &format!("{name}.excluded_{name}"),
                    &format!("{name}.exclude{theirs}"),
                    60,
                    pools[1],
                );
            }
        }
        self.filter(
            "devices",
            "devices.deviceFilter",
            "device.model -startsWith \"Surface\"",
        );
    }

    fn controls(&mut self) {
        let controls = if self.generator.chance(12) {
            vec!["block"]
        } else {
            self.generator
                .some(100, &["mfa", "compliantDevice", "passwordChange"])
        };
        let (operator, [terms, custom]) = (
            self.generator.one(&["AND", "OR"]),
            [["t1"], ["c1"]].map(|pool| self.generator.some(20, &pool)),
        );
        self.both(
            "grant_controls.operator",
            "grantControls.operator",
            json!(operator),
        );
        self.both(
            "grant_controls.built_in_controls",
            "grantControls.builtInControls",
            json!(controls),
        );
        self.both(
            "grant_controls.terms_of_use",
            "grantControls.termsOfUse",
            json!(terms),
        );
        self.both(
            "grant_controls.custom_authentication_factors",
            "grantControls.customAuthenticationFactors",
            json!(custom),
        );
        if self.generator.chance(25) {
            self.terraform["grant_controls"][0]["authentication_strength_policy_id"] = json!(
                format!("/policies/authenticationStrengthPolicies/{STRENGTH}")
            );
            self.graph["grantControls"]["authenticationStrength"] = json!({"id": STRENGTH});
        }
        // The provider sends neither of these beside `everyTime`.
        let has_period = self.generator.chance(70);
        let [restricts, is_strict] =
            [(); 2].map(|()| json!(has_period && self.generator.chance(25)));
        self.both(
            "session_controls.application_enforced_restrictions_enabled",
            "sessionControls.applicationEnforcedRestrictions.isEnabled",
            restricts,
        );
        self.both(
            "session_controls.disable_resilience_defaults",
            "sessionControls.disableResilienceDefaults",
            is_strict,
        );
        let mut settings = vec![
            vec![(
                "cloud_app_security_policy",
                "cloudAppSecurity.cloudAppSecurityType",
                json!(self.generator.one(&["monitorOnly", "blockDownloads"])),
            )],
            vec![(
                "persistent_browser_mode",
                "persistentBrowser.mode",
                json!(self.generator.one(&["always", "never"])),
            )],
            vec![(
                "sign_in_frequency_interval",
                "signInFrequency.frequencyInterval",
                json!("everyTime"),
            )],
        ];
        if has_period {
            settings[2] = vec![
                (
                    "sign_in_frequency",
                    "signInFrequency.value",
                    json!(self.generator.0.u8(1..4)),
                ),
                (
                    "sign_in_frequency_period",
                    "signInFrequency.type",
                    json!(self.generator.one(&["hours", "days"])),
                ),
                (
                    "sign_in_frequency_authentication_type",
                    "signInFrequency.authenticationType",
                    json!(self.generator.one(&[
                        "primaryAndSecondaryAuthentication",
                        "secondaryAuthentication"
                    ])),
                ),
            ];
        }
        settings.retain(|_| self.generator.chance(35));
        for (attribute, property, value) in settings.concat() {
            self.graph["sessionControls"][property.split('.').next().unwrap()]["isEnabled"] =
                json!(true);
            self.both(
                &format!("session_controls.{attribute}"),
                &format!("sessionControls.{property}"),
                value,
            );
        }
    }
}

/// Graph's JSON, the plan that makes the tenant so, and the state after it.
fn tenant(seed: u64) -> [Value; 3] {
    let mut generator = Generator::new(seed);
    let located = |id: &str| format!("/identity/conditionalAccess/namedLocations/{id}");
    let countries = json!({"countries_and_regions": ["NL", "BE"], "include_unknown_countries_and_regions": seed.is_multiple_of(2), "country_lookup_method": "authenticatorAppGps"});
    let definitions = [
        (
            "azuread_named_location",
            "office",
            json!({"id": located(OFFICE), "display_name": "Office", "ip": [{"ip_ranges": ["203.0.113.0/24", "2001:db8::/32"], "trusted": true}], "country": []}),
        ),
        (
            "azuread_named_location",
            "benelux",
            json!({"id": BENELUX, "display_name": "Benelux", "ip": [], "country": [countries]}),
        ),
        (
            "azuread_authentication_strength_policy",
            "keys",
            json!({"id": format!("/policies/authenticationStrengthPolicies/{STRENGTH}"), "display_name": "Keys", "description": "", "allowed_combinations": ["fido2", "password,sms"]}),
        ),
        (
            "azuread_named_location",
            "new",
            json!({"display_name": "Branch", "ip": [{"ip_ranges": ["198.51.100.0/24"], "trusted": false}], "country": []}),
        ),
        ("azuread_group", "new", json!({"display_name": "Newcomers"})),
    ];
    let mut graph = vec![
        json!({"id": OFFICE, "isTrusted": true, "ipRanges": [{"cidrAddress": "203.0.113.0/24"}, {"cidrAddress": "2001:db8::/32"}]}),
        json!({"id": BENELUX, "countriesAndRegions": ["NL", "BE"], "includeUnknownCountriesAndRegions": seed.is_multiple_of(2), "countryLookupMethod": "authenticatorAppGps"}),
        json!({"id": STRENGTH, "allowedCombinations": ["fido2", "password,sms"], "combinationConfigurations": []}),
        json!({"id": NEW_LOCATION, "isTrusted": false, "ipRanges": [{"cidrAddress": "198.51.100.0/24"}]}),
    ];
    let (mut changes, mut stored, mut configured) =
        (Vec::new(), Vec::new(), [Vec::new(), Vec::new()]);
    let mut add = |module: Option<&str>,
                   kind: &str,
                   name: &str,
                   [planned, applied]: [Value; 2],
                   mut unknown: Value| {
        let (address, is_new) = (
            format!(
                "{}{kind}.{name}",
                module
                    .map(|module| format!("{module}."))
                    .unwrap_or_default()
            ),
            planned["id"].is_null(),
        );
        unknown["id"] = json!(is_new);
        let change = json!({"actions": [if is_new { "create" } else { "no-op" }], "before": (!is_new).then_some(&planned), "after": planned, "after_unknown": unknown});
        changes.push(json!({"address": address, "module_address": module, "mode": "managed", "type": kind, "name": name, "change": change}));
        let attributes = if is_new {
            with(applied, json!({"id": address}))
        } else {
            applied
        };
        stored.push(json!({"module": module, "mode": "managed", "type": kind, "name": name, "instances": [{"attributes": attributes}]}));
    };
    definitions.into_iter().for_each(|(kind, name, values)| {
        add(None, kind, name, [values.clone(), values], json!({}))
    });
    for number in 0..5 {
        let (name, is_in_module) = (format!("p{number}"), number % 2 == 1);
        let mut pair = Pair {
            generator: &mut generator,
            terraform: json!({"timeouts": null}),
            graph: json!({"id": name}),
        };
        pair.both("display_name", "displayName", json!(name));
        let state = pair
            .generator
            .one(&["enabled", "enabled", "enabled", "disabled"]);
        pair.both("state", "state", json!(state));
        pair.conditions();
        pair.controls();
        let (mut unknown, mut expressions, mut traced) = (json!({}), json!({}), Vec::new());
        for (attribute, property, variable, address) in [
            (
                "conditions.users.excluded_groups",
                "conditions.users.excludeGroups",
                "var.group",
                NEW_GROUP,
            ),
            (
                "conditions.locations.included_locations",
                "conditions.locations.includeLocations",
                "var.location",
                NEW_LOCATION,
            ),
        ] {
            if pair.generator.chance(30) {
                pair.both(attribute, property, json!([address]));
                let references = if is_in_module {
                    json!([variable])
                } else {
                    json!([format!("{address}.object_id"), address])
                };
                (
                    *in_blocks(&mut unknown, attribute),
                    *in_blocks(&mut expressions, attribute),
                ) = (json!(true), json!({"references": references}));
                traced.push(attribute);
            }
        }
        let mut planned = pair.terraform.clone();
        traced
            .iter()
            .for_each(|attribute| *in_blocks(&mut planned, attribute) = Value::Null);
        // The provider leaves these unknown on creation wherever they are not set.
        for attribute in [
            "conditions.insider_risk_levels",
            "session_controls.sign_in_frequency_interval",
            "session_controls.sign_in_frequency_authentication_type",
        ] {
            if in_blocks(&mut planned, attribute).is_null() {
                *in_blocks(&mut unknown, attribute) = json!(true);
            }
        }
        configured[usize::from(is_in_module)].push(json!({"address": format!("{POLICY}.{name}"), "mode": "managed", "type": POLICY, "name": name, "expressions": expressions}));
        graph.push(pair.graph);
        add(
            is_in_module.then_some("module.access"),
            POLICY,
            &name,
            [planned, pair.terraform],
            unknown,
        );
    }
    let passed = |address: &str| json!({"references": [format!("{address}.object_id"), address]});
    let call = json!({"expressions": {"group": passed(NEW_GROUP), "location": passed(NEW_LOCATION)}, "module": {"resources": configured[1]}});
    let configuration =
        json!({"root_module": {"resources": configured[0], "module_calls": {"access": call}}});
    [
        json!(graph),
        json!({"format_version": "1.2", "terraform_version": "1.11.0", "planned_values": {"root_module": {}}, "resource_changes": changes, "configuration": configuration}),
        json!({"version": 4, "lineage": "l", "terraform_version": "1.11.0", "resources": stored}),
    ]
}

fn attributes(value: &Value, found: &mut BTreeSet<String>) {
    for (key, member) in value
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(_, member)| !member.is_null() && **member != json!([]) && **member != false)
    {
        found.insert(key.clone());
        attributes(member, found);
    }
    for item in value.as_array().into_iter().flatten() {
        attributes(item, found);
    }
}

#[test]
#[ignore = "slow"]
fn a_plan_and_a_state_equal_the_graph_json_of_their_tenant() {
    let (mut used, mut previous) = (BTreeSet::new(), json!([]));
    for seed in 0..60 {
        let ([graph, plan, state], folder) = (tenant(seed), Folder::new());
        let diff = |graph: &Value, other: &str| {
            run(&[
                "diff",
                &folder.put("graph.json", graph),
                other,
                "--enforce-all",
                "--format",
                "json",
            ])
        };
        let files = [
            folder.put("plan.json", &plan),
            folder.put("terraform.tfstate", &state),
        ];
        for file in &files {
            let report = diff(&graph, file);
            assert_eq!(
                report.json()["equivalent"],
                true,
                "seed {seed}, {file}: {report:?}"
            );
        }
        assert_eq!(
            diff(&previous, &files[0]).json()["equivalent"],
            false,
            "seed {seed}"
        );
        let changed = |report: Run| {
            Value::from_iter(
                list(&report.json()["changes"])
                    .iter()
                    .map(|change| change["policies"].clone()),
            )
        };
        assert_eq!(
            changed(run(&[
                "diff",
                &files[0],
                "--enforce-all",
                "--format",
                "json"
            ])),
            changed(diff(&json!([]), &files[0]))
        );
        list(&state["resources"])
            .iter()
            .for_each(|resource| attributes(&resource["instances"][0]["attributes"], &mut used));
        previous = graph;
    }
    assert!(
        used.len() >= 58,
        "every attribute of the provider should occur: {} in {used:?}",
        used.len()
    );
}
