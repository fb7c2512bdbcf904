//! The top level of a policy, a plan and a plan's rule.

use super::fields::Fields;
use super::reader::RAW_EXPORT_HELP;
use super::{Reader, conditions, controls, placement, validate};
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::model::*;

/// A plan's shared conditions, or one rule's own. Neither is a policy until the two are combined.
#[derive(Debug, Clone)]
pub(crate) struct Level {
    pub policy: Policy,
    /// For subjects and for targets.
    pub includes: [Includes; 2],
}

/// What a level's include lists say, for when they hold nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Includes {
    Empty,
    /// Null or absent, as no export of Graph's has them.
    Missing,
    /// An entry, be it only `None`.
    Written,
}

#[derive(Debug, Clone)]
pub(crate) struct WrittenPlan {
    pub shared: Level,
    /// How many rules it says that it has.
    pub rule_count: Option<u64>,
}

#[derive(Debug, Clone)]
pub(crate) struct WrittenRule {
    pub plan_id: Option<Id>,
    pub level: Level,
}

/// Reads the reader's root. For one of Graph's templates, the root is the `details` of `template`.
/// A missing id is left empty.
pub(crate) fn policy(reader: &Reader<'_>, template: Option<&Node<'_>>) -> Policy {
    let root = reader.root;
    let Level {
        mut policy,
        includes,
    } = level(reader, Part::Policy(template));
    if !reader.has_errors() {
        validate::policy(
            reader,
            &policy,
            root.get("displayName").is_some() || template.unwrap_or(root).has("name"),
        );
        for (key, message) in doubt_missing_includes(&mut policy, includes) {
            let node = root
                .at(&format!("conditions.{key}"))
                .or(root.get("conditions"))
                .unwrap_or(root);
            reader.report(Code::LostValue, node, message, RAW_EXPORT_HELP);
        }
    }
    policy
}

pub(crate) fn rule(reader: &Reader<'_>, plan_id: Option<Id>) -> WrittenRule {
    let written = level(reader, Part::Rule);
    if !reader.has_errors() {
        validate::rule(reader, &written.policy);
    }
    WrittenRule {
        plan_id,
        level: written,
    }
}

pub(crate) fn plan(reader: &Reader<'_>) -> WrittenPlan {
    let root = reader.root;
    let mut shared = level(reader, Part::Plan);
    if shared.policy.id.is_empty() {
        shared.policy.id.clone_from(&shared.policy.name);
    }
    let listed = root.states("rules").then_some(0);
    WrittenPlan {
        shared,
        rule_count: root
            .get("rules@odata.count")
            .and_then(Node::as_number)
            .or(listed),
    }
}

/// Graph holds no policy without a subject or a target, so one that has none and nulls in their place
/// has lost them. Gives the key and a message for each.
pub(crate) fn doubt_missing_includes(
    policy: &mut Policy,
    includes: [Includes; 2],
) -> Vec<(&'static str, &'static str)> {
    let Conditions {
        subjects, targets, ..
    } = &policy.conditions;
    let parts = [
        (
            Condition::Subject,
            subjects.include.is_empty(),
            "the policy has lost the users that it includes, so it covers everyone",
        ),
        (
            Condition::Target,
            targets.include.is_empty(),
            "the policy has lost the apps that it includes, so it covers all",
        ),
    ];
    let mut lost = Vec::new();
    for ((condition, is_empty, message), includes) in parts.into_iter().zip(includes) {
        if is_empty && includes == Includes::Missing {
            let key = condition.keys()[0];
            policy.narrowest_mut();
            policy.conditions.fill(condition, Mode::Include);
            policy.doubts.push(Doubt::new(
                Cause::Lost,
                Doubted::Condition(condition),
                format!("conditions.{key}"),
            ));
            lost.push((key, message));
        }
    }
    lost
}

#[derive(Clone, Copy)]
enum Part<'a> {
    Policy(Option<&'a Node<'a>>),
    Rule,
    Plan,
}

