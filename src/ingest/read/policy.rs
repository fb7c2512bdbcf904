//! A policy's top level.

use super::{Reader, conditions, controls, validate};
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::model::{Policy, State, Vocabulary};

/// Reads the reader's root. For one of Graph's templates, the root is the `details` of `template`.
/// A missing id is left empty.
pub(crate) fn policy(reader: &Reader<'_>, template: Option<&Node<'_>>) -> Policy {
    let root = reader.root;
    let mut fields = reader.fields(Some(root));
    let id = reader.text(fields.take("id")).or_else(|| template?.text_of("id"));
    let name = fields.take("displayName").and_then(Node::as_text).or_else(|| template.unwrap_or(root).text_of("name"));

    let state = fields.take("state");
    if state.is_none() && template.is_some() {
        let help = "give it a `state`, or pass `--enforce-all` to try it";
        reader.report(Code::Template, root, "a template has no state, so it is loaded as disabled", help);
    } else if state.is_none() {
        reader.report(
            Code::InvalidValue,
            root,
            "the policy has no `state`",
            format!("set it to one of {}", State::choices()),
        );
    }
    if !root.has("conditions") {
        reader.report(Code::InvalidValue, root, "the policy has no `conditions`", "export it whole, without `$select`");
    }

    let policy = Policy {
        id: id.unwrap_or_default().to_owned(),
        name: name.or(id).unwrap_or("(unnamed)").to_owned(),
        state: reader.choice(state).unwrap_or(State::Disabled),
        conditions: conditions::conditions(reader, fields.take("conditions")),
        grant: controls::grant(reader, fields.take("grantControls")),
        session: controls::session(reader, fields.take("sessionControls")),
        not_understood: reader.unknown_conditions(),
    };
    if !reader.has_errors() {
        validate::policy(reader, &policy, name.is_some());
    }
    policy
}
