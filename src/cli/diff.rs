//! `condgate diff`

use std::io::Write;
use std::path::PathBuf;
use std::slice::from_ref;

use serde_json::json;

use super::budget::BudgetArgs;
use super::{Exit, Finished, input, output};
use crate::admission::Admission;
use crate::analysis::diff::{Affected, diff};

use crate::ingest::{self, Diagnostic, Stage};
use crate::load::{Refusal, Waiver};

use crate::text::printable;
use crate::ui::changes;
use crate::ui::document::Block;
use crate::ui::markdown::markdown;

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
    enable: input::EnableArgs,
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
    let (mut old, mut new) = (old?, args.enable.apply(new?)?);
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
    let blocks = || changes::document(&found, [&old, &new], args.witnesses);
    let mut out = output::stdout();
    match args.format {
        Format::Json => out.json(&found)?,
        Format::Text => out.document(&blocks())?,
        Format::Markdown => {
            let title = markdown(&[Block::heading(2, "Conditional Access changes")]);
            write!(out, "{title}\n{}", markdown(&blocks()))?;
        }
        Format::Csv => write_csv(
            &mut out,
            found
                .affected
                .as_ref()
                .ok_or("CSV lists who is affected, so it needs --directory")?,
            &found.notes,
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

/// A row for each user or device and kind of change. A note is a row too, so that a short list cannot pass for whole.
fn write_csv(
    out: &mut impl Write,
    affected: &Affected,
    notes: &[String],
) -> Result<(), csv::Error> {
    // Without the mark, Excel takes the file for the system's code page.
    out.write_all("\u{feff}".as_bytes())?;
    let mut table = csv::Writer::from_writer(out);
    table.write_record(["change", "type", "id", "name"])?;
    notes
        .iter()
        .chain(&affected.notes)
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
