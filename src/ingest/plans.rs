//! Combines each rule of a plan with the plan's shared conditions, into a policy.

use std::collections::{BTreeMap, BTreeSet};

use super::levels::Join;
use super::read::{Found, Level, WrittenPlan, WrittenRule, doubt_missing_includes};
use super::{Code, Diagnostic};
use crate::model::*;
use crate::text::quote;

const EXPORT_PLANS: &str = "export each plan with its rules, from `plans` and `plans/{id}/rules`";

/// Adds a policy for each rule, and gives the plans as they were written.
pub(super) fn combine(
    plans: Vec<Found<WrittenPlan>>,
    rules: Vec<Found<WrittenRule>>,
    policies: &mut Vec<Found<Policy>>,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<Plan> {
    let plans = without_copies(plans, diagnostics);
    let plan_of = |rule: &WrittenRule| plans.get_key_value(rule.plan_id.as_ref()?);
    let placed: BTreeSet<Id> = rules
        .iter()
        .filter(|rule| plan_of(&rule.item).is_some())
        .map(|rule| Id::new(&rule.item.level.policy.id))
        .collect();
    let mut rules_of: BTreeMap<&Id, BTreeMap<(Id, String), Policy>> = BTreeMap::new();
    for Found {
        item: rule,
        place,
        uses_names,
        diagnostics,
    } in rules
    {
        let mut found = Found {
            item: rule.level.policy.clone(),
            place,
            uses_names,
            diagnostics,
        };
        let id = Id::new(&found.item.id);
        match plan_of(&rule) {
            Some((plan_id, plan)) => {
                let name = if found.item.id.is_empty() {
                    found.item.name.clone()
                } else {
                    String::new()
                };
                rules_of
                    .entry(plan_id)
                    .or_default()
                    .insert((id, name), rule.level.policy.clone());
                add_shared(&mut found, &rule.level, plan);
            }
            // It is a second copy of a rule that does have its plan.
            None if !found.item.id.is_empty() && placed.contains(&id) => continue,
            None => without_plan(&mut found),
        }
        policies.push(found);
    }
    let written = |(id, plan): (&Id, &Found<WrittenPlan>)| {
        let rules: Vec<Policy> = rules_of
            .remove(id)
            .unwrap_or_default()
            .into_values()
            .collect();
        if plan.item.rule_count.unwrap_or(1) > rules.len() as u64 {
            policies.push(missing_rules(plan, rules.len()));
        } else if rules.is_empty() {
            diagnostics.extend(plan.diagnostics.iter().cloned());
        }
        let shared = &plan.item.shared.policy;
        Plan {
            id: shared.id.clone(),
            name: shared.name.clone(),
            shared: shared.conditions.clone(),
            rules,
        }
    };
    plans.iter().map(written).collect()
}

/// A plan may stand in the list of plans, and again with its rules.
fn without_copies(
    plans: Vec<Found<WrittenPlan>>,
    diagnostics: &mut Vec<Diagnostic>,
) -> BTreeMap<Id, Found<WrittenPlan>> {
    let mut distinct: BTreeMap<Id, Found<WrittenPlan>> = BTreeMap::new();
    for plan in plans {
        let Some(first) = distinct.get_mut(&Id::new(&plan.item.shared.policy.id)) else {
            distinct.insert(Id::new(&plan.item.shared.policy.id), plan);
            continue;
        };
        first.item.rule_count = first.item.rule_count.max(plan.item.rule_count);
        diagnostics.extend(
            plan.diagnostics
                .iter()
                .filter(|found| found.is_error())
                .cloned(),
        );
        if first.item.shared.policy.fingerprint() != plan.item.shared.policy.fingerprint() {
            let message = format!(
                "the plan {} is defined differently in {}",
                quote(&plan.item.shared.policy.name),
                quote(&first.place.source.name)
            );
            diagnostics.push(Diagnostic::new(
                Code::ConflictingDefinition,
                plan.place.find("id", None),
                message,
                "remove the stale one",
            ));
        }
    }
    distinct
}

/// The plan could have included anyone and anything, and could have made any other condition wider.
fn without_plan(found: &mut Found<Policy>) {
    let Conditions {
        subjects, targets, ..
    } = std::mem::take(&mut found.item.conditions);
    (
        found.item.conditions.subjects,
        found.item.conditions.targets,
    ) = (subjects, targets);
    cover_everything(&mut found.item);
    let message = "this is a plan's rule, and its plan is in no file";
    found.diagnostics.push(Diagnostic::new(
        Code::IncompletePlan,
        found.place.find("id", None),
        message,
        EXPORT_PLANS,
    ));
}

fn cover_everything(policy: &mut Policy) {
    for condition in [Condition::Subject, Condition::Target] {
        policy.conditions.fill(condition, Mode::Include);
    }
    policy
        .doubts
        .push(Doubt::new(Cause::MissingPlan, Doubted::Policy, ""));
}

/// Stands in for rules that could ask anything of whomever the plan does not exclude.
fn missing_rules(plan: &Found<WrittenPlan>, present: usize) -> Found<Policy> {
    let shared = &plan.item.shared.policy;
    let conditions = Conditions {
        subjects: shared.conditions.subjects.clone(),
        targets: shared.conditions.targets.clone(),
        ..Conditions::default()
    };
    let mut policy = Policy {
        conditions,
        narrowest: None,
        plan: Some(shared.name.clone()),
        ..shared.clone()
    };
    policy.name = format!("The missing rules of {}", shared.name);
    policy.grant.controls.insert(Control::Lost);
    policy.doubts = vec![Doubt::new(Cause::MissingPlan, Doubted::Controls, "rules")];
    cover_everything(&mut policy);
    let promised = plan
        .item
        .rule_count
        .map_or_else(|| "its".to_owned(), |count| format!("its {count}"));
    let message = format!("the files hold {present} of {promised} rules");
    let lack = Diagnostic::new(
        Code::IncompletePlan,
        plan.place.find("id", None),
        message,
        EXPORT_PLANS,
    );
    Found {
        item: policy,
        place: plan.place.clone(),
        uses_names: false,
        diagnostics: [&plan.diagnostics[..], &[lack]].concat(),
    }
}

fn add_shared(found: &mut Found<Policy>, rule: &Level, plan: &Found<WrittenPlan>) {
    let (shared, policy) = (&plan.item.shared.policy, &mut found.item);
    let mut narrowest = rule.policy.narrowest().clone();
    policy.doubts.extend(shared.doubts.iter().cloned());
    found.diagnostics.extend(plan.diagnostics.iter().cloned());
    for &condition in Condition::ALL {
        let is_set = |level: &Policy| {
            level.conditions.restricts(condition) || level.narrowest().restricts(condition)
        };
        if !is_set(shared) {
            continue;
        }
        // `all` restricts nothing, so it yields to the other level.
        let yields = |level: &Policy| match condition {
            Condition::Platform => level.narrowest().platforms.allows(Platform::Unknown),
            Condition::Location => level
                .narrowest()
                .locations
                .as_ref()
                .is_none_or(|sides| sides.include.all),
            _ => !is_set(level),
        };
        let widest = if yields(shared) || yields(&rule.policy) {
            Join::Both
        } else {
            Join::Either
        };
        let differs = widest.apply(condition, &mut policy.conditions, &shared.conditions);
        Join::Both.apply(condition, &mut narrowest, shared.narrowest());
        if condition == Condition::Platform {
            let Conditions {
                platforms,
                excluded_platforms,
                ..
            } = &mut policy.conditions;
            platforms.0 = platforms
                .0
                .without(excluded_platforms.union(shared.conditions.excluded_platforms));
        }
        if differs && widest == Join::Either {
            let path = format!("conditions.{}", condition.keys()[0]);
            let message = format!(
                "the rule and its plan {} both set this, differently, and Microsoft does not say how they combine",
                quote(&shared.name)
            );
            found.diagnostics.push(Diagnostic::new(
                Code::IncompletePlan,
                found.place.find(&path, None),
                message,
                "set it at one level only",
            ));
            policy.doubts.push(Doubt::new(
                Cause::PlanConflict,
                Doubted::Condition(condition),
                path,
            ));
        }
    }
    policy.narrowest = policy
        .doubts
        .iter()
        .any(|doubt| matches!(doubt.about, Doubted::Condition(_)))
        .then(|| narrowest.into());
    policy.plan = Some(shared.name.clone());
    let includes =
        std::array::from_fn(|part| rule.includes[part].max(plan.item.shared.includes[part]));
    for (key, message) in doubt_missing_includes(policy, includes) {
        let place = found.place.find(&format!("conditions.{key}"), None);
        found.diagnostics.push(Diagnostic::new(
            Code::LostValue,
            place,
            message,
            EXPORT_PLANS,
        ));
    }
}
