//! Typed access to JSON that tolerates each tool's dialect and records what it cannot use.

use std::cell::RefCell;
use std::sync::Arc;

use crate::filter::{Dialect, Rule};
use crate::ingest::json::{Json, Member, Node};
use crate::ingest::{Code, Diagnostic, Place, Source};
use crate::model::{Filter, Mode, NotUnderstood, Vocabulary};
use crate::text::{closest, is_guid, quote};

const MAX_LIST_LENGTH: usize = 100_000;

pub(crate) const DEPTH_CUT_HELP: &str = "export again with `ConvertTo-Json -Depth 20`";

/// Whether this is what PowerShell writes in place of an object past its depth limit.
pub(crate) fn is_cut_object(text: &str) -> bool {
    const STARTS: [&str; 7] = [
        "Microsoft.Graph.",
        "Microsoft.Open.",
        "System.Object[]",
        "System.String[]",
        "System.Collections.",
        "@{",
        "class ",
    ];
    STARTS.iter().any(|start| text.starts_with(start)) && (!text.starts_with("class ") || text.contains('{'))
}

pub(crate) fn depth_cut_message(text: &str) -> String {
    format!("PowerShell's ConvertTo-Json reached its depth limit and wrote {} in place of the data", quote(text))
}

#[derive(Debug, Clone)]
pub(crate) struct Found<T> {
    pub item: T,
    pub place: Place,
    pub diagnostics: Vec<Diagnostic>,
}

pub(crate) struct Reader<'a> {
    source: &'a Arc<Source>,
    pub root: &'a Node<'a>,
    diagnostics: RefCell<Vec<Diagnostic>>,
}

/// An object's members. Each is taken once, so that what is left is what we do not know.
pub(crate) struct Fields<'r, 'n> {
    reader: &'r Reader<'r>,
    members: Vec<&'n Member<'n>>,
    taken: Vec<&'static str>,
}

impl<'n> Fields<'_, 'n> {
    /// The member's value, unless it is empty. Of a repeated key, the last value counts.
    pub(crate) fn take(&mut self, name: &'static str) -> Option<&'n Node<'n>> {
        self.taken.push(name);
        let mut found: Option<&Node<'_>> = None;
        for member in self.members.extract_if(.., |member| member.is(name)) {
            let overrules = found
                .is_some_and(|earlier| self.reader.place(earlier).text() != self.reader.place(&member.node).text());
            if overrules {
                let message =
                    format!("`{name}` is given twice with different values, and the last that is not empty is used");
                self.reader.report(Code::DuplicateKey, &member.node, message, "remove one of them");
            }
            found = Some(&member.node).filter(|node| !node.is_empty()).or(found);
        }
        found
    }

    /// The members that were not taken and are not empty.
    pub(crate) fn rest(&self) -> impl Iterator<Item = &'n Member<'n>> + use<'n> {
        self.members.clone().into_iter().filter(|member| !member.node.is_empty())
    }

    /// Reports the rest as conditions that we cannot evaluate. True if one of them may include.
    pub(super) fn has_unknown_include(self) -> bool {
        let mut includes = false;
        for member in self.rest() {
            let hint = closest(&member.key, &self.taken).map(|known| format!("did you mean `{known}`?"));
            self.reader.not_understood(
                &member.node,
                format!("the condition {} is not known", quote(&member.key)),
                hint,
            );
            includes |= !member.key.to_ascii_lowercase().starts_with("exclude");
        }
        includes
    }
}

impl<'a> Reader<'a> {
    pub(crate) fn new(source: &'a Arc<Source>, root: &'a Node<'a>) -> Self {
        Self { source, root, diagnostics: RefCell::default() }
    }

    pub(crate) fn finish<T>(self, item: T) -> Found<T> {
        Found { item, place: self.place(self.root), diagnostics: self.diagnostics.into_inner() }
    }

    fn place(&self, node: &Node<'_>) -> Place {
        Place { path: self.root.path_to(node.span.start), ..Place::new(self.source, node.span.clone()) }
    }

