//! The answers of `replay` as documents: the counts for a whole log, and single rows explained.

use std::cmp::Reverse;

use super::document::{Block, Item};
use crate::analysis::replay::{Explained, Shifted, Tally};
use crate::model::SignInLabel;
use crate::text::{counted, join, quote};

const SHOWN_PEOPLE: usize = 10;
/// How many rows the summary of several lists, so that it fits a screen.
const ROWS_IN_SUMMARY: usize = 15;

pub(crate) fn tally(tally: &Tally) -> Vec<Block> {
    let sign_ins = |count: u64| counted(count as usize, "sign-in", "sign-ins");
    let Tally {
        replayed,
        skipped,
        unreadable,
        ..
    } = tally;
    let mut blocks = vec![Block::Paragraph(format!(
        "Replayed {}; {skipped} skipped, as no policy decided them, and {unreadable} cannot be read.",
        sign_ins(*replayed)
    ))];
    blocks.extend(list(
        tally
            .skipped_because
            .iter()
            .map(|(reason, count)| format!("{reason}: {count}")),
    ));

    let shifts = [
        ("Newly locked out", &tally.newly_locked_out),
        ("Newly blocked", &tally.newly_blocked),
        ("Newly challenged", &tally.newly_challenged),
        ("Newly let in", &tally.newly_let_in),
    ];
    let mut counts = Vec::new();
    for (label, shifted) in shifts {
        let identities = counted(shifted.who.len(), "identity", "identities");
        counts.push([
            label.to_owned(),
            format!("{} ({identities})", shifted.sign_ins),
        ]);
    }
    counts.push(["Unchanged".to_owned(), tally.unchanged.to_string()]);
    counts.push(["Unknown".to_owned(), tally.unknown.to_string()]);
    blocks.push(Block::table(&[], counts));
    if tally.newly_locked_out.sign_ins > 0 {
        blocks.push(Block::paragraph(
            "Those locked out also count as blocked or as challenged. No prompt can let them in.",
        ));
    }
    if tally.may_be_blocked > 0 {
        blocks.push(Block::Paragraph(format!(
            "{} may be blocked and not just challenged, which what the log lacks would decide.",
            sign_ins(tally.may_be_blocked)
        )));
    }
    blocks.extend(what_is_lacking(tally).into_iter().map(Block::Paragraph));

    for (label, shifted) in shifts {
        if let Some(people) = list(most_affected(shifted)) {
            blocks.extend([Block::heading(3, label), people]);
        }
    }
    blocks.push(by_policy(tally));
    blocks.extend(
        differences_from_entra(tally)
            .into_iter()
            .map(Block::Paragraph),
    );
    blocks
}

fn list(lines: impl IntoIterator<Item = String>) -> Option<Block> {
    let items = Vec::from_iter(lines.into_iter().map(Item::from));
    (!items.is_empty()).then_some(Block::List(items))
}

fn most_affected(shifted: &Shifted) -> Vec<String> {
    let mut people = Vec::from_iter(&shifted.who);
    people.sort_by_key(|(_, count)| Reverse(**count));
    let mut lines = Vec::from_iter(
        people
            .iter()
            .take(SHOWN_PEOPLE)
            .map(|(who, count)| format!("{who} ({count})")),
    );
    if people.len() > SHOWN_PEOPLE {
        lines.push(format!(
            "and {} more, which --format json lists",
            people.len() - SHOWN_PEOPLE
        ));
    }
    lines
}

fn what_is_lacking(tally: &Tally) -> Vec<String> {
    let mut lines = Vec::new();
    if !tally.lacking.is_empty() {
        let facts = tally
            .lacking
            .iter()
            .map(|(fact, count)| format!("{fact} ({count})"));
        lines.push(format!("Not in the log, but needed: {}", join(facts, ", ")));
    }
    if let Some(best) = tally.advice.first() {
        lines.push(format!(
            "Most wanted: {}. {} of the {} unknown sign-ins lack that, and for {} nothing else is missing.",
            best.input, best.wanted, tally.unknown, best.settles
        ));
        lines.push(format!("Next: {}.", best.remedy));
    }
    lines
}

fn by_policy(tally: &Tally) -> Block {
    let has_entras_results = tally
        .policies
        .iter()
        .any(|policy| policy.agrees + policy.differs > 0);
    let columns = if has_entras_results { 6 } else { 4 };
    let rows = tally.policies.iter().map(|policy| {
        let counts = [
            policy.applies,
            policy.denies,
            policy.unknown,
            policy.agrees,
            policy.differs,
        ]
        .map(|count| count.to_string());
        std::iter::once(policy.name.clone())
            .chain(counts)
            .take(columns)
    });
    Block::table(
        &[
            "Policy",
            "Applies",
            "Blocks or challenges",
            "Unknown",
            "Entra agrees",
            "Entra differs",
        ][..columns],
        rows,
    )
}

