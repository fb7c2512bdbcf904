//! Seeded policies and requests, drawn from small pools so that they meet often.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::{DEVICE_REGISTRATION, SHAREPOINT, TEAMS, with};

const GROUPS: &[&str] = &[
    "g1",
    "G1",
    "g2",
    "aaaaaaaa-0000-4000-8000-000000000001",
    "AAAAAAAA-0000-4000-8000-000000000001",
];
const APPS: &[&str] = &[
    "a1",
    "a2",
    "00000002-0000-0ff1-ce00-000000000000",
    "c44b4083-3bb0-49c1-b47d-974e53cbdf3c",
    TEAMS,
    SHAREPOINT,
    DEVICE_REGISTRATION,
];
const DAYS: &[&str] = &["monday", "friday", "saturday", "sunday"];
const TIMES: &[&str] = &[
    "2026-01-05T12:00:00Z",
    "2026-01-05T23:00:00Z",
    "2026-01-10T05:00:00Z",
    "2026-07-06T15:30:00Z",
    "2026-07-11T06:00:00Z",
];
const GUESTS: &[&str] = &["internalGuest", "b2bCollaborationGuest", "serviceProvider"];
const PLATFORMS: &[&str] = &["windows", "iOS", "android", "linux"];
const CLIENTS: &[&str] = &[
    "browser",
    "mobileAppsAndDesktopClients",
    "exchangeActiveSync",
    "other",
];
const RISKS: &[&str] = &["none", "low", "high"];
const ACTIONS: &[&str] = &[
    "urn:user:registersecurityinfo",
    "urn:user:registerdevice",
    "urn:user:accountrecovery",
];
const PLACES: &[&str] = &[
    "office",
    "wide",
    "benelux",
    "gps",
    "gsa",
    "link",
    "missing",
    "AllTrusted",
];
const WORDS: &[&str] = &["ab", "ABC", "bc", "é", "É", ""];
const CONTROLS: &[&str] = &[
    "mfa",
    "compliantDevice",
    "domainJoinedDevice",
    "approvedApplication",
    "compliantApplication",
    "passwordChange",
    "riskRemediation",
    "newControl",
    "verifiedID",
];

pub struct Generator(pub Rng);

pub fn locations() -> Vec<Value> {
    vec![
        json!({"id": "office", "isTrusted": true, "ipRanges": [{"cidrAddress": "203.0.113.9/25"}, {"cidrAddress": "2001:db8::/32"}]}),
        json!({"id": "wide", "ipRanges": [{"cidrAddress": "203.0.0.0/16"}]}),
        json!({"id": "benelux", "countriesAndRegions": ["NL", "BE"]}),
        json!({"id": "gps", "countriesAndRegions": ["NL"], "includeUnknownCountriesAndRegions": true, "countryLookupMethod": "authenticatorAppGps"}),
        json!({"id": "gsa", "isTrusted": true, "compliantNetworkType": "allTenantCompliantNetworks"}),
        json!({"id": "link", "@odata.type": "#microsoft.graph.privateLinkNamedLocation"}),
    ]
}

pub fn export(policies: &[Value]) -> Value {
    json!([policies, locations()])
}

