//! Grant controls, authentication strengths and session controls.

use super::Reader;
use super::reader::Fields;
use crate::ingest::Code;
use crate::ingest::json::{Json, Node};
use crate::model::{
    Control, Flags, Grant, Id, Method, Operator, Restriction, SessionControls, Strength, Vocabulary, vocabulary,
};
use crate::text::{closest, quote};

vocabulary!(Interval { TimeBased = "timeBased", EveryTime = "everyTime" });
vocabulary!(Unit { Hours = "hours", Days = "days" });
vocabulary!(Factors { Both = "primaryAndSecondaryAuthentication", Secondary = "secondaryAuthentication" });

pub(super) fn grant(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Grant {
    let mut fields = reader.fields(node);
    let mut grant =
        Grant { operator: reader.choice(fields.take("operator")).unwrap_or(Operator::And), ..Grant::default() };
    for (name, item) in reader.flags(fields.take("builtInControls")) {
        if name.eq_ignore_ascii_case("block") {
            grant.block = true;
        } else {
            let known = Control::BUILT_IN.into_iter().find(|control| control.is_named(name));
            grant.controls.insert(known.unwrap_or_else(|| unknown_control(reader, item, name)));
        }
    }
    let ids = |node| reader.ids(node).into_iter().map(|(id, _)| Id::new(id));
    grant.controls.extend(ids(fields.take("termsOfUse")).map(Control::TermsOfUse));
    grant.controls.extend(ids(fields.take("customAuthenticationFactors")).map(Control::Custom));
    grant.strength = fields.take("authenticationStrength").and_then(|node| strength(reader, node));
    grant.controls.extend(grant.strength.as_ref().map(|strength| Control::Strength(strength.id.clone())));
    grant.controls.extend(fields.rest().map(|member| unknown_control(reader, &member.node, &member.key)));
    // A lone control means the same under either operator.
    if grant.controls.len() < 2 {
        grant.operator = Operator::Or;
    }
    grant
}

fn unknown_control(reader: &Reader<'_>, node: &Node<'_>, name: &str) -> Control {
    let known = Control::BUILT_IN.iter().map(Control::to_string).chain(["block", "builtInControls"].map(String::from));
    let help = match closest(name, known) {
        _ if name == "unknownFutureValue" => {
            "export again with the header `Prefer: include-unknown-enum-members`".to_owned()
        }
        Some(known) => format!("did you mean `{known}`?"),
        None => "it is passed to the caller by name, and is unmet until `satisfied.controls` names it".to_owned(),
    };
    reader.report(Code::UnknownControl, node, format!("the grant control {} is not known", quote(name)), help);
    Control::Unknown(name.to_owned())
}

/// Reads a strength, whole or by its id alone.
pub(crate) fn strength(reader: &Reader<'_>, node: &Node<'_>) -> Option<Strength> {
    if node.as_text().is_some() {
        let id = Id::new(reader.text(Some(node))?);
        return Some(Strength { id, combinations: None, restrictions: Vec::new() });
    }
    let mut fields = reader.fields(Some(node));
    let allowed = fields.take("allowedCombinations");
    let Some(id) = reader.text(fields.take("id")).or_else(|| allowed.and(node.text_of("displayName"))) else {
        reader.report(Code::InvalidValue, node, "the authentication strength has no `id`", "give its id");
        return None;
    };
    let restriction = |item| {
        let mut fields = reader.fields(Some(item));
        let mut list = |key| reader.flags(fields.take(key)).iter().map(|(text, _)| (*text).to_owned()).collect();
        let (aaguids, issuer_skis, policy_oids) =
            (list("allowedAAGUIDs"), list("allowedIssuerSkis"), list("allowedPolicyOIDs"));
        let applies_to = combinations(reader, fields.take("appliesToCombinations"));
        for member in fields.rest().filter(|member| !member.is("id")) {
            let message = format!("the restriction {} is not known", quote(&member.key));
            reader.report(
                Code::InvalidValue,
                &member.node,
                message,
                "a restriction that cannot be checked would let too much through: remove it",
            );
        }
        Restriction { applies_to, aaguids, issuer_skis, policy_oids }
    };
    let restrictions = reader.items(fields.take("combinationConfigurations")).map(restriction).collect();
    Some(Strength { id: Id::new(id), combinations: allowed.map(|list| combinations(reader, Some(list))), restrictions })
}

/// In a combination, a comma means "both". One with a method that we do not know is never met.
fn combinations(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Vec<Flags<Method>> {
    let combination = |(text, item): (&str, &Node<'_>)| {
        let methods: Option<Flags<Method>> = text.split(',').map(|name| Method::parse(name.trim())).collect();
        if methods.is_none() {
            let message = format!("the combination {} has a method that is not known, so it is never met", quote(text));
            reader.report(Code::UnknownControl, item, message, format!("the methods are {}", Method::choices()));
        }
        methods
    };
    let mut combinations: Vec<_> = reader.texts(node).into_iter().filter_map(combination).collect();
    combinations.sort();
    combinations.dedup();
    combinations
}

pub(super) fn session(reader: &Reader<'_>, node: Option<&Node<'_>>) -> SessionControls {
    let mut fields = reader.fields(node);
    let mut session = SessionControls {
        persistent_browser: setting(reader, fields.take("persistentBrowser"), "mode"),
        cloud_app_security: setting(reader, fields.take("cloudAppSecurity"), "cloudAppSecurityType"),
        continuous_evaluation: reader.choice(reader.fields(fields.take("continuousAccessEvaluation")).take("mode")),
        application_enforced_restrictions: enabled(reader, fields.take("applicationEnforcedRestrictions")).is_some(),
        secure_sign_in_session: enabled(reader, fields.take("secureSignInSession")).is_some(),
        disable_resilience_defaults: reader.boolean(fields.take("disableResilienceDefaults")),
        ..SessionControls::default()
    };
    if let Some(node) = fields.take("signInFrequency") {
        frequency(reader, node, &mut session);
    }
    for (key, id_key) in [("globalSecureAccessFilteringProfile", "profileId"), ("networkAccessSecurity", "policyId")] {
        let profile = enabled(reader, fields.take(key)).and_then(|mut control| reader.text(control.take(id_key)));
        session.filtering_profiles.extend(profile.map(str::to_owned));
    }
    let is_off = |node: &Node<'_>| matches!(node.get("isEnabled").unwrap_or(node).value, Json::Boolean(false));
    for member in fields.rest().filter(|member| !is_off(&member.node)) {
        let message = format!("the session control {} is not known", quote(&member.key));
        reader.report(
            Code::UnknownControl,
            &member.node,
            message,
            "it is passed to the caller in `session.otherControls`",
        );
        session.unknown.insert(member.key.to_string());
    }
    session
}

/// A session control's other members, if it is switched on.
fn enabled<'r, 'n>(reader: &'r Reader<'_>, node: Option<&'n Node<'n>>) -> Option<Fields<'r, 'n>> {
    let node = node?;
    let mut fields = reader.fields(Some(node));
    let switch = fields.take("isEnabled");
    if switch.is_none() && fields.rest().next().is_some() {
        reader.report(
            Code::GraphValidation,
            node,
            "this session control has no `isEnabled`, so it is off",
            "add `\"isEnabled\": true`",
        );
    }
    reader.boolean(switch).then_some(fields)
}

fn setting<T: Vocabulary>(reader: &Reader<'_>, node: Option<&Node<'_>>, key: &'static str) -> Option<T> {
    let value = enabled(reader, node)?.take(key);
    if value.is_none() {
        reader.report(
            Code::GraphValidation,
            node?,
            format!("this session control has no `{key}`, so it is off"),
            format!("use one of {}", T::choices()),
        );
    }
    reader.choice(value)
}

fn frequency(reader: &Reader<'_>, node: &Node<'_>, session: &mut SessionControls) {
    let Some(mut fields) = enabled(reader, Some(node)) else { return };
    let seconds = if reader.choice(fields.take("frequencyInterval")) == Some(Interval::EveryTime) {
        0
    } else {
        let count = fields.take("value").and_then(|value| match &value.value {
            Json::Number(digits) => digits.trim_end_matches(".0").parse::<u32>().ok(),
            _ => value.as_text()?.parse().ok(),
        });
        match (count.filter(|count| *count > 0), reader.choice(fields.take("type"))) {
            (Some(count), Some(Unit::Hours)) => count.saturating_mul(3600),
            (Some(count), Some(Unit::Days)) => count.saturating_mul(86_400),
            _ => {
                let message = "a timed sign-in frequency needs a `type` and a whole `value` above 0";
                return reader.report(
                    Code::InvalidValue,
                    node,
                    message,
                    "write, for example, `\"type\": \"hours\", \"value\": 12`",
                );
            }
        }
    };
    match reader.choice(fields.take("authenticationType")) {
        Some(Factors::Secondary) => session.mfa_frequency = Some(seconds),
        Some(Factors::Both) | None => session.sign_in_frequency = Some(seconds),
    }
}
