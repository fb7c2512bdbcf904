//! `condgate report`

use std::path::PathBuf;

use super::baseline::ExclusionArgs;
use super::budget::BudgetArgs;
use super::progress::Progress;

use super::{Exit, Finished, input, output};
use crate::admission::Admission;
use crate::analysis::lint::lint;
use crate::analysis::verify::{Baseline, compare_with_records, coverage, gaps};
use crate::engine::PolicySet;
use crate::ingest;
use crate::model::Vocabulary;
use crate::state::folder;
use crate::ui::html::html;
use crate::ui::markdown::markdown;
use crate::ui::report::{Report, TITLE};

/// How many counterexamples of a baseline's control are spelled out.
const EXAMPLES: usize = 2;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Policy files, or folders to read recursively
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The file to write, ending in .html or .md
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    set: input::SetArgs,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    #[command(flatten)]
    exclusions: ExclusionArgs,
    #[command(flatten)]
    budget: BudgetArgs,
}

pub(super) fn run(args: &Args) -> Finished {
    let is_html = match args
        .out
        .extension()
        .map(|ending| ending.to_string_lossy().to_lowercase())
        .as_deref()
    {
        Some("html" | "htm") => true,
        Some("md" | "markdown") => false,
        _ => return Err("--out must end in .html or .md".into()),
    };
    let (paths, more) = args.set.split(&args.paths, args.paths.len())?;
    let mut loaded = ingest::assemble(
        ingest::read_paths(&[paths, more].concat()),
        args.set.enforce_all,
    );
    Admission::for_questions(args.set.enforce_all)
        .admit_policies(&loaded)
        .map_err(input::explain_refusal)?;
    // An allowance may silence lint, but a reader must see every doubt.
    let (doubts, others) = std::mem::take(&mut loaded.diagnostics)
        .into_iter()
        .partition(|found| found.code.may_change_answers());
    loaded.diagnostics = others;
    loaded.diagnostics.extend(lint(&loaded));
    loaded.drop_allowed();

    let (files, records) = (
        args.exclusions.invariants(Baseline::ALL)?,
        args.directory.load_if_given(&[&loaded.tenant])?,
    );
    let (population, budget) = (
        records.as_ref().map(input::LoadedDirectory::population),
        args.budget.budget(),
    );
    let mut set = PolicySet::compile(loaded.tenant);
    if let Some(population) = population {
        set = population.introduce(
            set.tenant,
            &Vec::from_iter(files.iter().flat_map(|file| file.users())),
        );
    }
    let mut progress = Progress::new();
    let baselines = Baseline::ALL.iter().zip(files).map(|(baseline, file)| {
        progress.show(format_args!("proving {}", baseline.title()));
        (
            *baseline,
            file.verify(&set, budget, EXAMPLES, population),
            file.not_covered,
        )
    });
    let report = Report {
        baselines: baselines.collect(),
        tenant: &set.tenant,
        date: jiff::Timestamp::now().strftime("%F").to_string(),
        enforces_all: args.set.enforce_all,
        coverage: coverage(&set, budget),
        gaps: gaps(&set, budget, population),
        records: population.map(|population| compare_with_records(&set.tenant, population)),
        lint: loaded.diagnostics,
        doubts,
    };
    drop(progress);
    let text = if is_html {
        html(TITLE, &report.blocks())?
    } else {
        markdown(&report.blocks())
    };
    folder::write_file(&args.out, text.as_bytes())?;
    output::notice(format_args!("wrote {}", args.out.display()));
    Ok(Exit::Done)
}
