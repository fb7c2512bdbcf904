//! A line of our own decision log.

use std::time::SystemTime;

use serde_json::{Value, json};

use super::record::{Lack, Record, Skip};
use crate::api::{self, EvaluateRequest, MASKED};
use crate::engine::Outcome;
use crate::ingest::json::Node;
use crate::model::Flags;

pub(super) fn read(node: &Node<'_>) -> Result<Record, Skip> {
    let unreadable = |cause: &dyn std::fmt::Display| Skip::Unreadable(cause.to_string());
    let outcome = node.text_of("outcome").and_then(Outcome::parse).ok_or(Skip::Undecided)?;
    if node.get("response").is_some_and(|response| response.get("blockReason").is_some()) {
        return Err(Skip::Undecided);
    }
    let mut request = node.to_value().map_err(|error| unreadable(&error))?["request"].take();
    let mut lacks = Flags::default();
    unmask(&mut request, "", &mut lacks);
    if request["user"].is_object() && lacks.contains(Lack::Memberships) {
        (request["user"]["groupsUnknown"], request["user"]["rolesUnknown"]) = (json!(true), json!(true));
    }
    let request: EvaluateRequest = api::from_value(request).map_err(|error| unreadable(&error))?;
    let time = node.text_of("time").and_then(|time| chrono::DateTime::parse_from_rfc3339(time).ok());
    Ok(Record {
        id: node.text_of("id").unwrap_or_default().to_owned(),
        time: time.map(SystemTime::from).ok_or_else(|| unreadable(&"time: is not an RFC 3339 time"))?,
        who: request.subject_id().to_owned(),
        request,
        lacks,
        outcome,
        results: Vec::new(),
    })
}

/// Takes out each masked field, leaving a stand-in where a request cannot do without one.
fn unmask(value: &mut Value, path: &str, lacks: &mut Flags<Lack>) {
    let Value::Object(members) = value else { return };
    members.retain(|key, member| {
        let path = format!("{path}{key}");
        if *member != MASKED {
            unmask(member, &format!("{path}."), lacks);
            return true;
        }
        lacks.extend(hidden_by(&path).iter().copied());
        match path.as_str() {
            "user" | "workload" | "app" => *member = json!({"id": MASKED}),
            "app.userAction" => *member = json!("urn:user:registersecurityinfo"),
            "app.authContexts" => *member = json!(["c1"]),
            other => return ["user.id", "workload.id", "app.id"].contains(&other),
        }
        true
    });
}

fn hidden_by(path: &str) -> &'static [Lack] {
    use Lack::*;
    match path.split_once('.').unwrap_or((path, "")) {
        ("user", "") => &[Identity, Memberships, GuestType, UserRisk, InsiderRisk, IdentityRisk],
        ("user" | "workload", "id") => &[Id],
        ("user", "groups" | "roles" | "groupsUnknown" | "rolesUnknown") => &[Memberships],
        ("user", "guestType" | "homeTenantId") => &[Identity],
        ("user", "risk") => &[UserRisk],
        ("user", "insiderRisk") => &[InsiderRisk],
        ("user" | "workload", _) => &[Identity, IdentityRisk],
        ("app", _) => &[App],
        ("device", _) => &[Device, Platform],
        ("signIn", "ip" | "country" | "gpsCountry" | "namedLocations") => &[Location],
        ("signIn", "platform") => &[Platform],
        ("signIn", "clientApp") => &[ClientApp],
        ("signIn", "risk") => &[SignInRisk],
        ("signIn", "authenticationFlow") => &[Flow],
        ("signIn", "") => &[Location, Platform, ClientApp, SignInRisk, Flow, Controls],
        ("signIn", _) => &[Controls],
        ("satisfied", _) => &[Mfa, Controls],
        _ => &[],
    }
}