    pub(crate) fn report(&self, code: Code, node: &Node<'_>, message: impl Into<String>, help: impl Into<String>) {
        self.diagnostics.borrow_mut().push(Diagnostic::new(code, self.place(node), message, help));
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.diagnostics.borrow().iter().any(Diagnostic::is_error)
    }

    /// The conditions reported as unknown so far.
    pub(super) fn unknown_conditions(&self) -> Vec<NotUnderstood> {
        let diagnostics = self.diagnostics.borrow();
        diagnostics
            .iter()
            .filter(|found| found.code == Code::UnknownCondition)
            .map(|found| NotUnderstood { path: found.place.path.clone(), written: found.place.compact_text() })
            .collect()
    }

    pub(super) fn not_understood(&self, node: &Node<'_>, message: String, hint: Option<String>) {
        let help = match (node.as_text(), hint) {
            (Some(text), _) if text.contains("unknownFutureValue") => {
                "export again with the header `Prefer: include-unknown-enum-members`".to_owned()
            }
            (_, Some(hint)) => hint,
            (_, None) => {
                "remove it, or accept that an unknown include matches and an unknown exclude does not".to_owned()
            }
        };
        self.report(Code::UnknownCondition, node, message, help);
    }

    pub(super) fn unknown_value(&self, node: &Node<'_>, text: &str, choices: &str) {
        self.not_understood(
            node,
            format!("the value {} is not known", quote(text)),
            Some(format!("use one of {choices}")),
        );
    }

    fn wrong_type(&self, node: &Node<'_>, wanted: &str) {
        let (found, help) = match &node.value {
            Json::Text(text) if is_cut_object(text) => {
                return self.report(Code::DepthCut, node, depth_cut_message(text), DEPTH_CUT_HELP);
            }
            Json::Number(_) => {
                ("a number", "Graph writes names, not numbers; PowerShell needs `ConvertTo-Json -EnumsAsStrings`")
            }
            Json::Text(_) => ("a string", "compare it with an export from Graph"),
            Json::List(_) => ("a list", "compare it with an export from Graph"),
            Json::Object(_) => ("an object", "compare it with an export from Graph"),
            Json::Null | Json::Boolean(_) => ("a boolean", "compare it with an export from Graph"),
        };
        self.report(Code::InvalidValue, node, format!("expected {wanted}, found {found}"), help);
    }

