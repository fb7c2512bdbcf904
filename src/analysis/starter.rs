//! A first file of tests and one of invariants for an export. Both record what holds today.

use std::collections::BTreeSet;
use std::time::SystemTime;

use serde_json::{Map, Value, json};

use super::Budget;
use super::emergency::{Account, EmergencyAccess};
use super::question::Questions;
use super::verify::{Invariants, USUAL, Verdict};
use crate::analysis::symbolic::Field;
use crate::api;
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::ingest::document;
use crate::model::*;

const TESTS_HEAD: &str =
    "# Run with `condgate test`. Each case expects what the policies decide today, so read it before you trust it.
policies: .
cases:
";
const INVARIANTS_HEAD: &str =
    "# Run with `condgate verify . invariants.yaml`. Each is proved of every possible sign-in.
invariants:
";

/// For policies with a time condition, so that a test gives the same answer on any day.
const FIXED_TIME: &str = "2026-03-02T12:00:00Z";

/// A YAML list entry with a line for each member. `prefix` starts each line.
fn yaml_entry(members: &Value, prefix: &str) -> String {
    let mut lines = Vec::new();
    for (key, value) in members.as_object().into_iter().flatten() {
        lines.push(format!("{key}: {value}"));
    }
    format!("{prefix}  - {}\n", lines.join(&format!("\n{prefix}    ")))
}

fn emergency_accounts(set: &PolicySet) -> BTreeSet<Account> {
    match EmergencyAccess::of(&set.tenant, &Resolver::new(&set.tenant, None)) {
        Ok(Some(access)) => access.accounts,
        Ok(None) | Err(_) => BTreeSet::new(),
    }
}

/// The text of the tests file.
pub(crate) fn tests(set: &PolicySet) -> String {
    let reads_time = set
        .policies()
        .iter()
        .any(|policy| !policy.conditions.times.is_empty());
    let directory = Directory::default();
    let mut questions = Questions::new(set, &directory, false);
    let mut text = TESTS_HEAD.to_owned();
    for (name, mut request) in usual_sign_ins(set) {
        if request.get("app").is_none() {
            request["app"] = json!({"id": "Exchange"});
        }
        if request.get("signIn").is_none() {
            request["signIn"] = json!({"platform": "windows"});
        }
        if reads_time {
            request["signIn"]["time"] = json!(FIXED_TIME);
        }
        if let Some(expect) = todays_answer(&mut questions, &request) {
            text += &yaml_entry(
                &json!({"name": name, "request": request, "expect": expect}),
                "",
            );
        }
    }
    text
}

/// Each with the name of its test. The requests are JSON, as they will stand in the file.
fn usual_sign_ins(set: &PolicySet) -> Vec<(&'static str, Value)> {
    let member = json!({"id": "any-member"});
    let mut cases = vec![
        ("a member opens Exchange", json!({"user": member})),
        (
            "a member opens Exchange after MFA, on a compliant device",
            json!({"user": member, "device": {"isCompliant": true}, "satisfied": {"controls": ["mfa"]}}),
        ),
        (
            "a member uses a legacy client",
            json!({"user": member, "signIn": {"clientApp": "other"}}),
        ),
        (
            "a member signs in at high risk",
            json!({"user": member, "signIn": {"platform": "windows", "risk": "high"}}),
        ),
        (
            "a guest opens SharePoint",
            json!({"user": {"id": "any-guest", "guestType": "b2bCollaborationGuest"}, "app": {"id": "SharePoint"}}),
        ),
        (
            "an administrator opens the Azure portal",
            json!({"user": {"id": "any-admin", "roles": ["Global Administrator"]}, "app": {"id": "Azure Portal"}}),
        ),
    ];
    if let Some((field, id)) = emergency_accounts(set).first() {
        let mut user = json!({"id": id.as_str(), "roles": ["Global Administrator"]});
        if *field == Field::Group {
            user["id"] = json!("any-emergency-account");
            user["groups"] = json!([id.as_str()]);
        }
        cases.push((
            "an emergency account opens the Azure portal",
            json!({"user": user, "app": {"id": "Azure Portal"}}),
        ));
    }
    cases
}

/// The `expect` of a test. It is `None` if a name in the request cannot be used with these policies.
fn todays_answer(questions: &mut Questions<'_>, request: &Value) -> Option<Value> {
    let mut request = api::from_value(request.clone()).ok()?;
    let answer = questions.ask(&mut request, SystemTime::now(), |answered| {
        let applied = Vec::from_iter(answered.decision.applied().map(|policy| &policy.name));
        json!({"decision": answered.decision.outcome().name(), "applied": applied})
    });
    answer.ok()
}

/// The text of the invariants file, and how many invariants in it are proved.
pub(crate) fn invariants(set: &PolicySet) -> (String, usize) {
    let usual = usual_invariants(&emergency_accounts(set));
    let mut candidates = usual.clone();
    for policy in set.policies() {
        if policy.state == State::Enabled {
            candidates.extend(promise(policy, &set.tenant.names));
        }
    }
    let proved = proved_positions(&candidates, set);

    let mut text = INVARIANTS_HEAD.to_owned();
    for position in &proved {
        text += &yaml_entry(&candidates[*position], "");
    }
    // The usual ones that are not proved become comments, unless that would leave the file empty.
    let prefix = if proved.is_empty() { "" } else { "#" };
    let mut not_proved = String::new();
    for (position, invariant) in usual.iter().enumerate() {
        if !proved.contains(&position) {
            not_proved += &yaml_entry(invariant, prefix);
        }
    }
    if !not_proved.is_empty() {
        text += "# These are not proved today. `condgate verify .` shows why.\n";
        text += &not_proved;
    }
    (text, proved.len())
}

