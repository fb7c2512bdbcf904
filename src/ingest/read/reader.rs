//! Typed access to JSON that tolerates each tool's dialect and records what it cannot use.

use std::cell::RefCell;
use std::sync::Arc;

use crate::ingest::json::{Json, Node, is_key};
use crate::ingest::{Code, Diagnostic, Place, Source};
use crate::model::{Cause, Condition, Doubt, Doubted, Flags, Guests, Mode, Platform, Vocabulary};
use crate::text::{is_guid, quote};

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
    STARTS.iter().any(|start| text.starts_with(start))
        && (!text.starts_with("class ") || text.contains('{'))
}

pub(crate) fn depth_cut_message(text: &str) -> String {
    format!(
        "PowerShell's ConvertTo-Json reached its depth limit and wrote {} in place of the data",
        quote(text)
    )
}

#[derive(Debug, Clone)]
pub(crate) struct Found<T> {
    pub item: T,
    pub place: Place,
    /// Its format writes names where Graph has ids.
    pub uses_names: bool,
    pub diagnostics: Vec<Diagnostic>,
}

/// What a format writes in place of a value that is not known yet. Terraform prints the same words.
pub(crate) const NOT_YET_KNOWN: &str = "(known after apply)";
/// Marks a policy from a format that writes names in place of ids.
pub(crate) const USES_NAMES: &str = "@condgate.usesNames";
/// What Graph writes in place of a newer member of a closed set.
pub(super) const FUTURE_VALUE: &str = "unknownFutureValue";
pub(super) const PREFER_HELP: &str =
    "export again with the header `Prefer: include-unknown-enum-members`";
pub(super) const RAW_EXPORT_HELP: &str =
    "export Graph's own JSON, as `Invoke-MgGraphRequest` saves it";

/// Where the JSON under a reader comes from.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    File(&'a Arc<Source>),
    /// One record of a stream, whose text is not kept.
    Record {
        file: &'a str,
        line: usize,
    },
}

impl Origin<'_> {
    pub(crate) fn place(self, node: &Node<'_>) -> Place {
        match self {
            Self::File(source) => Place::new(source, node.span.clone()),
            Self::Record { file, line: 0 } => Place::file(file),
            Self::Record { file, line } => Place::file(format!("{file}:{line}")),
        }
    }
}

pub(crate) struct Reader<'a> {
    origin: Origin<'a>,
    pub root: &'a Node<'a>,
    pub(super) diagnostics: RefCell<Vec<Diagnostic>>,
    pub(super) doubts: RefCell<Vec<Noted>>,
}

/// A doubt, with how far it reaches.
pub(super) struct Noted {
    pub doubt: Doubt,
    /// The list that it stands in. Without one, it may widen or narrow its condition.
    pub side: Option<Mode>,
    pub reach: Reach,
}

/// The most that a doubtful entry can match.
#[derive(Clone)]
pub(super) enum Reach {
    Everything,
    Guests(Guests),
    Platforms(Flags<Platform>),
}

/// The condition and the side that a JSON path lies in.
fn bearing(path: &str) -> (Option<Condition>, Option<Mode>) {
    let keys = path
        .split('.')
        .map(|step| step.split('[').next().unwrap_or_default());
    let keys: Vec<&str> = keys
        .filter(|key| !is_key(key, "additionalProperties") && !is_key(key, "additionalData"))
        .collect();
    let [top, key, inner @ ..] = &keys[..] else {
        return (None, None);
    };
    let is_condition = |condition: &&Condition| {
        (is_key(top, "conditions") || is_key(top, "sharedConditions"))
            && condition.keys().iter().any(|name| is_key(key, name))
    };
    let starts = |mode: &&Mode| {
        inner
            .first()
            .is_some_and(|list| list.to_ascii_lowercase().starts_with(mode.name()))
    };
    // A condition that is one list has only includes.
    let side = Mode::ALL
        .iter()
        .find(starts)
        .copied()
        .or(inner.is_empty().then_some(Mode::Include));
    (Condition::ALL.iter().find(is_condition).copied(), side)
}

impl<'a> Reader<'a> {
    pub(crate) fn new(origin: Origin<'a>, root: &'a Node<'a>) -> Self {
        Self {
            origin,
            root,
            diagnostics: RefCell::default(),
            doubts: RefCell::default(),
        }
    }

    pub(crate) fn read<T>(self, read: impl FnOnce(&Self) -> T) -> Found<T> {
        let item = read(&self);
        Found {
            item,
            uses_names: self.root.has(USES_NAMES),
            place: self.place(self.root),
            diagnostics: self.diagnostics.into_inner(),
        }
    }

    pub(crate) fn into_diagnostics(self) -> Vec<Diagnostic> {
        self.diagnostics.into_inner()
    }