    pub(crate) fn fields<'n>(&self, node: Option<&'n Node<'n>>) -> Fields<'_, 'n> {
        if let Some(node) = node.filter(|node| !matches!(node.value, Json::Object(_))) {
            self.wrong_type(node, "an object");
        }
        let members = node.into_iter().flat_map(Node::members).filter(|member| !member.is_annotation()).collect();
        Fields { reader: self, members, taken: Vec::new() }
    }

    pub(super) fn text<'n>(&self, node: Option<&'n Node<'n>>) -> Option<&'n str> {
        let text = node?.as_text().filter(|text| !is_cut_object(text));
        if text.is_none() {
            self.wrong_type(node?, "a string");
        }
        text
    }

    pub(super) fn boolean(&self, node: Option<&Node<'_>>) -> bool {
        let Some(node) = node else { return false };
        let value = match &node.value {
            Json::Boolean(value) => Some(*value),
            Json::Text(text) => text.to_ascii_lowercase().parse().ok(),
            _ => None,
        };
        value.unwrap_or_else(|| {
            self.wrong_type(node, "true or false");
            false
        })
    }

    /// One member of a closed set that we cannot do without.
    pub(super) fn choice<T: Vocabulary>(&self, node: Option<&Node<'_>>) -> Option<T> {
        let text = self.text(node)?;
        let choice = T::parse(text.trim());
        if choice.is_none() {
            let message = format!("the value {} is not known", quote(text));
            self.report(Code::InvalidValue, node?, message, format!("use one of {}", T::choices()));
        }
        choice
    }

    pub(super) fn items<'n>(&self, node: Option<&'n Node<'n>>) -> impl Iterator<Item = &'n Node<'n>> + use<'n> {
        let mut items = node.map_or(&[][..], Node::items);
        if let Some(node) = node.filter(|_| items.len() > MAX_LIST_LENGTH) {
            let message = format!("the list has {} entries, and the limit is {MAX_LIST_LENGTH}", items.len());
            self.report(Code::OverLimit, node, message, "use a group in place of so long a list");
            items = &[];
        }
        items.iter().filter(|item| !item.is_empty())
    }

    pub(crate) fn texts<'n>(&self, node: Option<&'n Node<'n>>) -> Vec<(&'n str, &'n Node<'n>)> {
        self.items(node).filter_map(|item| Some((self.text(Some(item))?, item))).collect()
    }

    /// A list of ids or keywords. Some tools write `{id, displayName}` for an id.
    pub(crate) fn ids<'n>(&self, node: Option<&'n Node<'n>>) -> Vec<(&'n str, &'n Node<'n>)> {
        let id = |item: &'n Node<'n>| {
            let text = self.text(item.get("id").or(Some(item)))?;
            let words = || text.split([' ', ',', ';']).filter(|word| !word.is_empty());
            // Past its depth limit, PowerShell joins a list's entries with spaces.
            if words().count() > 1 && words().all(|word| is_guid(word) || is_keyword(word)) {
                let message = "several ids are joined in one string, as ConvertTo-Json does at its depth limit";
                self.report(Code::DepthCut, item, message, DEPTH_CUT_HELP);
                return None;
            }
            Some((Some(text.trim()).filter(|bare| is_guid(bare) || is_keyword(bare)).unwrap_or(text), item))
        };
        self.items(node).filter_map(id).collect()
    }

    /// The names in a list, or in one string that joins them.
    pub(super) fn flags<'n>(&self, node: Option<&'n Node<'n>>) -> Vec<(&'n str, &'n Node<'n>)> {
        let names = |(text, item): (&'n str, &'n Node<'n>)| text.split([',', ' ']).map(move |name| (name, item));
        self.texts(node).into_iter().flat_map(names).filter(|(name, _)| !name.is_empty()).collect()
    }

    pub(super) fn filter(&self, node: Option<&Node<'_>>, dialect: Dialect) -> Option<Filter> {
        let node = node?;
        let mut fields = self.fields(Some(node));
        let (mode, rule) = (fields.take("mode"), fields.take("rule"));
        if let Some(member) = fields.rest().next() {
            self.report(
                Code::InvalidValue,
                &member.node,
                format!("a filter has no {}", quote(&member.key)),
                "a filter has a `mode` and a `rule`",
            );
        }
        if matches!(node.value, Json::Object(_)) && (mode.is_none() || rule.is_none()) {
            let message = if mode.is_none() { "the filter has no `mode`" } else { "the rule is empty" };
            self.report(
                Code::InvalidRule,
                node,
                message,
                "give it a `mode` (include or exclude) and a `rule`, or remove it",
            );
        }
        let mode: Option<Mode> = self.choice(mode);
        match Rule::parse(self.text(rule)?, dialect) {
            Ok(rule) => Some(Filter { mode: mode?, rule }),
            Err(error) => {
                let place = self.place(rule?).inside_string(error.span);
                self.diagnostics.borrow_mut().push(Diagnostic::new(
                    Code::InvalidRule,
                    place,
                    error.message,
                    error.help,
                ));
                None
            }
        }
    }
}

/// A word with a meaning of its own in some list of ids.
pub(super) fn is_keyword(text: &str) -> bool {
    const KEYWORDS: [&str; 9] = [
        "All",
        "None",
        "AllTrusted",
        "GuestsOrExternalUsers",
        "AllAgentIdUsers",
        "AllAgentIdResources",
        "ServicePrincipalsInMyTenant",
        "Office365",
        "MicrosoftAdminPortals",
    ];
    KEYWORDS.iter().any(|keyword| keyword.eq_ignore_ascii_case(text))
}
