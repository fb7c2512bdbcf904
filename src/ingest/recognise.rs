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
    if terraform::is_one(node) {
        return Kind::Policies(terraform::translate);
    }
    if cipp::is_one(node) {
        return Kind::Policies(cipp::translate);
    }
    if let Some(policies) = scubagear::policies(node) {
        return Kind::Holds(policies);
    }
    if log_analytics::is_one(node) {
        return Kind::Record(log_analytics::sign_in);
    }
    if portal::is_sign_in(node) {
        return Kind::Record(portal::sign_in);
    }
    if portal::is_device(node, is_row) {
        return Kind::Record(portal::device);
    }
    if portal::is_user(node, is_row) {
        return Kind::Record(portal::user);
    }
    match in_graph_shape(node) {
        Kind::User if is_row && has_misspelt_user_key(node) => Kind::Record(portal::user),
        kind => kind,
    }
}

/// The order matters: an object can have the keys of several kinds, and the first kind wins.
pub(super) fn in_graph_shape<'n>(node: &'n Node<'n>) -> Kind<'n> {
    let odata_type = node.odata_type().unwrap_or_default();
    if is_plan(node) || odata_type.ends_with("policyplan") {
        Kind::Plan
    } else if is_rule(node) || odata_type.ends_with("conditionalaccesspolicyrule") {
        Kind::Rule
    } else if let Some(policy) = policy_of_template(node) {
        Kind::Template(policy)
    } else if is_policy(node) {
        Kind::Policy
    } else if is_location(node) || odata_type.ends_with("namedlocation") {
        Kind::Location
    } else if node.has("allowedCombinations") && node.get("id").is_some() {
        Kind::Strength
    } else if let Some(settings) = node.get("condgate")
        && settings.is_object()
    {
        Kind::Settings(settings)
    } else {
        kind_of_record(node, &odata_type)
    }
}

/// For an object that is no part of a policy set.
fn kind_of_record<'n>(node: &Node<'_>, odata_type: &str) -> Kind<'n> {
    let has_any = |keys: &[&str]| keys.iter().any(|key| node.has(key));
    if node.has("request") && node.has("outcome") {
        return Kind::Decision;
    }
    if node.has("deviceId") {
        return Kind::Device;
    }
    if is_sign_in(node) {
        return Kind::SignIn;
    }
    if has_any(&["trustType", "operatingSystem", "isCompliant"]) {
        return Kind::Device;
    }
    if has_any(&GROUP_APP_AND_ROLE_KEYS) || odata_type == "group" {
        return Kind::Named;
    }
    if node.has("id") {
        let is_user = has_any(&USER_KEYS)
            || odata_type == "user"
            || odata_type == AGENT_USER
            || is_only_deleted(node);
        // With a misspelt key, the reader of users names the slip. Taking the object for a name would drop what the key says.
        if is_user || has_misspelt_user_key(node) {
            return Kind::User;
        }
        if node.has("displayName") {
            return Kind::Named;
        }
    }
    if is_graph_error(node) {
        Kind::GraphError
    } else {
        Kind::Other
    }
}

fn is_plan(node: &Node<'_>) -> bool {
    node.has("sharedConditions") || (node.has("rules@odata.count") && node.has("id"))
}

fn policy_of_template<'n>(node: &'n Node<'n>) -> Option<&'n Node<'n>> {
    let details = node.get("details")?;
    if node.has("name") && is_policy(details) {
        Some(details)
    } else {
        None
    }
}

fn is_sign_in(node: &Node<'_>) -> bool {
    let has_subject = |node: &Node<'_>| node.has("userId") || node.has("servicePrincipalId");
    // Azure Monitor wraps a sign-in in `properties`.
    let is_wrapped = (node.has("properties") && node.has("category"))
        || node.get("properties").is_some_and(has_subject);
    has_subject(node) || is_wrapped
}

const GROUP_APP_AND_ROLE_KEYS: [&str; 5] = [
    "groupTypes",
    "securityEnabled",
    "mailEnabled",
    "appId",
    "roleTemplateId",
];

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
