//! `condgate diff`

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;
use std::slice::from_ref;

use serde_json::json;

use super::budget::BudgetArgs;
use super::{Exit, Finished, input, output};
use crate::admission::Admission;
use crate::analysis::diff::{Affected, Change, Diff, diff};
use crate::engine::PolicySet;
use crate::ingest::{self, Diagnostic, Stage};
use crate::load::{Refusal, Waiver};
use crate::model::State;
use crate::text::{abridged, counted, printable, quote};
use crate::ui::document::{self, Block, Item, Table};
use crate::ui::findings::name_participants;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The policies before: a file, or a folder to read recursively
    old: PathBuf,
    /// The policies after. Without them, OLD is a Terraform plan, whose two sides are compared
    new: Option<PathBuf>,
    /// Treat disabled and report-only policies as enabled, in both
    #[arg(long)]
    enforce_all: bool,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// Show a request in JSON for each change
    #[arg(long)]
    witnesses: bool,
    /// Exit with 1 if they differ
    #[arg(long)]
    exit_code: bool,
    #[command(flatten)]
    budget: BudgetArgs,
    /// What to print
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Markdown,
    Json,
    /// The affected users and devices
    Csv,
}

pub(super) fn run(args: &Args) -> Finished {
    let mut admission = Admission::for_questions(args.enforce_all);
    admission.allow.insert(Waiver::Empty);
    let old = ingest::read_paths_at(
        from_ref(&args.old),
        if args.new.is_some() {
            Stage::After
        } else {
            Stage::Before
        },
    );
    if args.new.is_none()
        && old.terraform_plans.is_empty()
        && !old.diagnostics.iter().any(Diagnostic::is_error)
    {
        return Err(
            "give the policies before and after, or one Terraform plan as `terraform show -json` writes it".into()
        );
    }
    let new = ingest::read_paths(from_ref(args.new.as_ref().unwrap_or(&args.old)));
    let [old, new] = [old, new].map(|export| input::compile(export, &admission));
    let (mut old, mut new) = (old?, new?);
    // One side may be empty, as before a first policy. Two are a wrong path.
    if old.policies().is_empty() && new.policies().is_empty() {
        return Err(Refusal::Empty.into());
    }
    let records = args.directory.load_if_given(&[&old.tenant, &new.tenant])?;
    let population = records.as_ref().map(input::LoadedDirectory::population);
    if let Some(population) = population {
        [old, new] = [old, new].map(|set| population.introduce(set.tenant, &[]));
    }
    let found = diff(&old, &new, args.budget.budget(), population);
    let shown = Shown {
        found: &found,
        sets: [&old, &new],
        has_witnesses: args.witnesses,
    };
    let mut out = output::stdout();
    match args.format {
        Format::Json => out.json(&found)?,
        Format::Text => shown.write_text(&mut out)?,
        Format::Markdown => out.write_all(document::markdown(&shown.blocks()).as_bytes())?,
        Format::Csv => write_csv(
            &mut out,
            found
                .affected
                .as_ref()
                .ok_or("CSV lists who is affected, so it needs --directory")?,
        )?,
    }
    out.flush()?;
    let has_failed = found.unknown.is_some() && found.changes.is_empty();
    Ok(if has_failed || (args.exit_code && !found.equivalent) {
        Exit::Findings
    } else {
        Exit::Done
    })
}

/// Writes how the two sets decide differently, as `diff` does by default.
pub(super) fn write_changes(
    out: &mut impl Write,
    found: &Diff,
    sets: [&PolicySet; 2],
) -> io::Result<()> {
    Shown {
        found,
        sets,
        has_witnesses: false,
    }
    .write_text(out)
}

struct Shown<'a> {
    found: &'a Diff,
    sets: [&'a PolicySet; 2],
    has_witnesses: bool,
}

