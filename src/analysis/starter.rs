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
use crate::text::join;

const TESTS_HEAD: &str =
    "# Run with `condgate test`. Each case expects what the policies decide today, so read it before you trust it.
policies: .
cases:
";
const INVARIANTS_HEAD: &str =
    "# Run with `condgate verify . invariants.yaml`. Each is proved of every possible sign-in.
invariants:
";

/// A YAML list entry, with a line for each member.
fn entry(members: &Value, lead: &str) -> String {
    let lines = members
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, value)| format!("{key}: {value}"));
    format!("{lead}  - {}\n", join(lines, &format!("\n{lead}    ")))
}

fn emergency_accounts(set: &PolicySet) -> BTreeSet<Account> {
    match EmergencyAccess::of(&set.tenant, &Resolver::new(&set.tenant, None)) {
        Ok(Some(access)) => access.accounts,
        Ok(None) | Err(_) => BTreeSet::new(),
    }
}

pub(crate) fn tests(set: &PolicySet) -> String {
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
            (user["id"], user["groups"]) = (json!("any-emergency-account"), json!([id.as_str()]));
        }
        cases.push((
            "an emergency account opens the Azure portal",
            json!({"user": user, "app": {"id": "Azure Portal"}}),
        ));
    }
    let directory = Directory::default();
    let mut questions = Questions::new(set, &directory, false);
    let case = |(name, mut written): (&str, Value)| {
        for (part, usual) in [
            ("app", json!({"id": "Exchange"})),
            ("signIn", json!({"platform": "windows"})),
        ] {
            written.as_object_mut()?.entry(part).or_insert(usual);
        }
        if set
            .policies()
            .iter()
            .any(|policy| !policy.conditions.times.is_empty())
        {
            written["signIn"]["time"] = json!("2026-03-02T12:00:00Z");
        }
        let mut request = api::from_value(written.clone()).ok()?;
        let expect = questions.ask(&mut request, SystemTime::now(), |answered| {
            let applied = Vec::from_iter(answered.decision.applied().map(|policy| &policy.name));
            json!({"decision": answered.decision.outcome().name(), "applied": applied})
        });
        Some(entry(
            &json!({"name": name, "request": written, "expect": expect.ok()?}),
            "",
        ))
    };
    format!(
        "{TESTS_HEAD}{}",
        join(cases.into_iter().filter_map(case), "")
    )
}

/// The file, and how many invariants in it are proved. Those that are not stand in comments, unless none is.
pub(crate) fn invariants(set: &PolicySet) -> (String, usize) {
    let emergency = emergency_accounts(set);
    let selectors = [(Field::Group, "groups"), (Field::UserId, "users")]
        .into_iter()
        .filter_map(|(wanted, key)| {
            let ids = Vec::from_iter(
                emergency
                    .iter()
                    .filter(|(field, _)| *field == wanted)
                    .map(|(_, id)| id.as_str()),
            );
            (!ids.is_empty()).then(|| json!({key: ids}))
        });
    let selectors: Vec<Value> = selectors.collect();
    let mut usual = document::parse(USUAL.as_bytes())
        .ok()
        .and_then(|file| file["invariants"].as_array().cloned())
        .unwrap_or_default();
    for invariant in usual.iter_mut().filter(|_| !selectors.is_empty()) {
        invariant["unless"] = json!(selectors);
    }
    if !emergency.is_empty() {
        let when = json!({"emergencyAccess": true, "clientApps": ["browser", "mobileAppsAndDesktopClients"]});
        usual.push(json!({"name": "Emergency access is never locked out", "when": when, "never": "lockout"}));
    }
    let of_policies = set
        .policies()
        .iter()
        .filter(|policy| policy.state == State::Enabled)
        .filter_map(|policy| promise(policy, &set.tenant.names));
    let candidates: Vec<Value> = usual.iter().cloned().chain(of_policies).collect();
    let file = Invariants::parse(json!({"invariants": candidates}).to_string().as_bytes());
    let answers = file
        .map(|file| file.verify(set, Budget::DEFAULT, 1, None))
        .unwrap_or_default();
    let proved = BTreeSet::from_iter(
        (0..answers.len()).filter(|number| answers[*number].result == Verdict::Proved),
    );
    let mut text = format!(
        "{INVARIANTS_HEAD}{}",
        join(
            proved.iter().map(|number| entry(&candidates[*number], "")),
            ""
        )
    );
    let open = usual
        .iter()
        .enumerate()
        .filter(|(number, _)| !proved.contains(number));
    let open = join(
        open.map(|(_, invariant)| entry(invariant, if proved.is_empty() { "" } else { "#" })),
        "",
    );
    if !open.is_empty() {
        text += &format!("# These are not proved today. `condgate verify .` shows why.\n{open}");
    }
    (text, proved.len())
}

