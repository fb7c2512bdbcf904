//! Grant controls, authentication strengths and session controls.

use super::Reader;
use super::fields::Fields;
use super::reader::{FUTURE_VALUE, PREFER_HELP, is_cut_object};
use super::strength::strength;
use crate::ingest::Code;
use crate::ingest::json::{Json, Node};
use crate::model::{
    Cause, ContinuousEvaluation, Control, Doubted, Grant, Id, Operator, SessionControls,
    Vocabulary, vocabulary,
};
use crate::text::{closest, quote};

vocabulary!(Interval { TimeBased = "timeBased", EveryTime = "everyTime" });
vocabulary!(Unit { Hours = "hours", Days = "days" });
vocabulary!(Factors { Both = "primaryAndSecondaryAuthentication", Secondary = "secondaryAuthentication" });

pub(super) fn grant(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Grant {
    let mut fields = reader.fields(node);
    let mut grant = Grant {
        operator: reader
            .choice_or(fields.take("operator"), Operator::And)
            .unwrap_or(Operator::And),
        ..Grant::default()
    };
    for (name, item) in reader.flags(fields.take("builtInControls")) {
        if name.eq_ignore_ascii_case("block") {
            grant.block = true;
        } else {
            let known = Control::BUILT_IN
                .into_iter()
                .find(|control| control.is_named(name));
            grant
                .controls
                .insert(known.unwrap_or_else(|| unknown_control(reader, item, name)));
        }
    }
    let ids = |node| reader.ids(node).into_iter().map(|(id, _)| Id::new(id));
    grant
        .controls
        .extend(ids(fields.take("termsOfUse")).map(Control::TermsOfUse));
    grant
        .controls
        .extend(ids(fields.take("customAuthenticationFactors")).map(Control::Custom));
    grant.strength = fields
        .take("authenticationStrength")
        .and_then(|node| strength(reader, node));
    grant.controls.extend(
        grant
            .strength
            .as_ref()
            .map(|strength| Control::Strength(strength.id.clone())),
    );
    fields.doubt_stray_keys();
    for member in fields.rest() {
        grant
            .controls
            .insert(unknown_control(reader, &member.node, &member.key));
    }
    // A lone control means the same under either operator.
    if grant.controls.len() < 2 {
        grant.operator = Operator::Or;
    }
    grant
}

fn unknown_control(reader: &Reader<'_>, node: &Node<'_>, name: &str) -> Control {
    let (control, message) = (
        Control::Unknown(name.to_owned()),
        format!("the grant control {} is not known", quote(name)),
    );
    if name.eq_ignore_ascii_case(FUTURE_VALUE) {
        reader.doubt_about(
            Doubted::Control(control.clone()),
            Cause::WithheldControl,
            node,
            message,
            PREFER_HELP,
        );
        return control;
    }
    if node.as_text().is_some_and(is_cut_object) {
        reader.wrong_type(node, "an object");
    }
    let known = Control::BUILT_IN
        .iter()
        .map(Control::to_string)
        .chain(["block", "builtInControls"].map(String::from));
    let help = match closest(name, known) {
        Some(known) => format!("did you mean `{known}`?"),
        None => {
            "it is passed to the caller by name, and is unmet until `satisfied.controls` names it"
                .to_owned()
        }
    };
    reader.report(Code::UnknownControl, node, message, help);
    control
}

pub(super) fn session(reader: &Reader<'_>, node: Option<&Node<'_>>) -> SessionControls {
    let mut fields = reader.fields(node);
    let mut session = SessionControls {
        persistent_browser: setting(reader, fields.take("persistentBrowser"), "mode"),
        cloud_app_security: setting(
            reader,
            fields.take("cloudAppSecurity"),
            "cloudAppSecurityType",
        ),
        continuous_evaluation: continuous_evaluation(
            reader,
            fields.take("continuousAccessEvaluation"),
        ),
        application_enforced_restrictions: enabled(
            reader,
            fields.take("applicationEnforcedRestrictions"),
        )
        .is_some(),
        secure_sign_in_session: enabled(reader, fields.take("secureSignInSession")).is_some(),
        disable_resilience_defaults: reader.boolean(fields.take("disableResilienceDefaults")),
        ..SessionControls::default()
    };
    if let Some(node) = fields.take("signInFrequency") {
        frequency(reader, node, &mut session);
    }
    for (key, id_key) in [
        ("globalSecureAccessFilteringProfile", "profileId"),
        ("networkAccessSecurity", "policyId"),
    ] {
        let profile = enabled(reader, fields.take(key))
            .and_then(|mut control| reader.text(control.take(id_key)));
        session
            .filtering_profiles
            .extend(profile.map(str::to_owned));
    }
    let is_off = |node: &Node<'_>| {
        matches!(
            node.get("isEnabled").unwrap_or(node).value,
            Json::Boolean(false)
        )
    };
    fields.take_where(|member| is_off(&member.node));
    fields.doubt_stray_keys();
    for member in fields.rest() {
        if member.node.as_text().is_some_and(is_cut_object) {
            reader.wrong_type(&member.node, "an object");
        }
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
    if switch.is_none() && fields.has_rest() {
        reader.report(
            Code::GraphValidation,
            node,
            "this session control has no `isEnabled`, so it is off",
            "add `\"isEnabled\": true`",
        );
    }
    reader.boolean(switch).then_some(fields)
}

fn setting<T: Vocabulary>(
    reader: &Reader<'_>,
    node: Option<&Node<'_>>,
    key: &'static str,
) -> Option<T> {
    let value = enabled(reader, node)?.take(key);
    if value.is_none() {
        reader.report(
            Code::GraphValidation,
            node?,
            format!("this session control has no `{key}`, so it is off"),
            format!("use one of {}", T::choices()),
        );
    }
    // The last member is the strictest.
    reader.choice_or(value, *T::ALL.last()?)
}

fn continuous_evaluation(
    reader: &Reader<'_>,
    node: Option<&Node<'_>>,
) -> Option<ContinuousEvaluation> {
    let mode = reader.fields(node).take("mode")?;
    if !mode
        .as_text()
        .is_some_and(|text| text.eq_ignore_ascii_case(FUTURE_VALUE))
    {
        return reader.choice(Some(mode));
    }
    let message = format!(
        "`{FUTURE_VALUE}` is read as `strictLocation`, the only mode that Graph hides behind it"
    );
    reader.report(Code::UnknownControl, mode, message, PREFER_HELP);
    Some(ContinuousEvaluation::StrictLocation)
}

fn frequency(reader: &Reader<'_>, node: &Node<'_>, session: &mut SessionControls) {
    let Some(mut fields) = enabled(reader, Some(node)) else {
        return;
    };
    let (value, unit) = (fields.take("value"), fields.take("type"));
    let seconds = if reader.choice_or(fields.take("frequencyInterval"), Interval::EveryTime)
        == Some(Interval::EveryTime)
        || reader.is_withheld(value)
    {
        0
    } else {
        let count = value.and_then(|value| u32::try_from(value.as_number()?).ok());
        match (
            count.filter(|count| *count > 0),
            reader.choice_or(unit, Unit::Hours),
        ) {
            (Some(count), Some(Unit::Hours)) => count.saturating_mul(3600),
            (Some(count), Some(Unit::Days)) => count.saturating_mul(86_400),
            _ => {
                let message =
                    "a timed sign-in frequency needs a `type` and a whole `value` above 0";
                return reader.report(
                    Code::InvalidValue,
                    node,
                    message,
                    "write, for example, `\"type\": \"hours\", \"value\": 12`",
                );
            }
        }
    };
    match reader.choice_or(fields.take("authenticationType"), Factors::Both) {
        Some(Factors::Secondary) => session.mfa_frequency = Some(seconds),
        Some(Factors::Both) | None => session.sign_in_frequency = Some(seconds),
    }
}
