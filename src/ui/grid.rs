//! A decision, with each policy against each of its conditions.

use serde_json::{Value, json};

use super::picks;
use crate::analysis::question::Answered;
use crate::api::{EvaluateResponse, Session};
use crate::directory::Directory;
use crate::engine::{Explanation, Wording, observation};
use crate::filter::Comparison;
use crate::model::{Condition, Doubted, SignIn, Subject, Vocabulary};

pub(super) fn decide(answered: Answered<'_>, directory: &Directory) -> Value {
    let Answered {
        decision,
        sign_in,
        records,
        mut cautions,
    } = answered;
    let set = decision.set;
    let wording = Wording::new(set, sign_in);
    cautions.extend(decision.caution());
    let response = EvaluateResponse::from(&decision);
    let is_user_disabled = matches!(&sign_in.subject, Subject::User(user) if user.is_disabled);
    let is_used = |condition: &Condition| {
        set.policies()
            .iter()
            .any(|policy| policy.conditions.restricts(*condition))
    };
    let columns: Vec<Condition> = Condition::ALL.iter().copied().filter(is_used).collect();
    let rows = decision
        .explain(sign_in)
        .into_iter()
        .map(|explanation| row(&explanation, &columns, &wording, sign_in));
    json!({
        "outcome": decision.outcome().name(),
        "nextStep": decision.next_step(),
        "cautions": cautions,
        "session": response.session.as_ref().map(Session::words).unwrap_or_default(),
        "response": response,
        "recorded": picks::recorded(records, sign_in, &set.tenant, directory),
        "isUserDisabled": is_user_disabled,
        "columns": columns.iter().map(|condition| condition.name()).collect::<Value>(),
        "rows": rows.collect::<Value>(),
    })
}

fn row(
    explanation: &Explanation<'_>,
    columns: &[Condition],
    wording: &Wording<'_>,
    sign_in: &SignIn<'_>,
) -> Value {
    let Explanation { policy, check, .. } = *explanation;
    let cell = |condition: &Condition| {
        let state = match *condition {
            column if !policy.conditions.restricts(column) => return Value::Null,
            column if check.excluded.contains(column) => "excluded",
            column if check.failed.contains(column) => "failed",
            column if check.assumed.contains(column) => "assumed",
            other
                if policy.doubts.iter().any(|doubt| {
                    doubt.about == Doubted::Condition(other)
                        || (doubt.about == Doubted::Location && other == Condition::Location)
                }) =>
            {
                "assumed"
            }
            _ => "met",
        };
        json!({"state": state, "why": wording.condition(*condition, &policy.conditions, check)})
    };
    let comparison = |comparison: &Comparison| {
        let seen = sign_in
            .device
            .as_ref()
            .map(|device| observation(device, &comparison.property));
        json!({
            "text": comparison.to_string(),
            "holds": comparison.holds(&sign_in.device),
            "seen": seen.as_deref().unwrap_or("null, as there is no registered device"),
        })
    };
    let comparisons = policy
        .conditions
        .device_filter
        .iter()
        .flat_map(|filter| filter.rule.expr.comparisons());
    json!({
        "id": policy.id,
        "name": policy.name,
        "applies": explanation.applies(),
        "result": explanation.result.name(),
        "blocks": policy.grant.block,
        "doubts": policy.doubts.iter().map(ToString::to_string).collect::<Value>(),
        "plan": policy.plan,
        "effects": explanation.effects,
        "cells": columns.iter().map(cell).collect::<Value>(),
        "comparisons": comparisons.map(comparison).collect::<Value>(),
    })
}
