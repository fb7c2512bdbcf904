//! Small vocabularies, each with every sign-in that it can tell apart, for brute force.

use serde_json::{Value, json};

use crate::generate::Generator;
use crate::support::*;

const EXCHANGE: &str = "00000002-0000-0ff1-ce00-000000000000";
const SECURITY_INFO: &str = "urn:user:registersecurityinfo";

pub struct World {
    pub name: &'static str,
    conditions: fn(&mut Generator) -> Value,
    controls: fn(&mut Generator) -> Value,
    pub requests: Vec<Value>,
    /// An invariant's `when` and `unless`, with the conditions of a policy for the same sign-ins.
    pub scopes: Vec<(Value, Value)>,
}

impl World {
    pub fn policy(&self, generator: &mut Generator, number: usize) -> Value {
        with(
            policy(&format!("p{number}"), (self.conditions)(generator), &[]),
            (self.controls)(generator),
        )
    }

    /// A copy that differs in one part of its conditions.
    pub fn edited(&self, generator: &mut Generator, policy: &Value) -> Value {
        let (mut policy, other) = (policy.clone(), (self.conditions)(generator));
        let (key, part) = generator.0.choice(other.as_object().unwrap()).unwrap();
        policy["conditions"][key] = part.clone();
        policy
    }

    pub fn export(policies: &[Value]) -> Value {
        let ranges = |id: &str, ranges: &[&str]| json!({"id": id, "isTrusted": id == "office", "ipRanges": ranges.iter().map(|range| json!({"cidrAddress": range})).collect::<Value>()});
        let locations = [
            ranges("office", &["10.0.0.0/24", "2001:db8::/32"]),
            ranges("low", &["10.0.0.0/17"]),
            ranges("high", &["10.0.128.0/17"]),
            ranges("wide", &["10.0.0.0/16"]),
            json!({"id": "benelux", "countriesAndRegions": ["NL", "BE"]}),
            json!({"id": "home", "countriesAndRegions": ["NL"], "includeUnknownCountriesAndRegions": true}),
        ];
        json!([policies, locations])
    }
}

/// Every request with one of the values at each path. Null leaves a path out.
pub fn grid(axes: &[(&str, Value)]) -> Vec<Value> {
    axes.iter()
        .fold(vec![request(json!({}))], |requests, (path, values)| {
            let set = |mut request: Value, value: &Value| {
                if !value.is_null() {
                    *path
                        .split('.')
                        .fold(&mut request, |inner, key| &mut inner[key]) = value.clone();
                }
                request
            };
            requests
                .iter()
                .flat_map(|request| list(values).iter().map(|value| set(request.clone(), value)))
                .collect()
        })
}

fn block_or_mfa(generator: &mut Generator) -> Value {
    json!({"grantControls": {"builtInControls": [generator.one(&["block", "mfa"])]}})
}

fn rule(generator: &mut Generator, depth: u8, comparison: fn(&mut Generator) -> String) -> String {
    if depth == 0 || generator.chance(35) {
        return comparison(generator);
    }
    let [left, right] = [(); 2].map(|()| rule(generator, depth - 1, comparison));
    format!(
        "{}({left} {} {right})",
        generator.one(&["", "", "-not "]),
        generator.one(&["-and", "-or"])
    )
}

fn device_filter(generator: &mut Generator, comparison: fn(&mut Generator) -> String) -> Value {
    filter(
        generator.one(&["include", "exclude"]),
        &rule(generator, 2, comparison),
    )
}

fn device_scopes(rule: &str) -> Vec<(Value, Value)> {
    vec![
        (json!({"when": {"device": rule}}), filter("include", rule)),
        (json!({"unless": {"device": rule}}), filter("exclude", rule)),
        (
            json!({"when": {"device": "unregistered"}}),
            filter("include", "device.isCompliant -eq null"),
        ),
    ]
}

pub fn worlds() -> [World; 5] {
    [people(), places(), strings(), gate(), controls()]
}

