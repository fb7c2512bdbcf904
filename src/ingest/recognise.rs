//! Tells what a JSON object is by its shape. A new format is one file under `formats`, and one line here.

use super::formats::{
    Foreign, Stage, Translation, cipp, foreign, log_analytics, portal, scubagear, terraform,
};
use super::json::{Json, Node};
use crate::model::{State, Vocabulary};

/// The OData type of an agent's user account, in lower case.
pub(super) const AGENT_USER: &str = "agentuser";

pub(super) enum Kind<'n> {
    Policy,
    /// One of Graph's templates, with its policy.
    Template(&'n Node<'n>),
    Plan,
    Rule,
    Location,
    Strength,
    Settings(&'n Node<'n>),
    Device,
    User,
    SignIn,
    /// A line of our own decision log.
    Decision,
    /// A group, an app or a role: only its name is of use.
    Named,
    GraphError,
    /// Another tool's file, of which only this part is ours.
    Holds(&'n Node<'n>),
    /// Another tool's policies, with their translation to Graph's shape.
    Policies(fn(&Node<'_>, Stage) -> Translation),
    /// Another tool's record, likewise.
    Record(for<'r> fn(&'r Node<'r>) -> Node<'r>),
    /// Known, but not readable.
    Foreign(&'static Foreign),
    /// A page, another wrapper, or nothing of ours.
    Other,
}

/// `is_row` says that it is a table's row, in which a missing column is unknown.
pub(super) fn recognise<'n>(node: &'n Node<'n>, is_row: bool) -> Kind<'n> {
    if let Some(foreign) = foreign::of_object(node) {
        return Kind::Foreign(foreign);
    }
    match node {
        _ if terraform::is_one(node) => Kind::Policies(terraform::translate),
        _ if cipp::is_one(node) => Kind::Policies(cipp::translate),
        _ if let Some(policies) = scubagear::policies(node) => Kind::Holds(policies),
        _ if log_analytics::is_one(node) => Kind::Record(log_analytics::sign_in),
        _ if portal::is_sign_in(node) => Kind::Record(portal::sign_in),
        _ if portal::is_device(node, is_row) => Kind::Record(portal::device),
        _ if portal::is_user(node, is_row) => Kind::Record(portal::user),
        _ => match in_graph_shape(node) {
            Kind::User if is_row && has_misspelt_user_key(node) => Kind::Record(portal::user),
            kind => kind,
        },
    }
}

pub(super) fn in_graph_shape<'n>(node: &'n Node<'n>) -> Kind<'n> {
    let has_any = |keys: &[&str]| keys.iter().any(|key| node.has(key));
    let odata_type = node.odata_type().unwrap_or_default();
    match node {
        _ if node.has("sharedConditions")
            || odata_type.ends_with("policyplan")
            || (node.has("rules@odata.count") && node.has("id")) =>
        {
            Kind::Plan
        }
        _ if is_rule(node) || odata_type.ends_with("conditionalaccesspolicyrule") => Kind::Rule,
        _ if let Some(details) = node
            .get("details")
            .filter(|details| node.has("name") && is_policy(details)) =>
        {
            Kind::Template(details)
        }
        _ if is_policy(node) => Kind::Policy,
        _ if is_location(node) || odata_type.ends_with("namedlocation") => Kind::Location,
        _ if node.has("allowedCombinations") && node.get("id").is_some() => Kind::Strength,
        _ if let Some(settings) = node.get("condgate").filter(|inner| inner.is_object()) => {
            Kind::Settings(settings)
        }
        _ if node.has("request") && node.has("outcome") => Kind::Decision,
        _ if node.has("deviceId") => Kind::Device,
        _ if has_any(&["userId", "servicePrincipalId"])
            || (node.has("properties") && node.has("category")) =>
        {
            Kind::SignIn
        }
        _ if node
            .get("properties")
            .is_some_and(|inner| inner.has("userId") || inner.has("servicePrincipalId")) =>
        {
            Kind::SignIn
        }
        _ if has_any(&["trustType", "operatingSystem", "isCompliant"]) => Kind::Device,
        _ if has_any(&[
            "groupTypes",
            "securityEnabled",
            "mailEnabled",
            "appId",
            "roleTemplateId",
        ]) || odata_type == "group" =>
        {
            Kind::Named
        }
        _ if node.has("id")
            && (has_any(&USER_KEYS)
                || odata_type == "user"
                || odata_type == AGENT_USER
                || is_only_deleted(node)) =>
        {
            Kind::User
        }
        // The reader then names the slip, where a mere name would drop what the key says.
        _ if node.has("id") && has_misspelt_user_key(node) => Kind::User,
        _ if node.has("id") && node.has("displayName") => Kind::Named,
        _ if is_graph_error(node) => Kind::GraphError,
        _ => Kind::Other,
    }
}

const USER_KEYS: [&str; 13] = [
    "transitiveMemberOf",
    "memberOf",
    "groups",
    "roles",
    "userPrincipalName",
    "userType",
    "identities",
    "creationType",
    "externalUserState",
    "accountEnabled",
    "riskLevel",
    "riskState",
    "signInSessionsValidFromDateTime",
];

fn has_misspelt_user_key(node: &Node<'_>) -> bool {
    has_slip_of(node, &USER_KEYS)
}

fn has_slip_of(node: &Node<'_>, keys: &[&str]) -> bool {
    node.members().any(|member| {
        keys.iter()
            .any(|key| member.is_slip_of(key) && !member.is(key))
    })
}

/// A user, a group, a device or an app, beyond doubt.
pub(super) fn is_directory_object(node: &Node<'_>) -> bool {
    const MARKS: [&str; 6] = [
        "userPrincipalName",
        "groupTypes",
        "securityEnabled",
        "mailEnabled",
        "deviceId",
        "appId",
    ];
    node.has("id") && MARKS.iter().any(|key| node.has(key))
}

fn is_only_deleted(node: &Node<'_>) -> bool {
    node.get("deletedDateTime").is_some()
}

pub(super) fn has_policy_state(node: &Node<'_>) -> bool {
    node.text_of("state").and_then(State::parse).is_some()
}

fn is_rule(node: &Node<'_>) -> bool {
    let holds_controls = node
        .get("controls")
        .is_some_and(|controls| controls.has("grantControls") || controls.has("sessionControls"));
    let has_own_controls = node.has("grantControls") || node.has("sessionControls");
    holds_controls
        || (node.has("controls")
            && node.has("conditions")
            && has_policy_state(node)
            && !has_own_controls)
}

fn is_policy(node: &Node<'_>) -> bool {
    let has_conditions = |conditions: &Node<'_>| {
        [
            "users",
            "applications",
            "clientAppTypes",
            "clientApplications",
        ]
        .iter()
        .any(|key| conditions.has(key))
    };
    // A report may list controls in words; a policy holds an object there.
    let holds_object = |key: &str| {
        node.get(key)
            .is_some_and(|value| value.members().next().is_some())
    };
    let has_controls = node.has("grantControls") || node.has("sessionControls");
    // The reader then names the slip, where passing the object over would drop the policy.
    let has_misspelt_part = has_slip_of(node, &["conditions", "grantControls", "sessionControls"]);
    (has_misspelt_part && has_policy_state(node))
        || node.get("conditions").is_some_and(has_conditions)
        || (node.has("conditions") && (has_controls || has_policy_state(node)))
        || holds_object("grantControls")
        || holds_object("sessionControls")
        || node
            .odata_type()
            .is_some_and(|name| name == "conditionalaccesspolicy")
}

fn is_location(node: &Node<'_>) -> bool {
    let has_area = ["ipRanges", "countriesAndRegions", "compliantNetworkType"]
        .iter()
        .any(|key| node.has(key));
    (has_area || has_slip_of(node, &["ipRanges", "countriesAndRegions"]))
        && (node.has("displayName") || node.has("id"))
}

fn is_graph_error(node: &Node<'_>) -> bool {
    node.get("error")
        .is_some_and(|error| error.has("code") && error.has("message"))
        && node.members().count() == 1
}

/// The link that shows a page not to be the last.
pub(super) fn next_link<'n>(page: &'n Node<'n>) -> Option<&'n Node<'n>> {
    page.get("@odata.nextLink")
        .or_else(|| page.get("odataNextLink"))
}

/// Whether this is what a failed download leaves: a lone value, or an object that tells of an error.
pub(super) fn is_failed_download(node: &Node<'_>) -> bool {
    const SIGNS: [&str; 9] = [
        "error",
        "errors",
        "odata.error",
        "errorCode",
        "errorMessage",
        "message",
        "statusCode",
        "fault",
        "detail",
    ];
    match &node.value {
        Json::Null => false,
        Json::Boolean(_) | Json::Number(_) | Json::Text(_) => true,
        Json::List(items) => {
            items.len() == 1 && items[0].is_object() && is_failed_download(&items[0])
        }
        Json::Object(_) => {
            let is_ours = !matches!(recognise(node, false), Kind::Other);
            !is_ours && SIGNS.iter().any(|sign| node.get(sign).is_some())
        }
    }
}
