//! Lockouts, grades and the report's grid, against brute force by the plain evaluator.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::generate::Generator;
use crate::plain;
use crate::proofs::seeds;
use crate::support::*;
use crate::worlds::grid;

const AZURE: &str = "797f4846-ba00-4fd7-ba43-dac1f8f63013";
const PORTAL: &str = "c44b4083-3bb0-49c1-b47d-974e53cbdf3c";
const PHISHING_RESISTANT: &str = "00000000-0000-0000-0000-000000000004";
const LEGACY: [&str; 2] = ["exchangeActiveSync", "other"];

fn random_policy(generator: &mut Generator, number: usize) -> Value {
    let users = json!({
        "includeUsers": if generator.chance(85) { vec!["All"] } else { vec![] },
        "includeGroups": ["g1"],
        "excludeGroups": generator.some(35, &["g2"]),
        "excludeUsers": generator.some(20, &["u"]),
    });
    let applications = json!({
        "includeApplications": [generator.one(&["All", "All", "All", "All", "a"])],
        "excludeApplications": generator.some(15, &["b"]),
    });
    let clients = [
        json!([]),
        json!([]),
        json!(["browser", "mobileAppsAndDesktopClients"]),
        json!(LEGACY),
    ];
    let conditions = json!({
        "users": users,
        "applications": applications,
        "clientAppTypes": generator.0.choice(clients),
        "platforms": generator.maybe(12, |_| json!({"includePlatforms": ["iOS"]})),
    });
    let grants = [
        json!({"builtInControls": ["mfa"]}),
        json!({"builtInControls": ["block"]}),
        json!({"builtInControls": ["compliantDevice"]}),
        json!({"builtInControls": ["mfa", "compliantDevice"]}),
        json!({"authenticationStrength": {"id": PHISHING_RESISTANT}}),
    ];
    let grant = with(
        generator.0.choice(grants).unwrap(),
        json!({"operator": "OR"}),
    );
    with(
        policy(&format!("p{number}"), conditions, &[]),
        json!({"grantControls": grant}),
    )
}

/// A few policies, and what they make of every sign-in that they can tell apart.
struct Tenant {
    folder: Folder,
    policies: Vec<Value>,
    decided: Vec<(Value, Value)>,
}

impl Tenant {
    fn new(seed: u64) -> Self {
        let mut generator = Generator(Rng::with_seed(seed));
        let policies = Vec::from_iter(
            (0..2 + seed as usize % 3).map(|number| random_policy(&mut generator, number)),
        );
        let requests = grid(&[
            ("user.id", json!(["u", "other"])),
            ("user.groups", json!([null, ["g1"], ["g2"], ["g1", "g2"]])),
            (
                "app.id",
                json!(["a", "b", "other", EXCHANGE, PORTAL, AZURE]),
            ),
            ("signIn.clientApp", json!(["browser", "other"])),
            ("signIn.platform", json!(["iOS", "windows"])),
            ("signIn.authenticationFlow", json!([null, "deviceCodeFlow"])),
            ("device.isCompliant", json!([null, true])),
            (
                "satisfied",
                json!([null, {"controls": ["mfa"]}, {"methods": ["fido2"]}]),
            ),
        ]);
        let decide = |request: Value| {
            let (response, _) = plain::evaluate(&policies, &[], &request);
            (request, response)
        };
        let decided = requests.into_iter().map(decide).collect();
        Self {
            folder: Folder::of(&json!(policies)),
            policies,
            decided,
        }
    }

    fn any(&self, holds: impl Fn(&Value, &Value) -> bool) -> bool {
        self.decided
            .iter()
            .any(|(request, response)| holds(request, response))
    }

    fn verify(&self, more: &[&str]) -> Vec<Value> {
        let report = self
            .folder
            .run(&[&["verify", "policies.json", "--format", "json"], more].concat())
            .json();
        list(&report["invariants"]).to_vec()
    }
}

fn is_legacy(request: &Value) -> bool {
    request["signIn"]["clientApp"] == "other"
}

#[derive(Clone, Copy, PartialEq)]
enum Control {
    Mfa,
    PhishingResistant,
    Device,
    LegacyBlock,
}

impl Control {
    fn is_broken_by(self, request: &Value, response: &Value) -> bool {
        let is_granted = outcome(response) == "grant";
        match self {
            Self::Mfa => is_granted && request["satisfied"].is_null(),
            Self::PhishingResistant => is_granted && request["satisfied"]["methods"].is_null(),
            Self::Device => is_granted && request["device"].is_null(),
            Self::LegacyBlock => is_legacy(request) && outcome(response) != "block",
        }
    }