fn mfa_or_not() -> (&'static str, Value) {
    ("satisfied.controls", json!([null, ["mfa"]]))
}

fn people() -> World {
    fn guests(generator: &mut Generator) -> Value {
        generator.maybe(20, |generator| {
            let tenants = generator.maybe(
                50,
                |_| json!({"membershipKind": "enumerated", "members": ["t1"]}),
            );
            json!({"guestOrExternalUserTypes": "b2bCollaborationGuest", "externalTenants": tenants})
        })
    }
    let conditions = |generator: &mut Generator| {
        let apps = json!({"includeApplications": if generator.chance(60) { vec!["All"] } else { generator.some(100, &["a", "Office365"]) },
            "excludeApplications": generator.some(20, &["a", "Office365"]), "includeUserActions": generator.some(20, &[SECURITY_INFO, "urn:user:registerdevice"])});
        let users = json!({"includeUsers": if generator.chance(50) { vec!["All"] } else { generator.some(30, &["u"]) },
            "includeGroups": generator.some(50, &["g1", "g2"]), "excludeGroups": generator.some(25, &["g1", "g2"]), "excludeUsers": generator.some(15, &["u"]),
            "includeRoles": generator.some(30, &["r"]), "includeGuestsOrExternalUsers": guests(generator), "excludeGuestsOrExternalUsers": guests(generator)});
        json!({"users": users, "applications": apps})
    };
    let mut requests = grid(&[
        ("user.id", json!(["u", "other"])),
        ("user.groups", json!([null, ["g1"], ["g2"], ["g1", "g2"]])),
        ("user.groupsUnknown", json!([null, true])),
        ("user.roles", json!([null, ["r"]])),
        ("user.guestType", json!([null, "b2bCollaborationGuest"])),
        ("user.homeTenantId", json!([null, "t1", "t2"])),
        ("user.agent", json!([null, {}])),
        (
            "app",
            json!([{"id": "a"}, {"id": EXCHANGE}, {"id": "other"}, {"userAction": SECURITY_INFO}, {"userAction": "urn:user:registerdevice"}]),
        ),
        mfa_or_not(),
    ]);
    // These facts matter to neither a member nor an agent's account.
    requests.retain(|request| {
        request["user"]["guestType"].is_string() || request["user"]["homeTenantId"].is_null()
    });
    requests.retain(|request| {
        request["user"]["agent"].is_null()
            || (request["user"]["guestType"].is_null() && request["user"]["groups"].is_null())
    });
    let scopes = vec![
        (
            json!({"when": {"groups": "g1"}, "unless": {"groups": "g2"}}),
            json!({"users": {"includeGroups": ["g1"], "excludeGroups": ["g2"]}}),
        ),
        (
            json!({"when": {"apps": "Office365"}, "unless": [{"users": "u"}, {"guestTypes": "All"}]}),
            json!({"users": {"includeUsers": ["All"], "excludeUsers": ["u", "GuestsOrExternalUsers"]}, "applications": {"includeApplications": ["Office365"]}}),
        ),
        (
            json!({"when": {"userActions": "urn:user:registerdevice"}}),
            json!({"applications": {"includeUserActions": ["urn:user:registerdevice"]}}),
        ),
    ];
    World {
        name: "people",
        conditions,
        controls: block_or_mfa,
        requests,
        scopes,
    }
}

