//! The answers of `verify` as parts of a document. The terminal and the report show the same parts.

use std::collections::{BTreeSet, HashSet};

use serde_json::json;

use super::document::{Block, Cell, Item, Tone};
use super::people::name_participants;
use crate::analysis::verify::{
    Answer, Counterexample, Exclusions, GapKind, Grade, RecordFindings, Verdict,
};
use crate::model::Tenant;
use crate::text::{abridged, counted, join, quote};

pub(crate) const GRADE_LEGEND: &str =
    "EXCEPT holds for all but the exclusions that it names. FAILS lets others through too.";

/// A grade if it has one, and otherwise its verdict.
pub(crate) fn result(answer: &Answer) -> Cell {
    match (answer.grade, answer.result) {
        (Some(Grade::Holds), _) | (None, Verdict::Proved) => Tone::Good.cell("PROVED"),
        (Some(Grade::HoldsExceptExclusions), _) => Tone::Fair.cell("EXCEPT"),
        (Some(Grade::Fails), _) => Tone::Bad.cell("FAILS"),
        (None, Verdict::Refuted) => Tone::Bad.cell("REFUTED"),
        (Some(Grade::Unknown), _) | (None, Verdict::Unknown) => Tone::Unsure.cell("UNKNOWN"),
    }
}

fn gap_label(kind: Option<GapKind>) -> Cell {
    match kind {
        Some(GapKind::Hole) => Tone::Bad.cell("HOLE"),
        Some(GapKind::SharedExclusion) => Tone::Poor.cell("shared exclusion"),
        Some(GapKind::Deliberate) => Tone::Fair.cell("deliberate"),
        None => "counterexample".into(),
    }
}

/// A line for each answer.
pub(crate) fn summary(answers: &[Answer]) -> Block {
    Block::Results(
        answers
            .iter()
            .map(|answer| (result(answer), answer.name.clone()))
            .collect(),
    )
}

/// Such as "3 proved, 1 refuted, 0 unknown".
pub(crate) fn count_results(answers: &[Answer]) -> String {
    let count = |label: &str| {
        answers
            .iter()
            .filter(|answer| result(answer).text == label)
            .count()
    };
    let mut parts = vec![format!("{} proved", count("PROVED"))];
    if answers.iter().any(|answer| answer.grade.is_some()) {
        parts.push(format!("{} proved except for exclusions", count("EXCEPT")));
        parts.push(counted(count("FAILS"), "fails", "fail"));
    }
    if answers.iter().any(|answer| answer.grade.is_none()) {
        parts.push(format!("{} refuted", count("REFUTED")));
    }
    parts.push(format!("{} unknown", count("UNKNOWN")));
    parts.join(", ")
}

/// Such as "2 holes, 0 shared exclusions, 1 deliberate exception".
pub(crate) fn count_gaps(answers: &[Answer]) -> String {
    let gaps = || answers.iter().flat_map(|answer| &answer.counterexamples);
    let count = |kind| gaps().filter(|gap| gap.kind == Some(kind)).count();
    format!(
        "{}, {}, {}",
        counted(count(GapKind::Hole), "hole", "holes"),
        counted(
            count(GapKind::SharedExclusion),
            "shared exclusion",
            "shared exclusions"
        ),
        counted(
            count(GapKind::Deliberate),
            "deliberate exception",
            "deliberate exceptions"
        ),
    )
}

/// Writes one answer after another.
pub(crate) struct Details<'a> {
    tenant: &'a Tenant,
    shows_requests: bool,
    /// The exceptions that have been spelled out. Each question would repeat that for emergency access.
    told: HashSet<&'a str>,
}

impl<'a> Details<'a> {
    pub(crate) fn new(tenant: &'a Tenant, shows_requests: bool) -> Self {
        Self {
            tenant,
            shows_requests,
            told: HashSet::new(),
        }
    }

    pub(crate) fn of(&mut self, answer: &'a Answer) -> Vec<Block> {
        let mut items = Vec::new();
        if let Some(exclusions) = &answer.exclusions {
            items.push(Item::new(
                "except",
                self.exclusion_words(exclusions),
                Vec::new(),
            ));
        }
        let (mut repeated, mut newly_told) = (BTreeSet::new(), Vec::new());
        for gap in &answer.counterexamples {
            match exception_of(gap) {
                Some(reason) if !self.shows_requests && self.told.contains(reason) => {
                    repeated.insert(reason);
                }
                reason => {
                    newly_told.extend(reason);
                    items.push(self.gap(gap));
                }
            }
        }
        self.told.extend(newly_told);
        if !repeated.is_empty() {
            let text = format!("as above: {}", join(repeated, "; "));
            items.push(Item::new(
                gap_label(Some(GapKind::Deliberate)),
                text,
                Vec::new(),
            ));
        }
        for note in answer.reason.iter().chain(&answer.notes) {
            items.push(format!("({note})").into());
        }
        if let Some(remedy) = &answer.remedy {
            items.push(Item::new("remedy", remedy, Vec::new()));
        }
        let mut blocks = vec![Block::Result(result(answer), answer.name.clone())];
        if !items.is_empty() {
            blocks.push(Block::List(items));
        }
        blocks
    }