impl Shown<'_> {
    fn conclusion(&self) -> String {
        let changes = counted(self.found.changes.len(), "change", "changes");
        let has_dormant = self
            .sets
            .iter()
            .flat_map(|set| set.policies())
            .any(|policy| policy.state != State::Enabled);
        match (&self.found.unknown, self.found.changes.is_empty()) {
            (Some(cause), true) => format!("Unknown: {cause}."),
            (Some(cause), false) => format!("{changes}, and there may be more: {cause}."),
            (None, false) => format!("{changes}."),
            (None, true) if has_dormant => {
                "Proved: the two sets decide every sign-in alike. To compare disabled and report-only policies too, pass --enforce-all.".to_owned()
            }
            (None, true) => "Proved: the two sets decide every sign-in alike.".to_owned(),
        }
    }

    fn by_kind(&self) -> impl Iterator<Item = &[Change]> {
        self.found.changes.chunk_by(|a, b| a.kind == b.kind)
    }

    /// The counts of those affected, and why they may be off.
    fn affected(&self) -> Vec<String> {
        let Some(Affected { all, notes, .. }) = self
            .found
            .affected
            .as_ref()
            .filter(|_| !self.found.equivalent)
        else {
            return Vec::new();
        };
        let counts = match (all.users.len(), all.devices.len()) {
            (0, 0) if notes.is_empty() => "Nobody in the directory is affected.".to_owned(),
            (0, 0) => "Who is affected is not known.".to_owned(),
            (users, devices) => {
                format!(
                    "Affected: {} and {}.",
                    counted(users, "user", "users"),
                    counted(devices, "device", "devices")
                )
            }
        };
        [&[counts], &notes[..]].concat()
    }

    fn names(&self, alike: &[Change]) -> Vec<String> {
        self.found
            .affected
            .iter()
            .filter_map(|affected| affected.by_kind.get(&alike[0].kind))
            .flat_map(name_participants)
            .collect()
    }

    /// Changes that have the same sign-ins, or the same decisions, are told together.
    fn folded(&self, alike: &[Change]) -> Vec<Vec<(&'static str, String)>> {
        let [old, new] = self.sets;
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
        let rows = |([before, after], changes): ([String; 2], Vec<&Change>)| {
            let mut rows = Vec::from_iter(BTreeSet::from_iter(
                changes.iter().map(|change| ("who", change.who.clone())),
            ));
            rows.extend([
                ("policies", policies(changes.iter().copied())),
                ("before", before),
                ("after", after),
            ]);
            let requests = changes.iter().filter(|_| self.has_witnesses);
            rows.extend(requests.map(|change| {
                (
                    "request",
                    json!(change.request).to_string().replace('`', "\\u0060"),
                )
            }));
            rows
        };
        groups.into_iter().map(rows).collect()
    }

    fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let affected = self.affected();
        affected
            .iter()
            .try_for_each(|line| writeln!(out, "{line}"))?;
        if !affected.is_empty() {
            writeln!(out)?;
        }
        for alike in self.by_kind() {
            writeln!(out, "{}", alike[0].kind.title().to_uppercase())?;
            self.names(alike)
                .iter()
                .try_for_each(|line| writeln!(out, "  {line}"))?;
            for rows in self.folded(alike) {
                rows.iter().try_for_each(|(label, text)| {
                    writeln!(out, "  {:<10}{}", format!("{label}:"), printable(text))
                })?;
                writeln!(out)?;
            }
        }
        writeln!(out, "{}", self.conclusion())
    }

    fn blocks(&self) -> Vec<Block> {
        let lead = if self.found.unknown.is_some() {
            "Not fully decided. "
        } else {
            ""
        };
        let summary = [
            vec![format!("{lead}{}", self.conclusion())],
            self.affected(),
        ]
        .concat()
        .join(" ");
        let mut blocks = vec![
            Block::Heading(2, "Conditional Access changes".to_owned()),
            Block::Paragraph(summary),
        ];
        let columns = if self.found.affected.is_some() { 5 } else { 3 };
        let row = |alike: &[Change]| {
            let found = self
                .found
                .affected
                .as_ref()
                .and_then(|affected| affected.by_kind.get(&alike[0].kind));
            let [users, devices] = found
                .map_or([0, 0], |found| [found.users.len(), found.devices.len()])
                .map(|count| count.to_string());
            let involved = BTreeSet::from_iter(
                alike
                    .iter()
                    .flat_map(|change| &change.policies)
                    .map(|policy| &policy.name),
            );
            let involved = involved
                .first()
                .filter(|_| involved.len() == 1)
                .map_or_else(
                    || counted(involved.len(), "policy", "policies"),
                    |name| quote(name),
                );
            [
                alike[0].kind.title().to_owned(),
                alike.len().to_string(),
                involved,
                users,
                devices,
            ]
            .into_iter()
            .take(columns)
            .map(Into::into)
            .collect()
        };
        let header = &["Kind", "Changes", "Through", "Users", "Devices"][..columns];
        blocks.extend(
            (!self.found.changes.is_empty())
                .then(|| Block::Table(Table::new(header, self.by_kind().map(row)))),
        );
        for alike in self.by_kind() {
            blocks.push(Block::Heading(3, alike[0].kind.title().to_owned()));
            blocks.extend(self.names(alike).into_iter().map(Block::Paragraph));
            let item = |rows: Vec<(&str, String)>| {
                let mut lines =
                    rows.into_iter()
                        .enumerate()
                        .map(|(number, (label, text))| match label {
                            "who" if number == 0 => text,
                            "who" => format!("also {text}"),
                            "request" => format!("{label}: `{text}`"),
                            _ => format!("{label}: {text}"),
                        });
                Item {
                    lead: None,
                    text: lines.next().unwrap_or_default(),
                    details: lines.collect(),
                }
            };
            blocks.push(Block::List(
                self.folded(alike).into_iter().map(item).collect(),
            ));
        }
        blocks
    }
}

fn policies<'a>(changes: impl Iterator<Item = &'a Change>) -> String {
    abridged(
        BTreeSet::from_iter(
            changes
                .flat_map(|change| &change.policies)
                .map(|policy| quote(&policy.name)),
        ),
        "and",
    )
}

/// A row for each user or device and kind of change. A note is a row too, so that a short list cannot pass for whole.
fn write_csv(out: &mut impl Write, affected: &Affected) -> Result<(), csv::Error> {
    // Without the mark, Excel takes the file for the system's code page.
    out.write_all("\u{feff}".as_bytes())?;
    let mut table = csv::Writer::from_writer(out);
    table.write_record(["change", "type", "id", "name"])?;
    affected
        .notes
        .iter()
        .try_for_each(|note| table.write_record(["", "note", "", note]))?;
    for (kind, found) in &affected.by_kind {
        let kind = json!(kind);
        let rows = found
            .user_names()
            .map(|row| ("user", row))
            .chain(found.device_names().map(|row| ("device", row)));
        for (noun, (id, name)) in rows {
            table.write_record([
                kind.as_str().unwrap_or_default(),
                noun,
                &cell(id),
                &cell(name),
            ])?;
        }
    }
    Ok(table.flush()?)
}

/// Text that a spreadsheet never takes for a formula, whichever separator it expects.
fn cell(text: &str) -> String {
    let guarded = |piece: &str| {
        let starts_formula = piece
            .trim_start_matches([' ', '"'])
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{piece}", if starts_formula { "'" } else { "" })
    };
    printable(text)
        .split_inclusive([';', ','])
        .map(guarded)
        .collect()
}