fn places() -> World {
    const PLACES: &[&str] = &[
        "office",
        "low",
        "high",
        "wide",
        "benelux",
        "home",
        "AllTrusted",
    ];
    let conditions = |generator: &mut Generator| {
        let include = if generator.chance(40) {
            vec!["All"]
        } else {
            generator.some(100, PLACES)
        };
        json!({"locations": {"includeLocations": include, "excludeLocations": generator.some(60, PLACES)},
            "platforms": generator.maybe(25, |generator| json!({"includePlatforms": [generator.one(&["all", "iOS"])], "excludePlatforms": generator.some(50, &["linux"])})),
            "clientAppTypes": generator.some(20, &["browser", "other", "easSupported"]), "signInRiskLevels": generator.some(15, &["high"])})
    };
    let requests = grid(&[
        (
            "signIn.ip",
            json!([
                null,
                "10.0.0.1",
                "10.0.1.1",
                "10.0.200.1",
                "2001:db8::1",
                "11.0.0.1"
            ]),
        ),
        ("signIn.country", json!([null, "NL", "BE", "US", "unknown"])),
        ("signIn.platform", json!([null, "iOS", "linux", "windows"])),
        (
            "signIn.clientApp",
            json!([null, "other", "exchangeActiveSync"]),
        ),
        ("signIn.risk", json!([null, "high"])),
        mfa_or_not(),
    ]);
    let among = |include: &str, exclude: &[&str]| json!({"locations": {"includeLocations": [include], "excludeLocations": exclude}});
    let scopes = vec![
        (
            json!({"when": {"ipRanges": "10.0.0.0/16"}, "unless": {"locations": "low"}}),
            among("high", &[]),
        ),
        (
            json!({"unless": [{"countries": ["NL", "BE"]}, {"locations": "trusted"}]}),
            among("All", &["benelux", "office"]),
        ),
        (
            json!({"when": {"clientApps": "other", "locations": "home"}}),
            with(among("home", &[]), json!({"clientAppTypes": ["other"]})),
        ),
    ];
    World {
        name: "places",
        conditions,
        controls: block_or_mfa,
        requests,
        scopes,
    }
}

fn strings() -> World {
    fn comparison(generator: &mut Generator) -> String {
        let operators = [
            "eq",
            "ne",
            "startsWith",
            "notStartsWith",
            "endsWith",
            "notEndsWith",
            "contains",
            "notContains",
        ];
        match generator.0.u8(..10) {
            0 => "device.model -eq null".to_owned(),
            1 => "device.model -in ['a','AB']".to_owned(),
            _ => {
                format!(
                    "device.model -{} '{}'",
                    generator.one(&operators),
                    generator.one(&["a", "B", "ab", "ba", ""])
                )
            }
        }
    }
    let mut models = vec![String::new()];
    for length in 0..5 {
        let longest: Vec<String> = models
            .iter()
            .filter(|model| model.len() == length)
            .cloned()
            .collect();
        models.extend(
            longest
                .iter()
                .flat_map(|model| ["a", "b", "x"].map(|letter| format!("{model}{letter}"))),
        );
    }
    models.extend(["xabaxx", "abxbax", "baxabx", "xabxba", "xbaxab"].map(str::to_owned));
    let devices = models
        .iter()
        .map(|model| json!({"model": model}))
        .chain([Value::Null, json!({"isCompliant": false})]);
    let requests = grid(&[("device", devices.collect()), mfa_or_not()]);
    let conditions = |generator: &mut Generator| device_filter(generator, comparison);
    World {
        name: "strings",
        conditions,
        controls: block_or_mfa,
        requests,
        scopes: device_scopes("device.model -startsWith 'ab'"),
    }
}

