//! The workload in each peer's language, split by app. A peer gives the controls that apply.

use std::collections::{BTreeSet, HashMap};

use cedar_policy as cedar;
use condgate::api::{Decision, EvaluateResponse};
use regorus::languages::rego::compiler::Compiler;
use regorus::rvm::vm::RegoVM;
use serde_json::{Value, json};

use crate::workload::{Filter, Policy, apps};

pub const CONTROLS: [&str; 3] = ["block", "mfa", "compliantDevice"];

pub type Answer = BTreeSet<String>;

pub fn answer(controls: impl IntoIterator<Item = impl ToString>) -> Answer {
    let mut controls: Answer = controls
        .into_iter()
        .map(|control| control.to_string())
        .collect();
    if controls.contains("block") {
        controls.retain(|control| control == "block");
    }
    controls
}

pub fn our_answer(response: &EvaluateResponse) -> Answer {
    let block = (response.decision() == Decision::Block).then_some("block");
    answer(
        response
            .requirements
            .iter()
            .map(|requirement| requirement.any_of[0].as_str())
            .chain(block),
    )
}

/// The facts that the policies read, flat.
pub fn facts(request: &Value) -> Value {
    let (device, sign_in) = (&request["device"], &request["signIn"]);
    json!({"groups": request["user"]["groups"], "platform": sign_in["platform"], "risk": sign_in["risk"],
        "compliant": device["isCompliant"], "model": device["model"], "tag": device["extensionAttributes"]["extensionAttribute1"]})
}

pub fn app_of(request: &Value) -> String {
    request["app"]["id"].as_str().unwrap().replace('-', "")
}

/// How a language spells the conditions.
struct Language {
    facts: &'static str,
    in_any: fn(&[String]) -> String,
    not_in: fn(&str) -> String,
    not_compliant_surface: &'static str,
}

fn by_app(
    policies: &[Policy],
    language: &Language,
) -> Vec<(String, Vec<(&'static str, Vec<String>)>)> {
    let facts = language.facts;
    let conditions = |policy: &Policy| {
        let mut tests = Vec::from_iter(policy.risk.map(|risk| format!("{facts}.risk == {risk:?}")));
        tests.extend(
            policy
                .platform
                .map(|platform| format!("{facts}.platform == {platform:?}")),
        );
        tests.extend((!policy.groups.is_empty()).then(|| (language.in_any)(&policy.groups)));
        tests.push((language.not_in)(&policy.excluded_group));
        tests.extend(policy.filter.map(|filter| match filter {
            Filter::ExcludeTagged => format!("{facts}.tag != \"saw\""),
            Filter::IncludeNoncompliant => format!("{facts}.compliant == false"),
            Filter::ExcludeCompliantSurface => language.not_compliant_surface.to_owned(),
        }));
        (policy.control, tests)
    };
    let of_app = |app: &String| {
        policies
            .iter()
            .filter(|policy| policy.app.as_ref().is_none_or(|target| target == app))
            .map(conditions)
            .collect()
    };
    apps()
        .iter()
        .map(|app| (app.replace('-', ""), of_app(app)))
        .collect()
}

/// Groups are an object's keys, which Rego looks up without a scan.
pub fn rego_input(request: &Value) -> Value {
    let mut input = facts(request);
    input["groups"] = input["groups"]
        .as_array()
        .unwrap()
        .iter()
        .map(|group| (group.as_str().unwrap(), true))
        .collect();
    input
}

pub fn rego(policies: &[Policy]) -> Vec<(String, String)> {
    let language = Language {
        facts: "input",
        in_any: |groups| format!("some group in {groups:?}; input.groups[group]"),
        not_in: |group| format!("not input.groups[{group:?}]"),
        not_compliant_surface: "not compliant_surface",
    };
    let module = |(app, rules): (String, Vec<(&str, Vec<String>)>)| {
        let rules: String = rules
            .iter()
            .map(|(control, tests)| {
                format!(
                    "controls contains {control:?} if {{ {} }}\n",
                    tests.join("; ")
                )
            })
            .collect();
        let text = format!(
            "package a{app}\ncompliant_surface if {{ input.compliant; startswith(input.model, \"surface\") }}\n{rules}"
        );
        (app, text)
    };
    by_app(policies, &language)
        .into_iter()
        .map(module)
        .collect()
}

pub fn regorus(policies: &[Policy]) -> HashMap<String, RegoVM> {
    let machine = |(app, module): (String, String)| {
        let (mut engine, mut machine, entry) = (
            regorus::Engine::new(),
            RegoVM::new(),
            format!("data.a{app}.controls"),
        );
        engine.add_policy("p.rego".into(), module).unwrap();
        let compiled = engine
            .compile_with_entrypoint(&entry.as_str().into())
            .unwrap();
        machine.load_program(Compiler::compile_from_policy(&compiled, &[&entry]).unwrap());
        (app, machine)
    };
    rego(policies).into_iter().map(machine).collect()
}

pub fn cedar(policies: &[Policy]) -> HashMap<String, cedar::PolicySet> {
    let language = Language {
        facts: "context",
        in_any: |groups| format!("context.groups.containsAny({groups:?})"),
        not_in: |group| format!("!context.groups.contains({group:?})"),
        not_compliant_surface: "!(context.compliant && context.model like \"surface*\")",
    };
    let policy = |(number, (control, tests)): (usize, &(&str, Vec<String>))| {
        let text = format!(
            "permit(principal, action, resource) when {{ {} }};",
            tests.join(" && ")
        );
        cedar::Policy::parse(
            Some(cedar::PolicyId::new(format!("{control}:{number}"))),
            text,
        )
        .unwrap()
    };
    let set = |(app, rules): (String, Vec<_>)| {
        (
            app,
            cedar::PolicySet::from_policies(rules.iter().enumerate().map(policy)).unwrap(),
        )
    };
    by_app(policies, &language).into_iter().map(set).collect()
}

pub fn cedar_request(request: &Value) -> cedar::Request {
    let [user, action, app] =
        ["User::\"u\"", "Action::\"a\"", "App::\"a\""].map(|id| id.parse().unwrap());
    cedar::Request::new(
        user,
        action,
        app,
        cedar::Context::from_json_value(facts(request), None).unwrap(),
        None,
    )
    .unwrap()
}

pub fn cerbos(policies: &[Policy]) -> Vec<(String, String)> {
    let language = Language {
        facts: "P.attr",
        in_any: |groups| {
            format!(
                "({})",
                Vec::from_iter(
                    groups
                        .iter()
                        .map(|group| format!("{group:?} in P.attr.groups"))
                )
                .join(" || ")
            )
        },
        not_in: |group| format!("!({group:?} in P.attr.groups)"),
        not_compliant_surface: "!(P.attr.compliant && P.attr.model.startsWith(\"surface\"))",
    };
    let rule = |(control, tests): &(&str, Vec<String>)| json!({"actions": [control], "roles": ["user"], "effect": "EFFECT_ALLOW", "condition": {"match": {"expr": tests.join(" && ")}}});
    let file = |(app, rules): (String, Vec<_>)| {
        let policy = json!({"version": "default", "resource": format!("a{app}"), "rules": Vec::from_iter(rules.iter().map(rule))});
        (
            app,
            json!({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": policy}).to_string(),
        )
    };
    by_app(policies, &language).into_iter().map(file).collect()
}
