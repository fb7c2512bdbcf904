//! Lists of ids and keywords, and lists of the members of a closed set.

use std::collections::BTreeSet;

use super::reader::{Reader, is_keyword};
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::model::{Flags, Id, Ids, Vocabulary};
use crate::text::join;

/// What a list of ids and keywords holds.
#[derive(Default)]
pub(super) struct IdList {
    pub ids: Ids,
    pub keywords: BTreeSet<&'static str>,
}

pub(super) fn id_list(
    reader: &Reader<'_>,
    node: Option<&Node<'_>>,
    keywords: &[&'static str],
) -> IdList {
    let mut list = IdList::default();
    let entries = reader.ids(node);
    for (text, item) in &entries {
        let keyword = keywords
            .iter()
            .chain(&["None"])
            .find(|keyword| keyword.eq_ignore_ascii_case(text));
        if let Some(keyword) = keyword {
            list.keywords.insert(keyword);
            if matches!(*keyword, "All" | "None") && entries.len() > 1 {
                reader.report(
                    Code::GraphValidation,
                    item,
                    format!("`{keyword}` must stand alone in its list"),
                    "remove it, or the other entries",
                );
            }
        } else if is_keyword(text) {
            reader.not_understood(
                item,
                format!("the keyword `{text}` has no meaning in this list"),
                Some("use ids here".to_owned()),
            );
        } else if !reader.is_withheld(Some(item)) {
            list.ids.insert(Id::new(text));
        }
    }
    list
}

/// The listed members that we know; each other one is a doubt. `special` claims a name first.
pub(super) fn members<T: Vocabulary>(
    reader: &Reader<'_>,
    node: Option<&Node<'_>>,
    mut special: impl FnMut(&str) -> Option<Flags<T>>,
) -> Flags<T> {
    let is_listable = |member: &T| member.name() != "unknown";
    let mut listed = Flags::default();
    for (name, item) in reader.flags(node) {
        match (
            special(&name.to_ascii_lowercase()),
            T::parse(name).filter(is_listable),
        ) {
            (Some(several), _) => listed = listed.union(several),
            (None, Some(member)) => listed.insert(member),
            (None, None) => reader.unknown_value(
                item,
                name,
                &join(T::ALL.iter().copied().filter(is_listable), ", "),
            ),
        }
    }
    listed
}

pub(super) fn report_empty_include(reader: &Reader<'_>, node: &Node<'_>) {
    let (message, help) = (
        "nothing is included, which is read as including all",
        "include all, or name what to include",
    );
    reader.report(Code::GraphValidation, node, message, help);
}