fn differences_from_entra(tally: &Tally) -> Vec<String> {
    let mut lines = Vec::new();
    for policy in &tally.policies {
        for difference in &policy.differences {
            lines.push(format!(
                "{} on record {}: Entra had {}, and we have {}",
                quote(&policy.name),
                quote(&difference.record),
                difference.entra,
                difference.ours
            ));
        }
    }
    if !tally.not_in_set.is_empty() {
        let names = tally
            .not_in_set
            .iter()
            .map(|(name, count)| format!("{} ({count})", quote(name)));
        lines.push(format!(
            "Applied by Entra, but not in this set: {}",
            join(names, ", ")
        ));
    }
    lines
}

/// A row of Entra's log. The error says why it has no explanation.
pub(crate) struct Row {
    pub label: SignInLabel,
    pub explained: Result<Explained, String>,
}

impl Row {
    fn logged_outcome(&self) -> String {
        let outcome = self
            .explained
            .as_ref()
            .map_or("no decision", |explained| explained.logged_outcome);
        match self.label.error_code {
            Some(code) => format!("{outcome} (error {code})"),
            None => outcome.to_owned(),
        }
    }

    fn our_outcome(&self) -> String {
        match &self.explained {
            Err(_) => "skipped".to_owned(),
            Ok(Explained {
                outcome: Some("challenge"),
                locked_out: true,
                ..
            }) => "challenge, and locked out".to_owned(),
            Ok(Explained {
                outcome: Some(outcome),
                ..
            }) => (*outcome).to_owned(),
            Ok(Explained {
                locked_out: true, ..
            }) => "locked out, and perhaps blocked".to_owned(),
            Ok(open) => format!("unknown, from {} to {}", open.at_least, open.at_most),
        }
    }

    fn was_granted(&self) -> bool {
        self.explained
            .as_ref()
            .is_ok_and(|explained| explained.logged_outcome == "grant")
    }
}

pub(crate) fn explained_rows(rows: &[Row]) -> Vec<Block> {
    // Whoever asks is mostly looking for a sign-in that failed.
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_key(|row| row.was_granted());
    let mut blocks = Vec::new();
    if rows.len() > 1 {
        blocks.push(Block::Paragraph(format!(
            "{} sign-ins match. Those that failed come first.",
            rows.len()
        )));
        let summary = rows.iter().take(ROWS_IN_SUMMARY).map(|row| {
            [
                row.label.time.clone(),
                row.label.app.clone(),
                row.logged_outcome(),
                row.our_outcome(),
            ]
        });
        blocks.push(Block::table(
            &["Time", "App", "Entra", "These policies"],
            summary,
        ));
    }
    for row in rows {
        blocks.extend(explained_row(row));
    }
    blocks
}

fn explained_row(row: &Row) -> Vec<Block> {
    let first = |texts: &[String]| quote(texts.first().map_or("", String::as_str));
    let SignInLabel {
        ids,
        names,
        time,
        app,
        ..
    } = &row.label;
    let mut items = vec![Item::new("Entra", row.logged_outcome(), Vec::new())];
    let mut table = None;
    match &row.explained {
        Err(cause) => items.push(Item::new("Skipped", cause, Vec::new())),
        Ok(explained) => {
            items.push(Item::new("These policies", row.our_outcome(), Vec::new()));
            if !explained.unknown.is_empty() {
                items.push(Item::new(
                    "Not known",
                    join(&explained.unknown, ", "),
                    Vec::new(),
                ));
            }
            let cells = explained.policies.iter().map(|policy| {
                [
                    policy.name.clone(),
                    policy.entra.unwrap_or("-").to_owned(),
                    policy.result.unwrap_or("-").to_owned(),
                    policy.why.clone(),
                ]
            });
            if explained.policies.is_empty() {
                items.push("No policy applies.".to_owned().into());
            } else {
                table = Some(Block::table(&["Policy", "Entra", "Here", "Why"], cells));
            }
        }
    }
    let heading = Block::Heading(
        3,
        format!(
            "Sign-in {} at {time}, by {} to {}",
            first(ids),
            first(names),
            quote(app)
        ),
    );
    [heading, Block::List(items)]
        .into_iter()
        .chain(table)
        .collect()
}