/// Whether a generated policy leaves nothing in doubt.
pub fn is_whole(policy: &Value) -> bool {
    let written = policy.to_string();
    let marks = [
        "missing",
        "unknownFutureValue",
        "\"members\":null",
        "\"newCondition\":t",
        "\"newCondition\":f",
        "\"builtInControls\":[]",
    ];
    !marks.iter().any(|mark| written.contains(mark))
        && !has_context_for_people(&policy["conditions"])
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self(Rng::with_seed(seed))
    }

    pub fn chance(&mut self, percent: u8) -> bool {
        self.0.u8(..100) < percent
    }

    pub fn one<'a>(&mut self, pool: &[&'a str]) -> &'a str {
        pool[self.0.usize(..pool.len())]
    }

    /// One or two of the pool, this often; otherwise none.
    pub fn some<'a>(&mut self, percent: u8, pool: &[&'a str]) -> Vec<&'a str> {
        let count = if self.chance(percent) {
            self.0.usize(1..3)
        } else {
            0
        };
        self.0.choose_multiple(pool.iter().copied(), count)
    }

    pub fn maybe(&mut self, percent: u8, make: impl FnOnce(&mut Self) -> Value) -> Value {
        if self.chance(percent) {
            make(self)
        } else {
            Value::Null
        }
    }

    fn pick(&mut self, percent: u8, pool: &[&str]) -> Value {
        self.maybe(percent, |this| json!(this.one(pool)))
    }

    /// Tokens are separated by single spaces, which the plain evaluator relies on.
    fn rule(&mut self, depth: u8) -> String {
        let word = self.one(WORDS);
        match self.0.u8(..if depth == 0 { 6 } else { 10 }) {
            0 => format!(
                "device.isCompliant {} {}",
                self.one(&["-eq", "-ne"]),
                self.one(&["True", "False"])
            ),
            1 => format!(
                "device.trustType {} {}",
                self.one(&["-eq", "-ne"]),
                self.one(&["\"ServerAD\"", "\"AzureAD\"", "null"])
            ),
            2 => format!(
                "device.systemLabels {} \"{word}\"",
                self.one(&["-contains", "-notContains"])
            ),
            3 => format!(
                "device.model {} [\"{word}\",\"bc\"]",
                self.one(&["-in", "-notIn"])
            ),
            4 | 5 => {
                let operators = [
                    "-eq",
                    "-ne",
                    "-startsWith",
                    "-notStartsWith",
                    "-endsWith",
                    "-notEndsWith",
                    "-contains",
                    "-notContains",
                ];
                format!(
                    "device.{} {} \"{word}\"",
                    self.one(&["model", "extensionAttribute1"]),
                    self.one(&operators)
                )
            }
            6 => format!("-not ( {} )", self.rule(depth - 1)),
            _ => format!(
                "{} {} {}",
                self.rule(depth - 1),
                self.one(&["-and", "-or"]),
                self.rule(depth - 1)
            ),
        }
    }

    fn attribute_filter(&mut self, percent: u8) -> Value {
        self.maybe(percent, |this| {
            let rule = format!(
                "CustomSecurityAttribute.Set_tier {} \"ab\"",
                this.one(&["-eq", "-ne", "-contains", "-startsWith"])
            );
            json!({"mode": this.one(&["include", "exclude"]), "rule": rule})
        })
    }

    fn guests(&mut self) -> Value {
        self.maybe(15, |this| {
            let tenants = this.maybe(
                50,
                |this| json!({"membershipKind": "enumerated", "members": this.maybe(85, |_| json!(["t1"]))}),
            );
            json!({"guestOrExternalUserTypes": this.some(100, GUESTS).join(","), "externalTenants": tenants})
        })
    }

    fn times(&mut self) -> Value {
        let zones = ["UTC", "+02", "Pacific Standard Time", "America/Los_Angeles"];
        let days = |this: &mut Self| {
            let (start, end) = this
                .one(&[
                    "08:00:00-18:00:00",
                    "22:00:00-06:00:00",
                    "12:00:00-15:30:00",
                ])
                .split_once('-')
                .unwrap();
            json!({"daysOfWeek": this.some(100, DAYS), "timeZone": this.one(&zones), "startTime": start, "endTime": end, "allDay": this.chance(30)})
        };
        let range = |this: &mut Self| json!({"timeZone": this.one(&zones), "startDateTime": "2026-01-06T00:00:00", "endDateTime": "2026-07-06T08:30:00"});
        json!({"includeAllTimes": self.chance(30), "includeDays": self.maybe(60, days), "excludeDays": self.maybe(40, days),
            "includeRange": self.maybe(20, range), "excludeRange": self.maybe(20, range)})
    }

    /// A plan with one or two rules, which may set what the plan sets too.
    fn plan(&mut self, number: usize) -> Value {
        let level = |this: &mut Self| {
            let mut conditions = this.conditions();
            let combined = [
                "users",
                "applications",
                "clientAppTypes",
                "platforms",
                "locations",
                "devices",
                "signInRiskLevels",
                "times",
            ];
            conditions
                .as_object_mut()
                .unwrap()
                .retain(|key, _| combined.contains(&key.as_str()));
            with(
                conditions.clone(),
                json!({"applications": with(conditions["applications"].clone(), json!({"applicationFilter": null, "globalSecureAccess": null}))}),
            )
        };
        let rule = |this: &mut Self, letter| {
            let (id, control) = (
                format!("p{number:05}{letter}"),
                this.one(&["block", "mfa", "mfa", "mfa", "compliantDevice"]),
            );
            let state = if control == "block" && number >= 20 {
                "disabled"
            } else {
                "enabled"
            };
            json!({"id": id, "displayName": id, "state": state, "conditions": level(this), "controls": {"grantControls": {"builtInControls": [control]}}})
        };
        let rules: Vec<Value> = self
            .one(&["a", "ab"])
            .chars()
            .map(|letter| rule(self, letter))
            .collect();
        json!({"id": format!("plan{number}"), "displayName": "Plan", "sharedConditions": level(self), "rules": rules})
    }

    fn conditions(&mut self) -> Value {
        let users = json!({
            "includeUsers": if self.chance(55) { vec!["All"] } else { self.some(40, &["u1", "GuestsOrExternalUsers", "AllAgentIdUsers"]) },
            "excludeUsers": self.some(15, &["u1", "u2", "GuestsOrExternalUsers"]),
            "includeGroups": self.some(40, GROUPS), "excludeGroups": self.some(25, GROUPS),
            "includeRoles": self.some(20, &["r1", "r2"]), "excludeRoles": self.some(10, &["r1", "r2"]),
            "includeGuestsOrExternalUsers": self.guests(), "excludeGuestsOrExternalUsers": self.guests(),
        });
        let apps = [
            APPS,
            &["Office365", "MicrosoftAdminPortals", "AllAgentIdResources"],
        ]
        .concat();
        let mut included = if self.chance(55) {
            vec!["All"]
        } else {
            self.some(70, &apps)
        };
        // A policy with neither a subject nor a target counts as damaged.
        included
            .extend((included.is_empty() && users["includeUsers"] == json!([])).then_some("None"));
        let applications = json!({
            "includeApplications": included,
            "excludeApplications": self.some(20, &apps), "applicationFilter": self.attribute_filter(10),
            "includeUserActions": self.some(20, ACTIONS), "includeAuthenticationContextClassReferences": self.some(10, &["c1", "c2"]),
            "globalSecureAccess": {"includeTrafficProfiles": self.pick(5, &["m365"])},
        });
        let workloads = self.maybe(25, |this| {
            json!({
                "includeServicePrincipals": this.some(60, &["w1", "ServicePrincipalsInMyTenant"]), "excludeServicePrincipals": this.some(20, &["w1", "w2"]),
                "includeAgentIdServicePrincipals": this.some(60, &["w1", "b1", "All"]), "excludeAgentIdServicePrincipals": this.some(20, &["w2", "b1"]),
                "servicePrincipalFilter": this.attribute_filter(30), "agentIdServicePrincipalFilter": this.attribute_filter(30),
            })
        });
        json!({
            "users": users, "applications": applications, "clientApplications": workloads,
            "agents": self.maybe(15, |this| json!({"includeAgentUsers": this.some(80, &["All", "u1"]), "excludeAgentUsers": this.some(20, &["u2"]), "agentFilter": this.attribute_filter(30)})),
            "agentContext": self.maybe(15, |this| json!({"includeAgentContexts": this.some(60, &["x", "y"]), "excludeAgentContexts": this.some(40, &["y"])})),
            "clientAppTypes": self.some(25, &[CLIENTS, &["all", "easSupported"]].concat()),
            "platforms": self.maybe(20, |this| json!({"includePlatforms": this.some(90, &[PLATFORMS, &["all", "all"]].concat()), "excludePlatforms": this.some(40, PLATFORMS)})),
            "locations": self.maybe(30, |this| json!({"includeLocations": if this.chance(50) { vec!["All"] } else { this.some(90, PLACES) }, "excludeLocations": this.some(60, PLACES)})),
            "devices": {"deviceFilter": self.maybe(35, |this| json!({"mode": this.one(&["include", "exclude"]), "rule": this.rule(2)}))},
            "deviceStates": {"excludeStates": self.some(5, &["Compliant", "DomainJoined"])},
            "times": self.maybe(15, Self::times), "newCondition": self.maybe(2, |this| json!(this.0.bool())),
            "signInRiskLevels": self.some(10, RISKS), "userRiskLevels": self.some(10, &[RISKS, &["unknownFutureValue"]].concat()), "servicePrincipalRiskLevels": self.some(5, RISKS),
            "agentIdRiskLevels": self.some(5, RISKS).join(","), "insiderRiskLevels": self.some(5, &["minor", "elevated"]).join(","),
            "authenticationFlows": {"transferMethods": self.some(5, &["deviceCodeFlow", "authenticationTransfer"]).join(",")},
        })
    }

    pub fn policy(&mut self, number: usize, block_percent: u8) -> Value {
        let strength = self.maybe(20, |this| match this.0.u8(..3) {
            0 => json!({"id": "00000000-0000-0000-0000-000000000004"}),
            1 => json!({"id": "00000000-0000-0000-0000-000000000002"}),
            _ => json!({"id": "own", "allowedCombinations": ["password,sms", "fido2"],
                        "combinationConfigurations": [{"appliesToCombinations": ["fido2"], "allowedAAGUIDs": ["k1"]}]}),
        });
        let grant = json!({
            "operator": self.one(&["AND", "OR"]), "authenticationStrength": strength, "termsOfUse": self.some(8, &["t1"]),
            "builtInControls": if self.chance(block_percent) { vec!["block"] } else if self.chance(40) { vec!["mfa"] } else { self.some(60, CONTROLS) },
        });
        let factors = [
            "primaryAndSecondaryAuthentication",
            "secondaryAuthentication",
        ];
        let session = json!({
            "signInFrequency": self.maybe(15, |this| json!({"isEnabled": this.chance(90), "type": "hours", "value": this.0.u8(1..4),
                "frequencyInterval": this.one(&["timeBased", "timeBased", "everyTime"]), "authenticationType": this.one(&factors)})),
            "persistentBrowser": self.maybe(15, |this| json!({"isEnabled": true, "mode": this.one(&["always", "never"])})),
            "cloudAppSecurity": self.maybe(15, |this| json!({"isEnabled": true, "cloudAppSecurityType": this.one(&["monitorOnly", "mcasConfigured", "blockDownloads"])})),
            "secureSignInSession": self.maybe(5, |_| json!({"isEnabled": true})),
        });
        let state = self.one(&[
            "enabled",
            "enabled",
            "enabled",
            "enabledForReportingButNotEnforced",
            "disabled",
        ]);
        let id = format!("p{number:05}");
        json!({"id": id, "displayName": id, "state": state, "conditions": self.conditions(), "grantControls": grant, "sessionControls": session})
    }

    pub fn policies(&mut self, count: usize) -> Vec<Value> {
        (0..count)
            .map(|number| {
                if number > 0 && self.chance(12) {
                    self.plan(number)
                } else {
                    self.policy(number, if count < 20 { 20 } else { 1 })
                }
            })
            .collect()
    }

    fn attributes(&mut self) -> Value {
        self.maybe(60, |this| json!({"Set_tier": this.some(70, WORDS)}))
    }

    fn flag(&mut self, percent: u8) -> Value {
        self.maybe(percent, |this| json!(this.0.bool()))
    }

    pub fn request(&mut self) -> Value {
        let subject = if self.chance(15) {
            json!({"workload": {"id": self.one(&["w1", "w2", "w3"]), "kind": self.one(&["servicePrincipal", "agent", "agent", "managedIdentity"]),
                "risk": self.pick(40, RISKS), "blueprintId": self.pick(60, &["b1", "b2"]), "customSecurityAttributes": self.attributes()}})
        } else {
            let agent = self.maybe(12, |this| json!({"risk": this.pick(40, RISKS), "context": this.pick(70, &["x", "y", "z"]), "customSecurityAttributes": this.attributes()}));
            json!({"user": {"id": self.one(&["u1", "u2", "u3", "All"]), "groups": self.some(70, GROUPS), "roles": self.some(30, &["r1", "r2"]),
                "groupsUnknown": self.chance(10), "rolesUnknown": self.chance(10), "guestType": self.pick(25, GUESTS), "homeTenantId": self.pick(60, &["t1", "t2"]),
                "risk": self.pick(40, RISKS), "insiderRisk": self.pick(30, &["minor", "elevated"]), "accountEnabled": self.flag(3), "agent": agent}})
        };
        let app = match self.0.u8(..10) {
            0 | 1 => json!({"userAction": self.one(ACTIONS)}),
            2 => json!({"authContexts": self.some(100, &["c1", "c2", "c3"])}),
            _ => {
                json!({"id": self.one(&[APPS, &["Office365"]].concat()), "additionalIds": self.some(10, APPS), "authContexts": self.some(10, &["c1"]),
                "isAgentResource": self.flag(60), "customSecurityAttributes": self.attributes(), "trafficProfile": self.pick(10, &["m365"]),
                "withoutDependencies": self.chance(15)})
            }
        };
        let device = self.maybe(75, |this| {
            json!({"deviceId": this.pick(50, &["d1"]), "isCompliant": this.flag(70), "isManaged": this.flag(40), "accountEnabled": this.flag(3),
                "mdmAppId": this.pick(20, &["0000000a-0000-0000-c000-000000000000", "other"]), "trustType": this.pick(60, &["AzureAd", "ServerAd", "Workplace"]),
                "model": this.pick(70, WORDS), "operatingSystem": this.pick(40, &["Windows", "iOS"]), "systemLabels": this.some(40, WORDS),
                "extensionAttributes": {"extensionAttribute1": this.pick(70, WORDS)}})
        });
        let time = self.one(TIMES);
        let countries = ["NL", "us", "unknown"];
        let sign_in = json!({"ip": self.pick(75, &["203.0.113.1", "203.0.113.200", "::ffff:203.0.113.1", "2001:db8::1", "198.51.100.1"]),
            "country": self.pick(75, &countries), "gpsCountry": self.pick(50, &countries), "namedLocations": self.some(25, &["gsa", "link", "missing"]),
            "platform": self.pick(60, PLATFORMS), "clientApp": self.pick(50, CLIENTS), "risk": self.pick(40, RISKS),
            "authenticationFlow": self.pick(20, &["deviceCodeFlow", "authenticationTransfer"]), "time": time});
        let before = |minutes| {
            (time.parse::<jiff::Timestamp>().unwrap() - jiff::SignedDuration::from_mins(minutes))
                .to_string()
        };
        let times = [5, 6, 120, 660, -5, -6].map(before);
        let times = times.each_ref().map(String::as_str);
        let controls = [
            self.some(60, &["mfa"]),
            self.some(
                60,
                &[CONTROLS, &["termsOfUse:t1", "secureSignInSession"]].concat(),
            ),
        ]
        .concat();
        let satisfied = json!({"controls": controls, "methods": self.some(50, &["password", "sms", "fido2"]), "fido2Aaguid": self.pick(50, &["k1", "k2"]),
            "authTime": self.pick(80, &times), "mfaTime": self.pick(30, &times)});
        with(
            subject,
            json!({"app": app, "device": device, "signIn": sign_in, "satisfied": satisfied}),
        )
    }
}

/// Whether it covers people and names a context of agents, which Entra may read either way.
pub fn has_context_for_people(conditions: &Value) -> bool {
    let has_entries = |object: &Value, key: &str| {
        object[key]
            .as_array()
            .is_some_and(|entries| entries.iter().any(|entry| entry != "AllAgentIdUsers"))
    };
    let (users, contexts) = (&conditions["users"], &conditions["agentContext"]);
    let names_people = ["includeUsers", "includeGroups", "includeRoles"]
        .iter()
        .any(|key| has_entries(users, key))
        || users["includeGuestsOrExternalUsers"].is_object();
    names_people
        && ["includeAgentContexts", "excludeAgentContexts"]
            .iter()
            .any(|key| has_entries(contexts, key))
}