    fn gap(&self, gap: &Counterexample) -> Item {
        let shown_causes = if gap.kind == Some(GapKind::Deliberate) {
            1
        } else {
            usize::MAX
        };
        let mut details = Vec::from_iter(gap.causes.iter().take(shown_causes).cloned());
        match gap.affected.as_ref().map(name_participants) {
            Some(lines) if lines.is_empty() => {
                details.push("no user or device that the directory holds".to_owned())
            }
            Some(lines) => details.extend(lines),
            None => {}
        }
        if self.shows_requests {
            details.push(format!("request:  {}", json!(gap.request)));
            details.push(format!("decision: {}", gap.response.summary(self.tenant)));
        }
        Item::new(gap_label(gap.kind), &gap.who, details)
    }

    fn exclusion_words(&self, exclusions: &Exclusions) -> String {
        let nouns = [
            ("user", "users"),
            ("group", "groups"),
            ("role", "roles"),
            ("kind of guest", "kinds of guest"),
            ("app", "apps"),
        ];
        let mut phrases = Vec::new();
        for ((_, ids), (one, many)) in exclusions.lists().into_iter().zip(nouns) {
            if !ids.is_empty() {
                let names = abridged(ids.iter().map(|id| self.tenant.names.quote(id)), "and");
                phrases.push(format!(
                    "the {} {names}",
                    if ids.len() == 1 { one } else { many }
                ));
            }
        }
        phrases.join("; ")
    }
}

/// Why the policy for the purpose does not apply to a deliberate exception.
fn exception_of(gap: &Counterexample) -> Option<&str> {
    if gap.kind == Some(GapKind::Deliberate) {
        gap.exception.as_deref()
    } else {
        None
    }
}

/// The exclusions that would make a baseline's controls hold, as ScubaGear's configuration.
pub(crate) fn exclusions_to_paste(answers: &[Answer], tenant: &Tenant) -> Vec<Block> {
    let mut lines = Vec::new();
    for answer in answers {
        let Some(exclusions) = &answer.exclusions else {
            continue;
        };
        lines.push(format!(
            "  {}:",
            answer.name.split(' ').next().unwrap_or_default()
        ));
        lines.push("    CapExclusions:".to_owned());
        for (key, ids) in exclusions
            .lists()
            .into_iter()
            .filter(|(_, ids)| !ids.is_empty())
        {
            let remark = if key == "Roles" {
                " # ScubaGear itself approves no role"
            } else {
                ""
            };
            lines.push(format!("      {key}:{remark}"));
            for id in ids {
                let name = tenant
                    .names
                    .get(id)
                    .map(|name| format!(" # {}", name.replace(['\u{2028}', '\u{2029}'], " ")));
                lines.push(format!(
                    "        - {}{}",
                    json!(id),
                    name.unwrap_or_default()
                ));
            }
        }
    }
    if lines.is_empty() {
        return Vec::new();
    }
    lines.insert(0, "Aad:".to_owned());
    let lead = "To approve these exclusions, put this into a file and pass it as --exclusions:";
    vec![Block::paragraph(lead), Block::Code(lines)]
}

/// What a directory says of the filters and groups that the policies rely on.
pub(crate) fn records(findings: &RecordFindings) -> Vec<Block> {
    let (users, devices) = (
        counted(findings.users, "user", "users"),
        counted(findings.devices, "device", "devices"),
    );
    let mut items: Vec<Item> = Vec::new();
    for filter in findings
        .filters
        .iter()
        .filter(|filter| filter.matches + filter.unknown > 0)
    {
        let mut line = format!(
            "The filter of {} matches {}",
            quote(&filter.policy),
            counted(filter.matches, "device", "devices")
        );
        if filter.unknown > 0 {
            line += &format!(", and may match {} more", filter.unknown);
        }
        items.push(format!("{line}.").into());
    }
    items.extend(findings.warnings.iter().cloned().map(Item::from));
    let mut blocks = vec![Block::Paragraph(format!(
        "The directory holds {users} and {devices}."
    ))];
    if !items.is_empty() {
        blocks.push(Block::List(items));
    }
    blocks
}
