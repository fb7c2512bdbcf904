//! `condgate diff`

use std::io::{self, Write};
use std::path::PathBuf;
use std::slice::from_ref;

use serde_json::json;

use super::budget::BudgetArgs;
use super::{Exit, Finished, input, output};
use crate::analysis::diff::{Change, Diff, Kind, diff};
use crate::engine::PolicySet;
use crate::ingest::{self, Diagnostic, Stage};
use crate::load::{Loader, Refusal};
use crate::model::State;
use crate::text::{counted, join, printable, quote};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The policies before: a file, or a folder to read recursively
    old: PathBuf,
    /// The policies after. Without them, OLD is a Terraform plan, whose two sides are compared
    new: Option<PathBuf>,
    /// Treat disabled and report-only policies as enabled, in both
    #[arg(long)]
    enforce_all: bool,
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
}

pub(super) fn run(args: &Args) -> Finished {
    let loader = Loader { enforce_all: args.enforce_all, allow_incomplete: true, allow_empty: true };
    let old = ingest::read_paths_at(from_ref(&args.old), if args.new.is_some() { Stage::After } else { Stage::Before });
    if args.new.is_none() && old.terraform_plans.is_empty() && !old.diagnostics.iter().any(Diagnostic::is_error) {
        return Err(
            "give the policies before and after, or one Terraform plan as `terraform show -json` writes it".into()
        );
    }
    let new = ingest::read_paths(from_ref(args.new.as_ref().unwrap_or(&args.old)));
    let [old, new] = [old, new].map(|export| input::compile(export, loader));
    let (old, new) = (old?, new?);
    // One side may be empty, as before a first policy. Two are a wrong path.
    if old.policies().is_empty() && new.policies().is_empty() {
        return Err(Refusal::Empty.into());
    }
    let found = diff(&old, &new, args.budget.budget());
    let mut out = output::stdout();
    match args.format {
        Format::Json => out.json(&found)?,
        Format::Text => write_text(&mut out, &found, [&old, &new])?,
        Format::Markdown => write_markdown(&mut out, &found, [&old, &new])?,
    }
    out.flush()?;
    let has_failed = found.unknown.is_some() && found.changes.is_empty();
    Ok(if has_failed || (args.exit_code && !found.equivalent) { Exit::Findings } else { Exit::Done })
}

fn title(kind: Kind) -> &'static str {
    match kind {
        Kind::NewlyBlocked => "Newly blocked",
        Kind::NewlyLetIn => "Newly let in",
        Kind::NewlyChallenged => "Newly challenged",
        Kind::ChangedRequirements => "Changed requirements",
        Kind::ChangedSession => "Changed session controls",
    }
}

fn rows(change: &Change, [old, new]: [&PolicySet; 2]) -> [(&'static str, String); 5] {
    [
        ("who", change.who.clone()),
        ("policies", join(change.policies.iter().map(|policy| quote(&policy.name)), ", ")),
        ("before", change.before.summary(&old.tenant)),
        ("after", change.after.summary(&new.tenant)),
        ("request", json!(change.request).to_string()),
    ]
}

fn conclusion(found: &Diff, sets: [&PolicySet; 2]) -> String {
    let changes = counted(found.changes.len(), "change", "changes");
    let has_dormant = sets.iter().flat_map(|set| set.policies()).any(|policy| policy.state != State::Enabled);
    match (&found.unknown, found.changes.is_empty()) {
        (Some(cause), true) => format!("Unknown: {cause}."),
        (Some(cause), false) => format!("{changes}, and there may be more: {cause}."),
        (None, false) => format!("{changes}."),
        (None, true) if has_dormant => {
            "Proved: the two sets decide every sign-in alike. To compare disabled and report-only policies too, pass --enforce-all.".to_owned()
        }
        (None, true) => "Proved: the two sets decide every sign-in alike.".to_owned(),
    }
}

fn write_text(out: &mut impl Write, found: &Diff, sets: [&PolicySet; 2]) -> io::Result<()> {
    for change in &found.changes {
        writeln!(out, "{}", title(change.kind).to_uppercase())?;
        for (label, text) in rows(change, sets) {
            writeln!(out, "  {:<10}{}", format!("{label}:"), printable(&text))?;
        }
        writeln!(out)?;
    }
    writeln!(out, "{}", conclusion(found, sets))
}

fn write_markdown(out: &mut impl Write, found: &Diff, sets: [&PolicySet; 2]) -> io::Result<()> {
    writeln!(out, "## Conditional Access changes\n")?;
    match found.unknown {
        Some(_) => writeln!(out, "**Not fully decided.** {}", code(&conclusion(found, sets)))?,
        None => writeln!(out, "{}", conclusion(found, sets))?,
    }
    for alike in found.changes.chunk_by(|a, b| a.kind == b.kind) {
        writeln!(out, "\n### {}", title(alike[0].kind))?;
        for change in alike {
            let [(_, who), details @ ..] = rows(change, sets);
            writeln!(out, "\n- {}", code(&who))?;
            details.iter().try_for_each(|(label, text)| writeln!(out, "  - {label}: {}", code(text)))?;
        }
    }
    Ok(())
}

/// A code span, in which no name can become a link, a mention or HTML.
fn code(text: &str) -> String {
    let is_json = text.starts_with('{');
    format!("`{}`", printable(text).replace('`', if is_json { "\\u0060" } else { "\"" }))
}