    pub(super) fn place(&self, node: &Node<'_>) -> Place {
        Place {
            path: self.root.path_to(node.span.start),
            ..self.origin.place(node)
        }
    }

    pub(crate) fn report(
        &self,
        code: Code,
        node: &Node<'_>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.diagnostics
            .borrow_mut()
            .push(Diagnostic::new(code, self.place(node), message, help));
    }

    pub(crate) fn has_errors(&self) -> bool {
        self.diagnostics.borrow().iter().any(Diagnostic::is_error)
    }

    /// What `read` gives, and whether it reported anything.
    pub(super) fn watching<T>(&self, read: impl FnOnce() -> T) -> (T, bool) {
        let before = self.diagnostics.borrow().len();
        (read(), self.diagnostics.borrow().len() > before)
    }

    /// Records a doubt about the condition that `node` lies in, or else about the whole policy.
    pub(super) fn doubt(
        &self,
        cause: Cause,
        node: &Node<'_>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        let (condition, _) = bearing(&self.root.path_to(node.span.start));
        self.doubt_about(
            condition.map_or(Doubted::Policy, Doubted::Condition),
            cause,
            node,
            message,
            help,
        );
    }

    pub(super) fn doubt_about(
        &self,
        about: Doubted,
        cause: Cause,
        node: &Node<'_>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        let place = self.place(node);
        let written = node
            .to_value()
            .map_or_else(|_| place.text().to_owned(), |value| value.to_string());
        let (side, doubt) = (
            bearing(&place.path).1,
            Doubt {
                cause,
                about,
                path: place.path.clone(),
                written,
            },
        );
        self.doubts.borrow_mut().push(Noted {
            doubt,
            side,
            reach: Reach::Everything,
        });
        self.diagnostics.borrow_mut().push(Diagnostic::new(
            Code::of_doubt(cause),
            place,
            message,
            help,
        ));
    }

    /// Doubts a key that is misspelt or out of place. It may have widened or narrowed what it is about.
    pub(super) fn doubt_key(&self, about: Doubted, node: &Node<'_>, message: String, help: String) {
        self.doubt_about(about, Cause::NotUnderstood, node, message, help);
        if let Some(noted) = self.doubts.borrow_mut().last_mut() {
            noted.side = None;
        }
    }

    /// Whether this node stands in the part of the policy that a doubt is about.
    pub(super) fn lies_in(&self, node: &Node<'_>, part: &Doubted) -> bool {
        let path = self.root.path_to(node.span.start);
        match part {
            Doubted::Condition(condition) => bearing(&path).0 == Some(*condition),
            Doubted::Controls => path
                .replace('_', "")
                .to_ascii_lowercase()
                .contains("controls"),
            _ => true,
        }
    }

    /// Bounds every doubt but the first `earlier`.
    pub(super) fn limit_doubts(&self, earlier: usize, reach: Reach) {
        for noted in self.doubts.borrow_mut().iter_mut().skip(earlier) {
            noted.reach = reach.clone();
        }
    }

    pub(super) fn not_understood(&self, node: &Node<'_>, message: String, hint: Option<String>) {
        const ACCEPT: &str =
            "remove it, or accept that an unknown include matches and an unknown exclude does not";
        if node
            .as_text()
            .is_some_and(|text| text.to_ascii_lowercase().contains("unknownfuturevalue"))
        {
            self.doubt(Cause::Withheld, node, message, PREFER_HELP);
        } else if node.as_text().is_some_and(is_cut_object) {
            self.wrong_type(node, "an object");
        } else {
            self.doubt(
                Cause::NotUnderstood,
                node,
                message,
                hint.as_deref().unwrap_or(ACCEPT),
            );
        }
    }

    /// Doubts a value that stands for one which the export does not give, and says whether it is such.
    pub(super) fn is_withheld(&self, node: Option<&Node<'_>>) -> bool {
        match node.map(|node| (node, node.as_text().unwrap_or_default())) {
            Some((node, NOT_YET_KNOWN)) => self.gap(node),
            Some((node, text)) if text.eq_ignore_ascii_case(FUTURE_VALUE) => {
                self.doubt(
                    Cause::Withheld,
                    node,
                    format!("Graph wrote `{FUTURE_VALUE}` in place of a newer value"),
                    PREFER_HELP,
                );
            }
            _ => return false,
        }
        true
    }

    /// Doubts a place where a value should be.
    fn gap(&self, node: &Node<'_>) {
        let (cause, message, help) = match node.as_text() {
            Some(NOT_YET_KNOWN) => (
                Cause::Withheld,
                "this value is not known until the plan is applied",
                "apply what it depends on first, and plan again",
            ),
            _ => (
                Cause::Lost,
                "an entry of this list is empty, so its value was lost",
                "put the value back, or remove the entry",
            ),
        };
        if self.lies_in(node, &Doubted::Controls) {
            self.doubt_about(Doubted::Controls, cause, node, message, help);
        } else {
            self.doubt(cause, node, message, help);
        }
    }