fn level(reader: &Reader<'_>, part: Part<'_>) -> Level {
    let root = reader.root;
    let template = if let Part::Policy(template) = part {
        template
    } else {
        None
    };
    let mut fields = reader.fields(Some(root));
    let id = reader
        .text(fields.take("id"))
        .or_else(|| template?.text_of("id"));
    let name = fields
        .take("displayName")
        .and_then(Node::as_text)
        .or_else(|| template.unwrap_or(root).text_of("name"));
    let is_plan = matches!(part, Part::Plan);
    let key = if is_plan {
        "sharedConditions"
    } else {
        "conditions"
    };
    if !root.has(key) && !matches!(part, Part::Rule) {
        let noun = if is_plan { "plan" } else { "policy" };
        let is_flat = root
            .members()
            .any(|member| placement::is_of_condition(&member.key));
        let help = if is_flat {
            format!("its conditions lie at its top level; nest them under `{key}`, as Graph does")
        } else {
            "export it whole, without `$select`".to_owned()
        };
        reader.report(
            Code::InvalidValue,
            root,
            format!("the {noun} has no `{key}`"),
            help,
        );
    }
    let written = fields.take(key);
    let state = if is_plan {
        State::Enabled
    } else {
        state(reader, fields.take("state"), template.is_some())
    };
    let certain = conditions::conditions(reader, written);
    let (mut grant, session) = match part {
        Part::Plan => Default::default(),
        Part::Policy(_) => self::controls(reader, root, &mut fields),
        Part::Rule => match fields.take("controls") {
            Some(holder) => {
                // Beside the real ones, a `grantControls` with nothing but an operator loses nothing.
                fields.take_where(|member| {
                    member.is("grantControls")
                        && member.node.is_object()
                        && member
                            .node
                            .members()
                            .all(|part| part.is("operator") || part.node.is_empty())
                });
                self::controls(reader, holder, &mut reader.fields(Some(holder)))
            }
            None => self::controls(reader, root, &mut fields),
        },
    };
    if is_plan {
        // The rules are read as objects of their own.
        fields.take("rules");
    }
    doubt_mark_for_deletion(reader, &mut fields);
    fields.doubt_stray_keys();
    let (conditions, narrowest, doubts) = conditions::readings(reader, certain);
    if doubts.iter().any(|doubt| doubt.about == Doubted::Controls) {
        grant.controls.insert(Control::Lost);
        grant.operator = Operator::And;
    }
    let (id, name) = (
        id.unwrap_or_default().to_owned(),
        name.or(id).unwrap_or(Policy::UNNAMED).to_owned(),
    );
    Level {
        policy: Policy {
            id,
            name,
            state,
            conditions,
            narrowest,
            grant,
            session,
            doubts,
            plan: None,
        },
        includes: [
            includes(
                written,
                "users",
                &["includeUsers", "includeGroups", "includeRoles"],
            ),
            includes(
                written,
                "applications",
                &[
                    "includeApplications",
                    "includeUserActions",
                    "includeAuthenticationContextClassReferences",
                ],
            ),
        ],
    }
}

fn state(reader: &Reader<'_>, node: Option<&Node<'_>>, is_template: bool) -> State {
    match node {
        None if is_template => {
            let help = "give it a `state`, or pass `--enforce-all` to try it";
            reader.report(
                Code::Template,
                reader.root,
                "a template has no state, so it is loaded as disabled",
                help,
            );
        }
        None => {
            let help = format!(
                "set it to one of {}, or pass `--enforce-all` to try it",
                State::choices()
            );
            reader.report(
                Code::MissingState,
                reader.root,
                "the policy has no `state`",
                help,
            );
        }
        // One of Microsoft's pages mentions this state, and none says what it means.
        Some(node)
            if node
                .as_text()
                .is_some_and(|text| text.eq_ignore_ascii_case("partiallyEnabled")) =>
        {
            reader.unknown_value(node, "partiallyEnabled", &State::choices());
            return State::Enabled;
        }
        Some(_) => {}
    }
    reader
        .choice_or(node, State::Enabled)
        .unwrap_or(State::Disabled)
}

fn controls(
    reader: &Reader<'_>,
    holder: &Node<'_>,
    fields: &mut Fields<'_, '_>,
) -> (Grant, SessionControls) {
    let (granted, session) = (fields.take("grantControls"), fields.take("sessionControls"));
    let read = (
        controls::grant(reader, granted),
        controls::session(reader, session),
    );
    let is_in_doubt = reader
        .doubts
        .borrow()
        .iter()
        .any(|noted| noted.doubt.about == Doubted::Controls);
    let asks_nothing = !read.0.block && read.0.controls.is_empty() && read.1.is_empty();
    if asks_nothing && session.is_none() && !is_in_doubt && !reader.has_errors() {
        let message =
            "the policy has no control, so its controls were lost, and nothing can meet them";
        reader.doubt_about(
            Doubted::Controls,
            Cause::Lost,
            granted.unwrap_or(holder),
            message,
            RAW_EXPORT_HELP,
        );
    }
    read
}

fn includes(conditions: Option<&Node<'_>>, key: &str, lists: &[&str]) -> Includes {
    let objects = conditions
        .into_iter()
        .flat_map(Node::members)
        .filter(|member| member.is(key));
    objects
        .map(|member| includes_of(&member.node, lists))
        .max()
        .unwrap_or(Includes::Missing)
}

/// Whether one of these lists is written in the object. They are empty only if the object says so.
fn includes_of(object: &Node<'_>, lists: &[&str]) -> Includes {
    if lists.iter().any(|list| object.get(list).is_some()) {
        return Includes::Written;
    }
    let has_null = lists.iter().any(|list| object.nulls(list));
    let states_one = lists.iter().any(|list| object.states(list));
    if states_one && !has_null {
        Includes::Empty
    } else {
        Includes::Missing
    }
}

/// Tools that apply a desired state keep a policy in their files in order to delete it.
fn doubt_mark_for_deletion(reader: &Reader<'_>, fields: &mut Fields<'_, '_>) {
    for mark in fields.take_where(|member| member.is("present") || member.is("ensure")) {
        let says_absent = mark
            .node
            .as_text()
            .is_some_and(|text| text.eq_ignore_ascii_case("absent"));
        if says_absent || mark.node.as_flag() == Some(false) {
            let message = format!(
                "`{}` marks the policy for deletion, so Entra may not have it",
                mark.key
            );
            let help = "remove the policy from these files, or remove the mark";
            reader.doubt_about(
                Doubted::Policy,
                Cause::NotUnderstood,
                &mark.node,
                message,
                help,
            );
        }
    }
}
