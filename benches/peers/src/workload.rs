//! Seeded policies and requests.

use fastrand::Rng;
use serde_json::{Value, json};

const GROUPS: usize = 300;
const POLICIES_PER_APP: usize = 9;
const GLOBAL_POLICIES: usize = 20;
const REQUESTED_APPS: usize = 20;
const MODELS: [&str; 3] = ["surface pro", "thinkpad x1", "macbook air"];

#[derive(Clone, Copy)]
pub enum Filter {
    ExcludeTagged,
    IncludeNoncompliant,
    ExcludeCompliantSurface,
}

#[derive(Clone)]
pub struct Policy {
    /// `None` is all apps; an empty `groups` is all users.
    pub app: Option<String>,
    pub groups: Vec<String>,
    pub excluded_group: String,
    pub platform: Option<&'static str>,
    pub risk: Option<&'static str>,
    pub filter: Option<Filter>,
    pub control: &'static str,
}

pub fn guid(seed: u64) -> String {
    let digits = format!("{:032x}", Rng::with_seed(seed).u128(..));
    [0..8, 8..12, 12..16, 16..20, 20..32]
        .map(|part| &digits[part])
        .join("-")
}

pub fn apps() -> Vec<String> {
    (0..REQUESTED_APPS).map(app).collect()
}

fn app(number: usize) -> String {
    guid(1 << 32 | number as u64)
}

/// A larger set starts with the same 200 and adds apps that no request names, so equally many apply.
pub fn policies(count: usize) -> Vec<Policy> {
    let mut rng = Rng::with_seed(1);
    let filters = [
        Filter::ExcludeTagged,
        Filter::IncludeNoncompliant,
        Filter::ExcludeCompliantSurface,
    ];
    let policy = |number: usize| {
        let control = [
            "block",
            "mfa",
            "mfa",
            "mfa",
            "compliantDevice",
            "compliantDevice",
        ][rng.usize(..6)];
        let group_count = if control != "block" && rng.u8(..4) == 0 {
            0
        } else {
            2
        };
        Policy {
            app: number
                .checked_sub(GLOBAL_POLICIES)
                .map(|position| app(position / POLICIES_PER_APP)),
            groups: (0..group_count)
                .map(|_| guid(rng.u64(..GROUPS as u64)))
                .collect(),
            excluded_group: guid(rng.u64(..GROUPS as u64)),
            platform: (rng.u8(..3) == 0).then(|| ["windows", "android"][rng.usize(..2)]),
            risk: (rng.u8(..5) == 0).then_some("high"),
            filter: number.is_multiple_of(3).then(|| filters[rng.usize(..3)]),
            control,
        }
    };
    (0..count).map(policy).collect()
}

pub fn export(policies: &[Policy]) -> String {
    let graph = |(number, policy): (usize, &Policy)| {
        let filter = policy.filter.map(|filter| match filter {
            Filter::ExcludeTagged => json!({"mode": "exclude", "rule": "device.extensionAttribute1 -eq \"saw\""}),
            Filter::IncludeNoncompliant => json!({"mode": "include", "rule": "device.isCompliant -ne True"}),
            Filter::ExcludeCompliantSurface => json!({"mode": "exclude", "rule": "device.isCompliant -eq True -and device.model -startsWith \"surface\""}),
        });
        json!({"id": guid(2 << 32 | number as u64), "displayName": format!("Policy {number}"), "state": "enabled",
            "grantControls": {"builtInControls": [policy.control]},
            "conditions": {
                "users": {"includeUsers": policy.groups.is_empty().then_some(["All"]), "includeGroups": policy.groups, "excludeGroups": [policy.excluded_group]},
                "applications": {"includeApplications": [policy.app.as_deref().unwrap_or("All")]},
                "platforms": {"includePlatforms": policy.platform}, "signInRiskLevels": policy.risk, "devices": {"deviceFilter": filter}}})
    };
    Value::from_iter(policies.iter().enumerate().map(graph)).to_string()
}

/// Managed, so that the peers need no gate on extension attributes; in lower case, so that they need no folding.
pub fn device(number: u64) -> Value {
    let mut rng = Rng::with_seed(number);
    json!({"deviceId": guid(3 << 32 | number), "displayName": format!("laptop-{number:07}"), "isManaged": true, "isCompliant": rng.u8(..4) > 0,
        "trustType": "AzureAd", "operatingSystem": "Windows", "operatingSystemVersion": "10.0.22631", "model": MODELS[rng.usize(..3)],
        "extensionAttributes": {"extensionAttribute1": if rng.bool() { "saw" } else { "office" }}})
}

pub fn requests(count: u64, groups: usize) -> Vec<Value> {
    let (mut rng, pool) = (
        Rng::with_seed(2),
        Vec::from_iter((0..GROUPS.max(groups * 3 / 2) as u64).map(guid)),
    );
    let request = |number| {
        json!({"user": {"id": guid(4 << 32 | number), "groups": rng.choose_multiple(&pool, groups)},
            "app": {"id": app(rng.usize(..REQUESTED_APPS))}, "device": device(number),
            "signIn": {"ip": format!("203.0.113.{}", rng.u8(..)), "country": "NL",
                "platform": if rng.bool() { "windows" } else { "android" }, "risk": if rng.u8(..10) == 0 { "high" } else { "none" }},
            "satisfied": {"controls": if rng.bool() { vec!["mfa"] } else { vec![] }}})
    };
    (0..count).map(request).collect()
}