    pub(super) fn unknown_value(&self, node: &Node<'_>, text: &str, choices: &str) {
        self.not_understood(
            node,
            format!("the value {} is not known", quote(text)),
            Some(format!("use one of {choices}")),
        );
    }

    pub(super) fn wrong_type(&self, node: &Node<'_>, wanted: &str) {
        let (found, help) = match &node.value {
            Json::Text(text) if is_cut_object(text) => {
                return self.report(
                    Code::DepthCut,
                    node,
                    depth_cut_message(text),
                    DEPTH_CUT_HELP,
                );
            }
            Json::Number(_) => (
                "a number",
                "Graph writes names, not numbers; PowerShell needs `ConvertTo-Json -EnumsAsStrings`",
            ),
            Json::Text(_) => ("a string", "compare it with an export from Graph"),
            Json::List(_) => ("a list", "compare it with an export from Graph"),
            Json::Object(_) => ("an object", "compare it with an export from Graph"),
            Json::Null | Json::Boolean(_) => ("a boolean", "compare it with an export from Graph"),
        };
        self.report(
            Code::InvalidValue,
            node,
            format!("expected {wanted}, found {found}"),
            help,
        );
    }

    pub(super) fn text<'n>(&self, node: Option<&'n Node<'n>>) -> Option<&'n str> {
        let text = node?.as_text().filter(|text| !is_cut_object(text));
        if text.is_none() {
            self.wrong_type(node?, "a string");
        }
        text
    }

    pub(super) fn flag(&self, node: Option<&Node<'_>>) -> Option<bool> {
        let flag = node?.as_flag();
        if flag.is_none() && !self.is_withheld(node) {
            self.wrong_type(node?, "true or false");
        }
        flag
    }

    pub(super) fn boolean(&self, node: Option<&Node<'_>>) -> bool {
        self.flag(node) == Some(true)
    }

    /// A member of a closed set. One that the export withholds is a doubt, and is read as `strictest`.
    pub(super) fn choice_or<T: Vocabulary>(
        &self,
        node: Option<&Node<'_>>,
        strictest: T,
    ) -> Option<T> {
        if self.is_withheld(node) {
            Some(strictest)
        } else {
            self.choice(node)
        }
    }

    /// One member of a closed set that we cannot do without.
    pub(super) fn choice<T: Vocabulary>(&self, node: Option<&Node<'_>>) -> Option<T> {
        let text = self.text(node)?;
        let choice = T::parse(text.trim());
        if choice.is_none() {
            let message = format!("the value {} is not known", quote(text));
            self.report(
                Code::InvalidValue,
                node?,
                message,
                format!("use one of {}", T::choices()),
            );
        }
        choice
    }

    pub(super) fn items<'n>(
        &self,
        node: Option<&'n Node<'n>>,
    ) -> impl Iterator<Item = &'n Node<'n>> + use<'n> {
        let mut items = node.map_or(&[][..], Node::items);
        if let Some(node) = node
            && items.len() > MAX_LIST_LENGTH
        {
            let message = format!(
                "the list has {} entries, and the limit is {MAX_LIST_LENGTH}",
                items.len()
            );
            self.report(
                Code::OverLimit,
                node,
                message,
                "use a group in place of so long a list",
            );
            items = &[];
        }
        let is_gap = |item: &Node<'_>| item.is_empty() || item.as_text() == Some(NOT_YET_KNOWN);
        if let Some(item) = items.iter().find(|item| is_gap(item)) {
            self.gap(item);
        }
        items.iter().filter(move |item| !is_gap(item))
    }

    pub(crate) fn texts<'n>(&self, node: Option<&'n Node<'n>>) -> Vec<(&'n str, &'n Node<'n>)> {
        self.items(node)
            .filter_map(|item| Some((self.text(Some(item))?, item)))
            .collect()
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
            Some((
                Some(text.trim())
                    .filter(|bare| is_guid(bare) || is_keyword(bare))
                    .unwrap_or(text),
                item,
            ))
        };
        self.items(node).filter_map(id).collect()
    }

    /// The names in a list, or in one string that joins them.
    pub(super) fn flags<'n>(&self, node: Option<&'n Node<'n>>) -> Vec<(&'n str, &'n Node<'n>)> {
        let names = |(text, item): (&'n str, &'n Node<'n>)| {
            text.split([',', ' ']).map(move |name| (name, item))
        };
        self.texts(node)
            .into_iter()
            .flat_map(names)
            .filter(|(name, _)| !name.is_empty())
            .collect()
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
    KEYWORDS
        .iter()
        .any(|keyword| keyword.eq_ignore_ascii_case(text))
}
