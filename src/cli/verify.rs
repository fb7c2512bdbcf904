//! `condgate verify`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::budget::BudgetArgs;
use super::output::{self, Format};
use super::{Exit, Finished, input};
use crate::analysis::verify::{Answer, GapKind, Invariants, Verdict, gaps};
use crate::ingest::{self, encoding};
use crate::model::{State, Tenant};
use crate::text::{counted, printable};

const CLASSES_PER_INVARIANT: usize = 5;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The policies, and then a file of invariants in YAML or JSON [default: the built-in gap report]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    set: input::SetArgs,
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
    let ends_with_invariants = args.paths.len() > 1 && args.paths.last().is_some_and(|last| holds_invariants(last));
    let (policies, files) = args.set.split(&args.paths, args.paths.len() - usize::from(ends_with_invariants))?;
    if files.len() > usize::from(!args.deny_holes) {
        return Err("give one file of invariants, or --deny-holes for the gap report".into());
    }
    let invariants = files.first().map(|file| Invariants::read(file)).transpose()?;
    let set = input::load(policies, args.set.enforce_all)?;
    if set.tenant.count(State::Enabled) == 0 {
        output::notice("warning: no policy is enabled; pass --enforce-all to ask about them all");
    }
    let answers = match &invariants {
        Some(invariants) => invariants.verify(&set, args.budget.budget(), CLASSES_PER_INVARIANT),
        None => gaps(&set, args.budget.budget()),
    };
    let count = |verdict| answers.iter().filter(|answer| answer.result == verdict).count();
    let of_kind =
        |kind| answers.iter().flat_map(|answer| &answer.counterexamples).filter(|own| own.kind == Some(kind)).count();
    let (is_proved, holes, unknown) =
        (count(Verdict::Proved) == answers.len(), of_kind(GapKind::Hole), count(Verdict::Unknown));

    let mut out = output::stdout();
    if args.format == Format::Json {
        out.json(&json!({"proved": is_proved, "revision": set.revision(), "invariants": answers}))?;
    } else {
        answers.iter().try_for_each(|answer| write_answer(&mut out, answer, &set.tenant, invariants.is_none()))?;
        if invariants.is_some() {
            writeln!(out, "{} proved, {} refuted, {unknown} unknown", count(Verdict::Proved), count(Verdict::Refuted))?;
        } else {
            let shared = counted(of_kind(GapKind::SharedExclusion), "shared exclusion", "shared exclusions");
            let deliberate = counted(of_kind(GapKind::Deliberate), "deliberate exception", "deliberate exceptions");
            writeln!(out, "{}, {shared}, {deliberate}; {unknown} unknown", counted(holes, "hole", "holes"))?;
        }
        out.flush()?;
    }
    let has_failed = if invariants.is_some() { !is_proved } else { args.deny_holes && holes + unknown > 0 };
    Ok(if has_failed { Exit::Findings } else { Exit::Done })
}

/// A file that is meant so must never pass for policies, or a mistake in it would prove nothing in silence.
fn holds_invariants(path: &Path) -> bool {
    let is_yaml =
        path.extension().is_some_and(|end| end.eq_ignore_ascii_case("yaml") || end.eq_ignore_ascii_case("yml"));
    is_yaml
        || (path.is_file()
            && ingest::read_paths(&[path.to_owned()]).count() == 0
            && !encoding::read_text(path)
                .is_ok_and(|text| text.contains("\"condgate\"") || text.contains("\"displayName\"")))
}

fn write_answer(out: &mut impl Write, answer: &Answer, tenant: &Tenant, is_gap: bool) -> io::Result<()> {
    let label = match answer.result {
        Verdict::Proved => "PROVED",
        Verdict::Refuted if answer.has_hole() => "FAILS",
        Verdict::Refuted if is_gap => "EXCEPT",
        Verdict::Refuted => "REFUTED",
        Verdict::Unknown => "UNKNOWN",
    };
    writeln!(out, "{label:<8}{}", printable(&answer.name))?;
    for counterexample in &answer.counterexamples {
        let kind = match counterexample.kind {
            None => "counterexample",
            Some(GapKind::Hole) => "HOLE",
            Some(GapKind::SharedExclusion) => "shared exclusion",
            Some(GapKind::Deliberate) => "deliberate",
        };
        writeln!(out, "  {kind}: {}", printable(&counterexample.who))?;
        if counterexample.kind == Some(GapKind::Deliberate) {
            counterexample.causes.iter().take(1).try_for_each(|cause| writeln!(out, "    {}", printable(cause)))?;
            continue;
        }
        counterexample.causes.iter().try_for_each(|cause| writeln!(out, "    {}", printable(cause)))?;
        writeln!(out, "    request:  {}", printable(&json!(counterexample.request).to_string()))?;
        writeln!(out, "    decision: {}", printable(&counterexample.response.summary(tenant)))?;
    }
    answer.reason.iter().chain(&answer.notes).try_for_each(|line| writeln!(out, "  ({})", printable(line)))?;
    writeln!(out)
}