fn gate() -> World {
    fn comparison(generator: &mut Generator) -> String {
        let (property, value) = generator
            .0
            .choice([
                ("extensionAttribute1", "'t'"),
                ("extensionAttribute1", "null"),
                ("isCompliant", "True"),
                ("isCompliant", "False"),
                ("trustType", "'ServerAD'"),
                ("trustType", "null"),
                ("mdmAppId", "'0000000a-0000-0000-c000-000000000000'"),
                ("mdmAppId", "null"),
                ("profileType", "'RegisteredDevice'"),
                ("systemLabels", "'l'"),
            ])
            .unwrap();
        let operators: &[&str] = if property == "systemLabels" {
            &["contains", "notContains"]
        } else {
            &["eq", "ne"]
        };
        format!("device.{property} -{} {value}", generator.one(operators))
    }
    let mut requests = grid(&[
        ("device.isCompliant", json!([false, true])),
        (
            "device.extensionAttributes.extensionAttribute1",
            json!([null, "T", "x"]),
        ),
        ("device.trustType", json!([null, "ServerAd", "AzureAd"])),
        ("device.isManaged", json!([null, true, false])),
        (
            "device.mdmAppId",
            json!([
                null,
                "0000000a-0000-0000-c000-000000000000",
                "54b943f8-d761-4f8d-951e-9cea1846db5a",
                "x"
            ]),
        ),
        ("device.profileType", json!([null, "IoT"])),
        ("device.systemLabels", json!([null, ["l"]])),
        mfa_or_not(),
    ]);
    requests.extend(grid(&[mfa_or_not()]));
    let conditions = |generator: &mut Generator| device_filter(generator, comparison);
    World {
        name: "gate",
        conditions,
        controls: block_or_mfa,
        requests,
        scopes: device_scopes("device.extensionAttribute1 -eq 't'"),
    }
}

fn controls() -> World {
    let conditions = |generator: &mut Generator| {
        let apps = if generator.chance(60) {
            json!({"includeApplications": ["All"]})
        } else {
            json!({"includeUserActions": [SECURITY_INFO]})
        };
        json!({"users": if generator.chance(60) { json!({"includeUsers": ["All"]}) } else { json!({"includeGroups": ["g1"]}) }, "applications": apps})
    };
    let controls = |generator: &mut Generator| {
        let custom = json!({"id": "own", "allowedCombinations": ["password,sms", "fido2"],
            "combinationConfigurations": [{"appliesToCombinations": ["fido2"], "allowedAAGUIDs": ["k1"]}]});
        let strength = generator.maybe(35, |generator| {
            if generator.0.bool() {
                custom
            } else {
                json!({"id": "00000000-0000-0000-0000-000000000004"})
            }
        });
        let frequency = generator.maybe(30, |generator| {
            json!({"isEnabled": true, "type": "hours", "value": generator.0.u8(1..3),
            "authenticationType": generator.one(&["primaryAndSecondaryAuthentication", "secondaryAuthentication"])})
        });
        let built_in = generator.some(
            if strength.is_null() { 100 } else { 70 },
            &["mfa", "passwordChange", "riskRemediation"],
        );
        json!({"sessionControls": {"signInFrequency": frequency}, "grantControls": {"operator": generator.one(&["AND", "OR"]),
            "authenticationStrength": strength, "builtInControls": built_in}})
    };
    let times = json!([
        "2026-01-05T11:30:00Z",
        "2026-01-05T10:30:00Z",
        "2026-01-05T01:00:00Z"
    ]);
    let names = ["mfa", "passwordChange", "riskRemediation"];
    let claims = (0..8).map(|bits| {
        (0..3)
            .filter(|bit| bits >> bit & 1 == 1)
            .map(|bit| names[bit])
            .collect::<Value>()
    });
    let requests = grid(&[
        (
            "user",
            json!([{"id": "u"}, {"id": "u", "groups": ["g1"]}, {"id": "u", "groupsUnknown": true}]),
        ),
        (
            "app",
            json!([{"id": "a"}, {"userAction": SECURITY_INFO}, {"id": "a", "userAction": SECURITY_INFO}]),
        ),
        ("signIn.time", json!(["2026-01-05T12:00:00Z"])),
        (
            "satisfied",
            json!([{}, {"methods": ["fido2"]}, {"methods": ["fido2"], "fido2Aaguid": "k1"}, {"methods": ["password", "sms"]}]),
        ),
        ("satisfied.controls", claims.collect()),
        ("satisfied.authTime", times.clone()),
        ("satisfied.mfaTime", times),
    ]);
    let scopes = vec![
        (
            json!({"when": {"groups": "g1"}}),
            json!({"users": {"includeGroups": ["g1"]}}),
        ),
        (json!({}), json!({})),
    ];
    World {
        name: "controls",
        conditions,
        controls,
        requests,
        scopes,
    }
}
