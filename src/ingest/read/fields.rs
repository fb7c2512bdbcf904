//! The members of one object. Every key is accounted for: it is taken, handed over as unknown, or
//! checked when the `Fields` are dropped. So a misspelt or misplaced key is never passed over.

use super::placement::{self, KnownKey};
use super::reader::{Reader, is_cut_object};
use crate::filter::{Dialect, Rule};
use crate::ingest::json::{Json, Member, Node, is_key};
use crate::ingest::{Code, Diagnostic};
use crate::model::{Doubted, Filter, Mode};
use crate::text::{closest, quote};

/// Exporters add keys that resemble these, such as `stage`. Beside the real key, they are no slip.
fn is_label(name: &str) -> bool {
    ["id", "displayName", "state", "accountEnabled"].contains(&name) || name.starts_with("is")
}

/// Whether it is or holds a list such as `[null]`, which is not empty but damaged.
fn has_lost_its_entries(key: &str, node: &Node<'_>) -> bool {
    // An empty cell of a table becomes a list of one empty text.
    let is_from_cell = || {
        ["physicalIds", "systemLabels"]
            .iter()
            .any(|name| is_key(key, name))
    };
    match &node.value {
        Json::List(items) => items.iter().any(|item| {
            matches!(item.value, Json::Null) || (item.as_text().is_some() && !is_from_cell())
        }),
        _ => node.members().any(|member| {
            !member.is_annotation() && has_lost_its_entries(&member.key, &member.node)
        }),
    }
}

pub(crate) struct Fields<'r, 'n> {
    reader: &'r Reader<'r>,
    /// The members that have not been accounted for yet.
    members: Vec<&'n Member<'n>>,
    /// The keys that were asked for, whether or not the object has them.
    taken: Vec<&'static str>,
    /// The labels and flags that the object has.
    labels: Vec<&'static str>,
}

impl<'n> Fields<'_, 'n> {
    /// The member's value, unless it is empty. Of a repeated key, the last value counts.
    pub(crate) fn take(&mut self, name: &'static str) -> Option<&'n Node<'n>> {
        self.taken.push(name);
        let mut found: Option<&Node<'_>> = None;
        for member in self.members.extract_if(.., |member| member.is(name)) {
            if found.is_some_and(|earlier| earlier.to_value().ok() != member.node.to_value().ok()) {
                let message = format!(
                    "`{name}` is given twice with different values, and the last that is not empty is used"
                );
                self.reader.report(
                    Code::DuplicateKey,
                    &member.node,
                    message,
                    "remove one of them",
                );
            }
            if !member.node.is_empty() || has_lost_its_entries(name, &member.node) {
                found = Some(&member.node);
            }
        }
        if found.is_some() && is_label(name) {
            self.labels.push(name);
        }
        found
    }

    pub(super) fn take_where(
        &mut self,
        is_wanted: impl Fn(&Member<'_>) -> bool,
    ) -> Vec<&'n Member<'n>> {
        self.members
            .extract_if(.., |member| is_wanted(member))
            .collect()
    }

    /// Whether a member that holds something has not been taken.
    pub(super) fn has_rest(&self) -> bool {
        self.members.iter().any(|member| !member.node.is_empty())
    }

    /// Hands over the members that hold something and were not taken. The caller accounts for them.
    pub(crate) fn rest(&mut self) -> Vec<&'n Member<'n>> {
        self.members.retain(|member| !member.node.is_empty());
        std::mem::take(&mut self.members)
    }

    /// Doubts the rest, as conditions that we cannot evaluate.
    pub(super) fn doubt_rest(mut self) {
        for member in self.rest() {
            let message = format!("the condition {} is not known", quote(&member.key));
            let meant = closest(&member.key, &self.taken);
            let hint = meant.map(|known| format!("did you mean `{known}`?"));
            let known = placement::of(meant.map_or(&*member.key, |meant| meant));
            match known {
                // It belongs to another condition than the one that it stands in.
                Some(known) if !self.reader.lies_in(&member.node, &known.about) => {
                    let help = hint.unwrap_or_else(|| known.advice());
                    self.reader
                        .doubt_key(known.about, &member.node, message, help);
                }
                _ => self.reader.not_understood(&member.node, message, hint),
            }
        }
    }

    /// The key that this member was probably meant to have.
    fn meant_key(&self, member: &Member<'_>) -> Option<&'static str> {
        let candidates = self.taken.iter().filter(|name| !self.labels.contains(name));
        candidates.copied().find(|name| member.is_slip_of(name))
    }

    /// For a record: reports each misspelt key as an error, and gives the keys that were meant.
    /// Graph's objects have many properties that we do not read, so only a near miss counts.
    pub(super) fn misspelt(&mut self) -> Vec<&'static str> {
        let mut meant = Vec::new();
        for member in self.rest() {
            if let Some(name) = self.meant_key(member) {
                let message = format!("{} is not known", quote(&member.key));
                let help = format!("did you mean `{name}`?");
                self.reader
                    .report(Code::InvalidValue, &member.node, message, help);
                meant.push(name);
            }
        }
        meant
    }

    /// Doubts each key that is a near miss of one that we read here, or that belongs elsewhere in a
    /// policy. What is left is an exporter's own, or newer than this program.
    pub(super) fn doubt_stray_keys(&mut self) {
        for member in self.rest() {
            let key = quote(&member.key);
            let (known, message, help) = match (self.meant_key(member), placement::of(&member.key))
            {
                (Some(meant), _) => (
                    placement::of(meant),
                    format!("{key} is not known"),
                    format!("did you mean `{meant}`?"),
                ),
                (None, Some(known)) => {
                    let help = known.advice();
                    (
                        Some(known),
                        format!("{key} is not read in this place"),
                        help,
                    )
                }
                (None, None) => {
                    let Some(known) =
                        placement::of_wrapped_controls(&member.node, self.reader.root)
                    else {
                        self.members.push(member);
                        continue;
                    };
                    let help = known.advice();
                    (
                        Some(known),
                        format!("{key} is not known, and holds a control"),
                        help,
                    )
                }
            };
            let about = match known {
                Some(KnownKey { about, .. }) => about,
                None if self.reader.lies_in(&member.node, &Doubted::Controls) => Doubted::Controls,
                None => Doubted::Policy,
            };
            self.reader.doubt_key(about, &member.node, message, help);
        }
    }
}

