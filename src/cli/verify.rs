//! `condgate verify`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::baseline::ExclusionArgs;
use super::budget::BudgetArgs;
use super::output::{self, Format};
use super::{Exit, Finished, input};
use crate::analysis::verify::{
    Answer, Baseline, GapKind, Invariants, RecordFindings, Verdict, compare_with_records, gaps,
};
use crate::ingest::{self, encoding};
use crate::model::{State, Tenant};
use crate::text::{counted, printable, quote};
use crate::ui::findings::{Repeats, count_gaps, count_verdicts};

pub(super) const CLASSES_PER_INVARIANT: usize = 5;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The policies, and then a file of invariants in YAML or JSON [default: the built-in gap report]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    set: input::SetArgs,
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
    let mut set = input::load(policies, args.set.enforce_all)?;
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
    let answers = match is_gap_report {
        true => gaps(&set, budget, population),
        false => invariants
            .iter()
            .flat_map(|file| file.verify(&set, budget, CLASSES_PER_INVARIANT, population))
            .collect(),
    };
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
        findings
            .iter()
            .for_each(|findings| report["directory"] = json!(findings));
        if !not_covered.is_empty() {
            report["notCovered"] = json!(not_covered);
        }
        out.json(&report)?;
    } else {
        let is_long = is_gap_report || !args.baseline.is_empty();
        let mut text = Text {
            out: &mut out,
            tenant: &set.tenant,
            is_gap_report,
            shows_witnesses: args.witnesses || !is_long,
            repeats: Repeats::default(),
        };
        if is_long {
            text.summary(&answers, &args.baseline)?;
        }
        answers
            .iter()
            .filter(|answer| !is_long || answer.result != Verdict::Proved)
            .try_for_each(|answer| text.answer(answer))?;
        findings
            .iter()
            .try_for_each(|findings| text.records(findings))?;
        not_covered
            .iter()
            .try_for_each(|what| writeln!(text.out, "Not covered: {}", printable(what)))?;
        text.tally(&answers)?;
        out.flush()?;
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

/// A file that is meant so must never pass for policies, or a mistake in it would prove nothing in silence.
fn holds_invariants(path: &Path) -> bool {
    let is_yaml = path
        .extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("yaml") || end.eq_ignore_ascii_case("yml"));
    is_yaml
        || (path.is_file()
            && ingest::read_paths(&[path.to_owned()]).count() == 0
            && !encoding::read_text(path).is_ok_and(|text| {
                text.contains("\"condgate\"") || text.contains("\"displayName\"")
            }))
}

struct Text<'a, W> {
    out: W,
    tenant: &'a Tenant,
    is_gap_report: bool,
    shows_witnesses: bool,
    repeats: Repeats<'a>,
}

impl<'a, W: Write> Text<'a, W> {
    fn title(&self, answer: &Answer) -> String {
        let label = match answer.result {
            Verdict::Proved => "PROVED",
            Verdict::Refuted if answer.has_hole() => "FAILS",
            Verdict::Refuted if self.is_gap_report => "EXCEPT",
            Verdict::Refuted => "REFUTED",
            Verdict::Unknown => "UNKNOWN",
        };
        format!("{label:<8}{}", printable(&answer.name))
    }

    fn tally(&mut self, answers: &[Answer]) -> io::Result<()> {
        if !self.is_gap_report {
            return writeln!(self.out, "{}", count_verdicts(answers));
        }
        let unknown = answers
            .iter()
            .filter(|answer| answer.result == Verdict::Unknown)
            .count();
        writeln!(
            self.out,
            "{}; {unknown} unknown",
            count_gaps(
                answers.iter().flat_map(|answer| &answer.counterexamples),
                true
            )
        )
    }

    fn summary(&mut self, answers: &[Answer], baselines: &[Baseline]) -> io::Result<()> {
        for answer in answers {
            let holes = answer
                .counterexamples
                .iter()
                .filter(|gap| gap.kind == Some(GapKind::Hole))
                .count();
            let count = if holes > 0 {
                format!(" ({})", counted(holes, "hole", "holes"))
            } else {
                String::new()
            };
            writeln!(self.out, "{}{count}", self.title(answer))?;
        }
        writeln!(self.out)?;
        self.tally(answers)?;
        baselines
            .iter()
            .try_for_each(|baseline| writeln!(self.out, "{}", baseline.caution()))?;
        if self.is_gap_report {
            writeln!(
                self.out,
                "FAILS has a hole, where no policy for the purpose reaches. EXCEPT has only exclusions."
            )?;
        }
        if !self.shows_witnesses
            && answers
                .iter()
                .any(|answer| !answer.counterexamples.is_empty())
        {
            writeln!(
                self.out,
                "The details follow. Pass --witnesses for a request that shows each."
            )?;
        }
        writeln!(self.out)
    }

    fn answer(&mut self, answer: &'a Answer) -> io::Result<()> {
        writeln!(self.out, "{}", self.title(answer))?;
        let (gaps, repeated) = if self.shows_witnesses {
            (Vec::from_iter(&answer.counterexamples), None)
        } else {
            self.repeats.fold(answer)
        };
        for gap in gaps {
            writeln!(
                self.out,
                "  {}: {}",
                gap.kind.map_or("counterexample", GapKind::label),
                printable(&gap.who)
            )?;
            let causes = gap
                .causes
                .iter()
                .take(if gap.kind == Some(GapKind::Deliberate) {
                    1
                } else {
                    usize::MAX
                });
            causes
                .chain(&gap.people())
                .try_for_each(|line| writeln!(self.out, "    {}", printable(line)))?;
            if self.shows_witnesses {
                writeln!(
                    self.out,
                    "    request:  {}",
                    printable(&json!(gap.request).to_string())
                )?;
                writeln!(
                    self.out,
                    "    decision: {}",
                    printable(&gap.response.summary(self.tenant))
                )?;
            }
        }
        repeated
            .iter()
            .try_for_each(|line| writeln!(self.out, "  deliberate, {}", printable(line)))?;
        answer
            .reason
            .iter()
            .chain(&answer.notes)
            .try_for_each(|line| writeln!(self.out, "  ({})", printable(line)))?;
        if let Some(remedy) = answer
            .remedy
            .as_ref()
            .filter(|_| answer.has_hole() || !self.is_gap_report)
        {
            writeln!(self.out, "  remedy: {}", printable(remedy))?;
        }
        writeln!(self.out)
    }

    fn records(
        &mut self,
        RecordFindings {
            users,
            devices,
            filters,
            warnings,
        }: &RecordFindings,
    ) -> io::Result<()> {
        writeln!(
            self.out,
            "The directory holds {} and {}.",
            counted(*users, "user", "users"),
            counted(*devices, "device", "devices")
        )?;
        for filter in filters
            .iter()
            .filter(|filter| filter.matches + filter.unknown > 0)
        {
            let unknown = if filter.unknown > 0 {
                format!(", and may match {} more", filter.unknown)
            } else {
                String::new()
            };
            writeln!(
                self.out,
                "  The filter of {} matches {}{unknown}.",
                quote(&filter.policy),
                counted(filter.matches, "device", "devices")
            )?;
        }
        warnings
            .iter()
            .try_for_each(|warning| writeln!(self.out, "  {warning}"))?;
        writeln!(self.out)
    }
}
