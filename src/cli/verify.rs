//! `condgate verify`

use std::path::{Path, PathBuf};

use serde_json::json;

use super::baseline::ExclusionArgs;
use super::budget::BudgetArgs;
use super::output::{self, Format};
use super::{Exit, Finished, input};
use crate::analysis::verify::{Answer, Baseline, Invariants, Verdict, compare_with_records, gaps};
use crate::ingest::{self, small_file};
use crate::model::State;

use crate::ui::answers::{self, Details};
use crate::ui::document::Block;

const CLASSES_PER_INVARIANT: usize = 5;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The policies, and then a file of invariants in YAML or JSON [default: the built-in gap report]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    set: input::SetArgs,
    #[command(flatten)]
    enable: input::EnableArgs,
    /// Prove each control of a published baseline; may be repeated
    #[arg(
        long,
        value_enum,
        value_name = "NAME",
        ignore_case = true,
        conflicts_with = "deny_holes"
    )]
    baseline: Vec<Baseline>,
    #[command(flatten)]
    exclusions: ExclusionArgs,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// Show a request in JSON for each gap, and for each counterexample to a baseline
    #[arg(long)]
    witnesses: bool,
    /// Exit with 1 if the gap report finds a hole
    #[arg(long)]
    deny_holes: bool,
    #[command(flatten)]
    budget: BudgetArgs,
    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub(super) fn run(args: &Args) -> Finished {
    let ends_with_invariants =
        args.paths.len() > 1 && args.paths.last().is_some_and(|last| holds_invariants(last));
    let (policies, files) = args.set.split(
        &args.paths,
        args.paths.len() - usize::from(ends_with_invariants),
    )?;
    if files.len() > usize::from(!args.deny_holes) {
        return Err("give one file of invariants, or --deny-holes for the gap report".into());
    }
    if args.baseline.is_empty() && !args.exclusions.exclusions.is_empty() {
        return Err(
            "--exclusions goes with --baseline; in a file of invariants, write `unless`".into(),
        );
    }
    let mut invariants = args.exclusions.invariants(&args.baseline)?;
    invariants.extend(
        files
            .first()
            .map(|file| Invariants::read(file))
            .transpose()?,
    );
    let mut set = args
        .enable
        .apply(input::load(policies, args.set.enforce_all)?)?;
    let records = args.directory.load_if_given(&[&set.tenant])?;
    let (population, budget) = (
        records.as_ref().map(input::LoadedDirectory::population),
        args.budget.budget(),
    );
    if let Some(population) = population {
        set = population.introduce(
            set.tenant,
            &Vec::from_iter(invariants.iter().flat_map(Invariants::users)),
        );
    }
    if set.tenant.count(State::Enabled) == 0 {
        output::notice("warning: no policy is enabled; pass --enforce-all to ask about them all");
    }
    let is_gap_report = invariants.is_empty();
    let mut answers = Vec::new();
    if is_gap_report {
        answers = gaps(&set, budget, population);
    }
    for file in &invariants {
        answers.extend(file.verify(&set, budget, CLASSES_PER_INVARIANT, population));
    }
    let findings = population.map(|population| compare_with_records(&set.tenant, population));
    let not_covered: Vec<&String> = invariants
        .iter()
        .flat_map(|file| &file.not_covered)
        .collect();
    let is_proved = answers
        .iter()
        .all(|answer| answer.result == Verdict::Proved);

    let mut out = output::stdout();
    if args.format == Format::Json {
        let mut report =
            json!({"proved": is_proved, "revision": set.revision(), "invariants": answers});
        if let Some(findings) = &findings {
            report["directory"] = json!(findings);
        }
        if !not_covered.is_empty() {
            report["notCovered"] = json!(not_covered);
        }
        out.json(&report)?;
    } else {
        let mut blocks = Vec::new();
        let is_long = is_gap_report || !args.baseline.is_empty();
        if is_long {
            blocks = summary(args, &answers, is_gap_report);
        }
        let mut details = Details::new(&set.tenant, args.witnesses || !is_long);
        // A proof is worth its lines only if it says what it rests on.
        let has_details = |answer: &&Answer| {
            !is_long || answer.result != Verdict::Proved || !answer.notes.is_empty()
        };
        for answer in answers.iter().filter(has_details) {
            blocks.extend(details.of(answer));
        }
        if !is_gap_report {
            blocks.extend(answers::exclusions_to_paste(&answers, &set.tenant));
        }
        blocks.extend(findings.iter().flat_map(answers::records));
        blocks.extend(
            not_covered
                .iter()
                .map(|what| Block::Paragraph(format!("Not covered: {what}"))),
        );
        blocks.push(Block::Paragraph(answers::count_results(&answers)));
        out.document(&blocks)?;
    }
    let is_open = |answer: &Answer| answer.has_hole() || answer.result == Verdict::Unknown;
    let has_failed = if is_gap_report {
        args.deny_holes && answers.iter().any(is_open)
    } else {
        !is_proved
    };
    Ok(if has_failed {
        Exit::Findings
    } else {
        Exit::Done
    })
}

fn summary(args: &Args, answers: &[Answer], is_gap_report: bool) -> Vec<Block> {
    let mut lines = vec![answers::count_results(answers)];
    if is_gap_report {
        lines.push(answers::count_gaps(answers));
    }
    lines.push(answers::GRADE_LEGEND.to_owned());
    lines.extend(
        args.baseline
            .iter()
            .map(|baseline| baseline.caution().to_owned()),
    );
    if !args.witnesses
        && answers
            .iter()
            .any(|answer| !answer.counterexamples.is_empty())
    {
        lines
            .push("The details follow. Pass --witnesses for a request that shows each.".to_owned());
    }
    let mut blocks = vec![answers::summary(answers)];
    blocks.extend(lines.into_iter().map(Block::Paragraph));
    blocks
}

/// A file that is meant so must never pass for policies, or a mistake in it would prove nothing in silence.
fn holds_invariants(path: &Path) -> bool {
    let is_yaml = path
        .extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("yaml") || end.eq_ignore_ascii_case("yml"));
    is_yaml
        || (path.is_file()
            && ingest::read_paths(&[path.to_owned()]).count() == 0
            && !small_file::read_text(path).is_ok_and(|text| {
                text.contains("\"condgate\"") || text.contains("\"displayName\"")
            }))
}