/// What most tenants want to hold. Emergency accounts are exempt from those, and get one of their own.
fn usual_invariants(emergency: &BTreeSet<Account>) -> Vec<Value> {
    let file = document::parse(USUAL.as_bytes()).unwrap_or_default();
    let mut usual = file["invariants"].as_array().cloned().unwrap_or_default();

    let mut exempt = Vec::new();
    for (kind, key) in [(Field::Group, "groups"), (Field::UserId, "users")] {
        let of_kind = emergency.iter().filter(|(field, _)| *field == kind);
        let ids = Vec::from_iter(of_kind.map(|(_, id)| id.as_str()));
        if !ids.is_empty() {
            exempt.push(json!({key: ids}));
        }
    }
    if !exempt.is_empty() {
        for invariant in &mut usual {
            invariant["unless"] = json!(exempt);
        }
    }
    if !emergency.is_empty() {
        let when = json!({"emergencyAccess": true, "clientApps": ["browser", "mobileAppsAndDesktopClients"]});
        usual.push(json!({"name": "Emergency access is never locked out", "when": when, "never": "lockout"}));
    }
    usual
}

fn parse(invariants: &[Value]) -> Option<Invariants> {
    Invariants::parse(json!({"invariants": invariants}).to_string().as_bytes()).ok()
}

fn proved_positions(invariants: &[Value], set: &PolicySet) -> BTreeSet<usize> {
    let mut proved = BTreeSet::new();
    let Some(file) = parse(invariants) else {
        return proved;
    };
    let (examples_wanted, directory) = (1, None);
    let answers = file.verify(set, Budget::DEFAULT, examples_wanted, directory);
    for (position, answer) in answers.iter().enumerate() {
        if answer.result == Verdict::Proved {
            proved.insert(position);
        }
    }
    proved
}

/// What a policy seems to promise, as far as an invariant can say it. Only a proof shows that it does.
fn promise(policy: &Policy, names: &Names) -> Option<Value> {
    let mut when = selector(&policy.conditions, Mode::Include, names);
    add_choices(&mut when, &policy.conditions);
    // Any one exclusion is enough, so each is an entry of its own.
    let mut unless = Vec::new();
    for (key, value) in selector(&policy.conditions, Mode::Exclude, names) {
        unless.push(json!({key: value}));
    }

    let mut invariant = json!({"name": policy.name, "when": when, "unless": unless});
    if policy.grant.block {
        invariant["always"] = json!("block");
    } else {
        let mut controls = Vec::from_iter(policy.grant.controls.iter().map(Control::to_string));
        if controls.is_empty() {
            return None;
        }
        // `require` lists alternatives, so of controls that are all required it can name only one.
        if policy.grant.operator == Operator::And {
            controls.truncate(1);
        }
        invariant["require"] = json!(controls);
    }
    parse(std::slice::from_ref(&invariant))?;
    Some(invariant)
}

/// What one side of the conditions lists, under the keys of an invariant.
fn selector(conditions: &Conditions, mode: Mode, names: &Names) -> Map<String, Value> {
    let (subjects, targets) = (
        conditions.subjects.side(mode),
        conditions.targets.side(mode),
    );
    let as_text = |ids: &Ids| Vec::from_iter(ids.iter().map(Id::to_string));

    let mut roles = BTreeSet::new();
    for id in &subjects.roles {
        roles.insert(names.get(id.as_str()).unwrap_or(id.as_str()).to_owned());
    }
    let mut guest_types = Vec::new();
    for guests in &subjects.guests {
        guest_types.extend(guests.types.iter().map(|kind| kind.to_string()));
    }
    let apps = if targets.apps.all {
        vec!["All".to_owned()]
    } else {
        as_text(&targets.apps.ids)
    };
    let user_actions = Vec::from_iter(targets.user_actions.iter().map(|action| action.to_string()));
    let mut locations = Vec::new();
    if let Some(sides) = &conditions.locations {
        locations = as_text(&sides.side(mode).ids);
        if sides.side(mode).trusted {
            locations.push("trusted".to_owned());
        }
    }

    let mut selector = Map::new();
    for (key, list) in [
        ("groups", as_text(&subjects.groups)),
        ("roles", Vec::from_iter(roles)),
        ("users", as_text(&subjects.users.ids)),
        ("guestTypes", guest_types),
        ("apps", apps),
        ("userActions", user_actions),
        ("locations", locations),
    ] {
        if !list.is_empty() {
            selector.insert(key.to_owned(), json!(list));
        }
    }
    if let Some(filter) = &conditions.device_filter
        && filter.mode == mode
    {
        selector.insert("device".to_owned(), json!(filter.rule.text));
    }
    selector
}

/// Adds each condition that allows some of its values, but not all.
fn add_choices(selector: &mut Map<String, Value>, conditions: &Conditions) {
    for (key, members) in [
        ("clientApps", conditions.client_apps.members()),
        ("platforms", conditions.platforms.members()),
        ("flows", conditions.flows.members()),
        ("signInRisk", conditions.sign_in_risk.members()),
        ("userRisk", conditions.user_risk.members()),
        ("insiderRisk", conditions.insider_risk.members()),
    ] {
        let mut allowed = Vec::new();
        for (name, is_allowed) in &members {
            if *is_allowed {
                allowed.push(*name);
            }
        }
        if !allowed.is_empty() && allowed.len() < members.len() {
            selector.insert(key.to_owned(), json!(allowed));
        }
    }
}