    fn is_asked_by(self, policy: &Value) -> bool {
        let grant = &policy["grantControls"];
        let lists = |name: &str| optional_list(&grant["builtInControls"]).contains(&json!(name));
        let has_strength = !grant["authenticationStrength"].is_null();
        match self {
            Self::Mfa => lists("mfa") || has_strength,
            Self::PhishingResistant => has_strength,
            Self::Device => lists("compliantDevice"),
            Self::LegacyBlock => {
                lists("block") && !optional_list(&policy["conditions"]["clientAppTypes"]).is_empty()
            }
        }
    }
}

fn is_excluded_by(policy: &Value, request: &Value) -> bool {
    let users = &policy["conditions"]["users"];
    optional_list(&users["excludeUsers"]).contains(&request["user"]["id"])
        || optional_list(&users["excludeGroups"])
            .iter()
            .any(|group| optional_list(&request["user"]["groups"]).contains(group))
}

#[test]
fn lockouts_equal_brute_force() {
    let mut verdicts = BTreeSet::new();
    for seed in seeds(20) {
        let tenant = Tenant::new(seed);
        let when = json!({"users": "u", "groups": "g2", "clientApps": "browser", "flows": "none"});
        let invariants = json!({"ids": ["u", "g2"], "invariants": [{"name": "n", "when": when, "never": "lockout"}]});
        let answers = tenant.verify(&[&tenant.folder.put("invariants.yaml", &invariants)]);
        let is_refuted = tenant.any(|request, response| {
            let is_in_scope = request["user"]["id"] == "u"
                && optional_list(&request["user"]["groups"]).contains(&json!("g2"));
            is_in_scope
                && !is_legacy(request)
                && request["signIn"]["authenticationFlow"].is_null()
                && response["lockedOut"] == true
        });
        assert_eq!(answers[0]["result"] == "refuted", is_refuted, "seed {seed}");
        verdicts.insert(is_refuted);

        // The last policy is the new one.
        let (_, earlier) = tenant.policies.split_last().unwrap();
        let newly_locks_out = tenant.any(|request, after| {
            let (before, _) = plain::evaluate(earlier, &[], request);
            let is_newly_blocked = outcome(after) == "block" && outcome(&before) != "block";
            is_newly_blocked || (after["lockedOut"] == true && before["lockedOut"] == false)
        });
        let before = tenant.folder.put("before.json", &json!(earlier));
        let found = tenant
            .folder
            .run(&["diff", &before, "policies.json", "--format", "json"])
            .json();
        let is_told = list(&found["changes"])
            .iter()
            .any(|change| change["lockedOut"] == true);
        assert_eq!(is_told, newly_locks_out, "seed {seed}");
    }
    assert_eq!(verdicts.len(), 2);
}

fn expected_grade(tenant: &Tenant, control: Control) -> &'static str {
    let is_conditional_block = |policy: &Value| {
        let conditions = &policy["conditions"];
        plain::blocks(policy)
            && (!optional_list(&conditions["clientAppTypes"]).is_empty()
                || !conditions["platforms"].is_null())
    };
    let has_guard = tenant
        .policies
        .iter()
        .any(|policy| control.is_asked_by(policy));
    let is_excused = |request: &Value| {
        let mut keepers = tenant.policies.iter().filter(|policy| {
            control.is_asked_by(policy) || (has_guard && is_conditional_block(policy))
        });
        keepers.any(|policy| {
            is_excluded_by(policy, request)
                || optional_list(&policy["conditions"]["applications"]["excludeApplications"])
                    .contains(&request["app"]["id"])
        })
    };
    if tenant
        .any(|request, response| control.is_broken_by(request, response) && !is_excused(request))
    {
        "fails"
    } else if tenant.any(|request, response| control.is_broken_by(request, response)) {
        "holdsExceptExclusions"
    } else {
        "holds"
    }
}