/// What a policy seems to promise, as far as an invariant can say it. Only a proof shows that it does.
fn promise(
    Policy {
        name,
        conditions,
        grant,
        ..
    }: &Policy,
    names: &Names,
) -> Option<Value> {
    let side = |mode: Mode| {
        let (subjects, targets) = (
            conditions.subjects.side(mode),
            conditions.targets.side(mode),
        );
        let locations = conditions.locations.as_ref().map(|sides| sides.side(mode));
        let ids = |ids: &Ids| Vec::from_iter(ids.iter().map(Id::to_string));
        let guest_types = subjects
            .guests
            .iter()
            .flat_map(|guests| guests.types.iter());
        let lists: [(&str, Vec<String>); 7] = [
            ("groups", ids(&subjects.groups)),
            (
                "roles",
                BTreeSet::from_iter(
                    subjects
                        .roles
                        .iter()
                        .map(|id| names.get(id.as_str()).unwrap_or(id.as_str()).to_owned()),
                )
                .into_iter()
                .collect(),
            ),
            ("users", ids(&subjects.users.ids)),
            (
                "guestTypes",
                guest_types.map(|kind| kind.to_string()).collect(),
            ),
            (
                "apps",
                if targets.apps.all {
                    vec!["All".to_owned()]
                } else {
                    ids(&targets.apps.ids)
                },
            ),
            (
                "userActions",
                targets
                    .user_actions
                    .iter()
                    .map(|action| action.to_string())
                    .collect(),
            ),
            (
                "locations",
                locations
                    .into_iter()
                    .flat_map(|side| {
                        ids(&side.ids)
                            .into_iter()
                            .chain(side.trusted.then(|| "trusted".to_owned()))
                    })
                    .collect(),
            ),
        ];
        let filter = conditions
            .device_filter
            .iter()
            .filter(|filter| filter.mode == mode)
            .map(|filter| ("device", json!(filter.rule.text)));
        Vec::from_iter(
            lists
                .into_iter()
                .filter(|(_, list)| !list.is_empty())
                .map(|(key, list)| (key, json!(list)))
                .chain(filter),
        )
    };
    let mut when = Map::from_iter(
        side(Mode::Include)
            .into_iter()
            .map(|(key, value)| (key.to_owned(), value)),
    );
    for (key, members) in [
        ("clientApps", conditions.client_apps.members()),
        ("platforms", conditions.platforms.members()),
        ("flows", conditions.flows.members()),
        ("signInRisk", conditions.sign_in_risk.members()),
        ("userRisk", conditions.user_risk.members()),
        ("insiderRisk", conditions.insider_risk.members()),
    ] {
        let allowed = Vec::from_iter(
            members
                .iter()
                .filter(|(_, is_allowed)| *is_allowed)
                .map(|(name, _)| *name),
        );
        when.extend(
            (1..members.len())
                .contains(&allowed.len())
                .then(|| (key.to_owned(), json!(allowed))),
        );
    }
    let unless = Value::from_iter(
        side(Mode::Exclude)
            .into_iter()
            .map(|(key, value)| json!({key: value})),
    );
    let mut invariant = json!({"name": name, "when": when, "unless": unless});
    let controls = grant
        .controls
        .iter()
        .take(if grant.operator == Operator::And {
            1
        } else {
            usize::MAX
        });
    match Vec::from_iter(controls.map(Control::to_string)) {
        _ if grant.block => invariant["always"] = json!("block"),
        controls if controls.is_empty() => return None,
        controls => invariant["require"] = json!(controls),
    }
    Some(invariant).filter(|invariant| {
        Invariants::parse(json!({"invariants": [invariant]}).to_string().as_bytes()).is_ok()
    })
}