impl Drop for Fields<'_, '_> {
    fn drop(&mut self) {
        self.doubt_stray_keys();
    }
}

impl Reader<'_> {
    pub(crate) fn fields<'n>(&self, node: Option<&'n Node<'n>>) -> Fields<'_, 'n> {
        if let Some(node) = node.filter(|node| !node.is_object() && !self.is_withheld(Some(node))) {
            self.wrong_type(node, "an object");
        }
        let mut members = Vec::new();
        for member in node.into_iter().flat_map(Node::members) {
            if member.is_overflow() && member.node.as_text().is_some_and(is_cut_object) {
                self.wrong_type(&member.node, "an object");
            } else if !member.is_annotation() {
                members.push(member);
            } else if member.key.to_ascii_lowercase().ends_with("@odata.nextlink")
                && !member.node.is_empty()
            {
                let message = format!("{} shows that a list is cut short", quote(&member.key));
                self.report(
                    Code::PartialExport,
                    &member.node,
                    message,
                    "follow the link and join the pages, then drop it",
                );
            }
        }
        Fields {
            reader: self,
            members,
            taken: Vec::new(),
            labels: Vec::new(),
        }
    }

    pub(super) fn filter(&self, node: Option<&Node<'_>>, dialect: Dialect) -> Option<Filter> {
        let node = node?;
        let mut fields = self.fields(Some(node));
        let (mode, rule) = (fields.take("mode"), fields.take("rule"));
        if self.is_withheld(mode) || self.is_withheld(rule) {
            return None;
        }
        if let Some(member) = fields.rest().first() {
            self.report(
                Code::InvalidValue,
                &member.node,
                format!("a filter has no {}", quote(&member.key)),
                "a filter has a `mode` and a `rule`",
            );
        }
        if matches!(node.value, Json::Object(_)) && (mode.is_none() || rule.is_none()) {
            let message = if mode.is_none() {
                "the filter has no `mode`"
            } else {
                "the rule is empty"
            };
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
