//! The answer of `diff` as a document: what was edited, a summary, and then each change.

use std::collections::BTreeSet;

use serde_json::json;

use super::document::{Block, Item};
use super::people::name_participants;
use crate::analysis::Participants;
use crate::analysis::diff::{Change, Diff};
use crate::analysis::edits::Edit;
use crate::engine::PolicySet;
use crate::model::State;
use crate::text::{abridged, counted, join, quote};

/// More edits than this would push the summary off the screen, so they follow it.
const EDITS_IN_SUMMARY: usize = 10;

pub(crate) fn document(found: &Diff, sets: [&PolicySet; 2], shows_requests: bool) -> Vec<Block> {
    let by_heading = Vec::from_iter(found.changes.chunk_by(|a, b| a.heading == b.heading));
    let has_many_edits = found.edits.len() > EDITS_IN_SUMMARY;
    let mut blocks = Vec::new();
    if has_many_edits {
        blocks.push(Block::Paragraph(count_edits(&found.edits)));
    } else {
        blocks.extend(list_edits(&found.edits));
    }
    blocks.push(Block::Paragraph(conclusion(found, sets)));
    blocks.extend(
        found
            .notes
            .iter()
            .cloned()
            .chain(affected(found))
            .map(Block::Paragraph),
    );
    if !by_heading.is_empty() {
        blocks.push(summary_table(found, &by_heading));
    }
    if has_many_edits {
        blocks.push(Block::heading(3, "Edits"));
        blocks.extend(list_edits(&found.edits));
    }
    for alike in by_heading {
        blocks.push(Block::heading(3, alike[0].heading.title()));
        let people = people_of(found, alike)
            .into_iter()
            .flat_map(name_participants);
        let mut items = Vec::from_iter(people.map(Item::from));
        items.extend(change_items(alike, sets, shows_requests));
        blocks.push(Block::List(items));
    }
    blocks
}

/// There is no block if nothing was edited.
pub(crate) fn list_edits(edits: &[Edit]) -> Option<Block> {
    (!edits.is_empty())
        .then(|| Block::List(edits.iter().map(|edit| edit.to_string().into()).collect()))
}

fn count_edits(edits: &[Edit]) -> String {
    let counts = ["added", "changed", "removed"].map(|change| {
        format!(
            "{} {change}",
            edits.iter().filter(|edit| edit.change == change).count()
        )
    });
    format!("Policies and named locations: {}.", join(counts, ", "))
}

fn conclusion(found: &Diff, sets: [&PolicySet; 2]) -> String {
    let changes = counted(found.changes.len(), "change", "changes");
    let has_dormant = sets
        .iter()
        .flat_map(|set| set.policies())
        .any(|policy| policy.state != State::Enabled);
    match (&found.unknown, found.changes.is_empty()) {
        (Some(cause), true) => format!("Not fully decided. Unknown: {cause}."),
        (Some(cause), false) => format!("Not fully decided. {changes}, and there may be more: {cause}."),
        (None, false) => format!("{changes}."),
        (None, true) if has_dormant && found.notes.is_empty() => {
            "Proved: the two sets decide every sign-in alike. To compare disabled and report-only policies too, pass --enforce-all.".to_owned()
        }
        (None, true) => "Proved: the two sets decide every sign-in alike.".to_owned(),
    }
}

/// The counts of those affected, and why they may be off.
fn affected(found: &Diff) -> Vec<String> {
    if found.equivalent {
        return Vec::new();
    }
    let Some(affected) = &found.affected else {
        return Vec::new();
    };
    let counts = match (affected.all.users.len(), affected.all.devices.len()) {
        (0, 0) if affected.notes.is_empty() => "Nobody in the directory is affected.".to_owned(),
        (0, 0) => "Who is affected is not known.".to_owned(),
        (users, devices) => format!(
            "Affected: {} and {}.",
            counted(users, "user", "users"),
            counted(devices, "device", "devices")
        ),
    };
    [&[counts], &affected.notes[..]].concat()
}

fn people_of<'a>(found: &'a Diff, alike: &[Change]) -> Option<&'a Participants> {
    found.affected.as_ref()?.by_kind.get(&alike[0].heading)
}

fn summary_table(found: &Diff, by_heading: &[&[Change]]) -> Block {
    let columns = if found.affected.is_some() { 5 } else { 3 };
    let mut rows = Vec::new();
    for alike in by_heading {
        let names = BTreeSet::from_iter(
            alike
                .iter()
                .flat_map(|change| &change.policies)
                .map(|policy| &policy.name),
        );
        let through = match names.first() {
            Some(only) if names.len() == 1 => quote(only),
            _ => counted(names.len(), "policy", "policies"),
        };
        let (users, devices) = people_of(found, alike)
            .map_or((0, 0), |people| (people.users.len(), people.devices.len()));
        let row = [
            alike[0].heading.title().to_owned(),
            alike.len().to_string(),
            through,
            users.to_string(),
            devices.to_string(),
        ];
        rows.push(row.into_iter().take(columns));
    }
    Block::table(
        &["Kind", "Changes", "Through", "Users", "Devices"][..columns],
        rows,
    )
}

/// Changes that have the same decisions before and after are told together.
fn change_items(alike: &[Change], [old, new]: [&PolicySet; 2], shows_requests: bool) -> Vec<Item> {
    let mut groups: Vec<([String; 2], Vec<&Change>)> = Vec::new();
    for change in alike {
        let decisions = [
            change.before.summary(&old.tenant),
            change.after.summary(&new.tenant),
        ];
        match groups.iter_mut().find(|(known, _)| *known == decisions) {
            Some((_, changes)) => changes.push(change),
            None => groups.push((decisions, vec![change])),
        }
    }
    groups
        .into_iter()
        .map(|(decisions, changes)| change_item(decisions, &changes, shows_requests))
        .collect()
}

fn change_item([before, after]: [String; 2], changes: &[&Change], shows_requests: bool) -> Item {
    let mut classes = BTreeSet::from_iter(changes.iter().map(|change| &change.who)).into_iter();
    let first = classes.next().cloned().unwrap_or_default();
    let mut details = Vec::from_iter(classes.map(|who| format!("also {who}")));

    let policies = || changes.iter().flat_map(|change| &change.policies);
    let names = BTreeSet::from_iter(policies().map(|policy| quote(&policy.name)));
    details.push(format!("policies: {}", abridged(names, "and")));
    for filter in BTreeSet::from_iter(policies().filter_map(|policy| policy.device_filter.as_ref()))
    {
        details.push(format!("devices:  {filter}"));
    }
    details.push(format!("before:   {before}"));
    details.push(format!("after:    {after}"));
    if shows_requests {
        for change in changes {
            details.push(format!(
                "request:  `{}`",
                json!(change.request).to_string().replace('`', "\\u0060")
            ));
        }
    }
    Item::new("who", first, details)
}