#[test]
fn grades_equal_brute_force_and_the_printed_exclusions_make_them_hold() {
    let controls = [
        ("MS.AAD.1.1", Control::LegacyBlock),
        ("MS.AAD.3.1", Control::PhishingResistant),
        ("MS.AAD.3.2", Control::Mfa),
        ("MS.AAD.3.7", Control::Device),
    ];
    let grade_of = |answers: &[Value], name: &str| {
        answers
            .iter()
            .find(|answer| text(&answer["name"]).starts_with(name))
            .unwrap()["grade"]
            .clone()
    };
    let mut seen = BTreeSet::new();
    for seed in seeds(30) {
        let tenant = Tenant::new(seed);
        let answers = tenant.verify(&["--baseline", "scuba"]);
        for (name, control) in controls {
            let expected = expected_grade(&tenant, control);
            assert_eq!(
                grade_of(&answers, name),
                expected,
                "seed {seed}, {name}: {:#}",
                json!(tenant.policies)
            );
            seen.insert(expected);
        }
        let gaps = tenant.verify(&[]);
        assert_eq!(
            grade_of(&gaps, "Every user needs MFA"),
            grade_of(&answers, "MS.AAD.3.2"),
            "seed {seed}: {}",
            json!(tenant.policies)
        );
        assert_eq!(
            grade_of(&gaps, "Legacy clients"),
            grade_of(&answers, "MS.AAD.1.1"),
            "seed {seed}"
        );

        let printed = tenant
            .folder
            .run(&["verify", "policies.json", "--baseline", "scuba"])
            .out;
        let Some(start) = printed.find("\nAad:\n") else {
            continue;
        };
        let pasted = tenant.folder.write(
            "approved.yaml",
            printed[start + 1..].split("\n\n").next().unwrap(),
        );
        for (before, after) in
            answers
                .iter()
                .zip(tenant.verify(&["--baseline", "scuba", "--exclusions", &pasted]))
        {
            assert_eq!(
                after["grade"] == "holds",
                text(&before["grade"]).starts_with("holds"),
                "seed {seed}: {after}"
            );
        }
    }
    assert_eq!(seen.len(), 3);
}

/// The cell for members who are in `group` alone, or in no group.
fn expected_cell(
    tenant: &Tenant,
    control: Control,
    group: Option<&str>,
    apps: &[&str],
) -> &'static str {
    let any = |holds: &dyn Fn(&Value, &Value) -> bool| {
        tenant.any(|request, response| {
            let is_theirs = group.is_none_or(|group| {
                optional_list(&request["user"]["groups"]).contains(&json!(group))
            });
            let is_of_client = is_legacy(request) == (control == Control::LegacyBlock);
            is_theirs
                && is_of_client
                && apps.contains(&text(&request["app"]["id"]))
                && holds(request, response)
        })
    };
    let is_excluded = |request: &Value| {
        tenant
            .policies
            .iter()
            .any(|policy| is_excluded_by(policy, request))
    };
    let is_held_to_it = |request: &Value| {
        let is_plain = request["user"]["id"] == "other"
            && optional_list(&request["user"]["groups"]).len() == usize::from(group.is_some());
        let mut guards = tenant
            .policies
            .iter()
            .filter(|policy| control.is_asked_by(policy));
        is_plain
            && guards.any(|guard| {
                outcome(&plain::evaluate(std::slice::from_ref(guard), &[], request).0) != "grant"
            })
    };
    if control != Control::LegacyBlock
        && !any(&|request, response| outcome(response) != "block" && !is_excluded(request))
    {
        "No access"
    } else if !any(&|request, response| control.is_broken_by(request, response)) {
        "Always"
    } else if !any(&|request, response| {
        control.is_broken_by(request, response) && !is_excluded(request)
    }) {
        "Unless excluded"
    } else if any(&|request, _| is_held_to_it(request)) {
        "In part"
    } else {
        "Never"
    }
}

#[test]
fn every_cell_of_the_grid_equals_brute_force() {
    let columns: [&[&str]; 4] = [&[EXCHANGE], &[PORTAL], &[AZURE], &["a", "b", "other"]];
    let controls = [
        Control::Mfa,
        Control::PhishingResistant,
        Control::Device,
        Control::LegacyBlock,
    ];
    let mut seen = BTreeSet::new();
    for seed in seeds(12) {
        let tenant = Tenant::new(seed);
        tenant
            .folder
            .run(&["report", "policies.json", "--out", "report.md"])
            .expect(0, &[]);
        let report = std::fs::read_to_string(tenant.folder.path("report.md")).unwrap();
        // No policy here tells administrators or guests from other members.
        for (label, group) in [
            ("Members", None),
            ("Administrators", None),
            ("Invited guests", None),
            ("Group `g1`", Some("g1")),
        ] {
            let rows = Vec::from_iter(
                report
                    .lines()
                    .filter(|line| line.starts_with(&format!("| {label} |"))),
            );
            let expected = controls.map(|control| {
                let cells = columns.map(|apps| expected_cell(&tenant, control, group, apps));
                seen.extend(cells);
                format!("| {label} | {} |", cells.join(" | "))
            });
            assert_eq!(rows, expected, "seed {seed}: {:#}", json!(tenant.policies));
        }
    }
    assert_eq!(seen.len(), 5);
}
