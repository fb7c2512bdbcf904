//! A line of our own decision log.

use serde_json::{Value, json};

use crate::ingest::json::Node;
use crate::model::{Exemption, Fact, Flags, LoggedSignIn, MASKED, Outcome, Skip, Vocabulary};
use crate::proto::EvaluateRequest;
use crate::text::quote;

pub(crate) fn logged_decision(node: &Node<'_>) -> Result<LoggedSignIn, Skip> {
    let outcome = node
        .text_of("outcome")
        .and_then(Outcome::parse)
        .ok_or(Skip::NotJudged("refused before any policy"))?;
    if node.at("response.blockReason").is_some() {
        return Err(Skip::NotJudged("disabled user or device"));
    }
    let line = node
        .to_value()
        .map_err(|error| Skip::Unreadable(error.message))?;
    let (request, lacks) = logged_request(&line)?;
    let time = logged_time(node)?;
    let user_id = request.user.as_ref().map(|user| &user.id);
    let who = user_id.or(request.workload.as_ref().map(|workload| &workload.id));
    Ok(LoggedSignIn {
        id: node.text_of("id").unwrap_or_default().to_owned(),
        who: who.cloned().unwrap_or_default(),
        time: Some(time.as_second()),
        request,
        lacks,
        outcome,
        results: None,
        compliance: Exemption::None,
        is_from_entra: false,
        may_have_been_blocked: false,
        client_id: None,
        ambiguous_date: None,
    })
}

pub(crate) fn logged_time(node: &Node<'_>) -> Result<jiff::Timestamp, Skip> {
    let time = node.text_of("time").and_then(|time| time.parse().ok());
    time.ok_or_else(|| Skip::Unreadable("time: is not an RFC 3339 time".to_owned()))
}

/// The request of a line, and the facts that its masks hide.
pub(crate) fn logged_request(line: &Value) -> Result<(EvaluateRequest, Flags<Fact>), Skip> {
    let mut request = line["request"].clone();
    let mut lacks = Flags::default();
    unmask(&mut request, "", &mut lacks);
    if request["user"].is_object() && (lacks.contains(Fact::Groups) || lacks.contains(Fact::Roles))
    {
        request["user"]["groupsUnknown"] = json!(true);
        request["user"]["rolesUnknown"] = json!(true);
    }
    let request = serde_path_to_error::deserialize(request)
        .map_err(|error| Skip::Unreadable(format!("request: {}", quote(&error.to_string()))))?;
    Ok((request, lacks))
}

/// Takes out each masked field, leaving a stand-in where a request cannot do without one.
fn unmask(value: &mut Value, path: &str, lacks: &mut Flags<Fact>) {
    let Value::Object(members) = value else {
        return;
    };
    members.retain(|key, member| {
        let path = format!("{path}{key}");
        if *member != MASKED {
            unmask(member, &format!("{path}."), lacks);
            return true;
        }
        lacks.extend(hidden_by(&path).iter());
        match path.as_str() {
            "user" | "workload" | "app" => *member = json!({"id": MASKED}),
            "app.userAction" => *member = json!("urn:user:registersecurityinfo"),
            "app.authContexts" => *member = json!(["c1"]),
            other => return ["user.id", "workload.id", "app.id"].contains(&other),
        }
        true
    });
}

/// The facts at or under a masked path, and those that follow from them.
fn hidden_by(path: &str) -> Flags<Fact> {
    use Fact::*;
    let is_under = |fact: &Fact| {
        fact.name()
            .strip_prefix(path)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    let following: &[Fact] = match path.split_once('.').unwrap_or((path, "")) {
        ("user" | "workload", "id") => &[Id],
        ("user", "groups" | "roles" | "groupsUnknown" | "rolesUnknown") => &[Groups, Roles],
        ("user", "risk" | "insiderRisk") | ("workload", "risk") => &[AgentRisk],
        ("user" | "workload", _) => &[Identity, AgentRisk, AgentContext],
        ("app", _) => &[App],
        ("device", _) => &[Device, Platform],
        ("signIn", "namedLocations") => &[Network],
        ("signIn", "" | "time") => &[AuthTime],
        ("satisfied", _) => &[Mfa, Controls, AuthTime],
        _ => &[],
    };
    Fact::ALL
        .iter()
        .copied()
        .filter(is_under)
        .chain(following.iter().copied())
        .collect()
}
