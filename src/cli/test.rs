//! `condgate test`

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::{Exit, Failure, Finished, input, output};
use crate::admission::Admission;
use crate::analysis::question::Questions;
use crate::analysis::testing::{CaseResult, Suite};
use crate::ingest::files::{ListedFile, Listing};
use crate::ingest::{Export, encoding};
use crate::model::State;
use crate::text::printable;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Test files, or folders to search for them
    #[arg(value_name = "PATH", default_value = ".")]
    paths: Vec<PathBuf>,
    /// The policies to test; may be repeated [default: those that a test file names, else those under PATH]
    #[arg(long, value_name = "PATH")]
    policies: Vec<PathBuf>,
    /// Treat disabled and report-only policies as enabled
    #[arg(long)]
    enforce_all: bool,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// Also write the results to this file as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Finished {
    let mut results: Vec<(String, Vec<CaseResult>)> = Vec::new();
    let mut unexercised = Vec::new();
    for (policies, suites) in suites_by_policies(args)? {
        let set = match policies {
            Policies::At(paths) => input::load(&paths, args.enforce_all)?,
            Policies::Within { file, json } => {
                let mut export = Export::default();
                export.read_bytes(&file, json.as_bytes());
                input::compile(export, &Admission::for_questions(args.enforce_all))?
            }
        };
        let directory = args.directory.load(&[&set.tenant])?.directory;
        let first = results.len();
        let mut questions = Questions::new(&set, &directory, args.directory.allows_unknown_names());
        for (file, suite) in suites {
            results.push((file, suite.run(&mut questions, SystemTime::now())));
        }
        let applied: BTreeSet<&usize> = results[first..]
            .iter()
            .flat_map(|(_, cases)| cases)
            .flat_map(|case| &case.applied)
            .collect();
        let idle = set
            .policies()
            .iter()
            .enumerate()
            .filter(|(number, policy)| {
                policy.state != State::Disabled && !applied.contains(number)
            });
        unexercised.extend(idle.map(|(_, policy)| policy.name.clone()));
    }
    let cases = || results.iter().flat_map(|(_, cases)| cases);
    if cases().next().is_none() {
        return Err(
            "no test cases were found; a test file is YAML or JSON with a list of `cases`".into(),
        );
    }
    if let Some(path) = &args.junit {
        std::fs::write(path, junit(&results).to_string()?)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    let failed = cases().filter(|case| !case.failures.is_empty()).count();
    let mut out = output::stdout();
    write_results(&mut out, &results, &unexercised)?;
    writeln!(
        out,
        "\n{} passed, {failed} failed",
        cases().count() - failed
    )?;
    out.flush()?;
    Ok(if failed == 0 {
        Exit::Done
    } else {
        Exit::Findings
    })
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Policies {
    At(Vec<PathBuf>),
    Within { file: String, json: String },
}

type Suites = Vec<(String, Suite)>;

fn suites_by_policies(args: &Args) -> Result<BTreeMap<Policies, Suites>, Failure> {
    let listing = Listing::of(&args.paths);
    if let Some(failure) = listing.failures().next() {
        return Err(failure.to_string().into());
    }
    let mut found = Vec::new();
    for file in listing
        .files()
        .filter(|file| file.is_json() || file.has_extension(&["yaml", "yml"]))
    {
        found.extend(
            read_suite(file)
                .map_err(|cause| format!("{}: {cause}", file.name()))?
                .map(|suite| (file, suite)),
        );
    }
    let beside: Vec<PathBuf> = args
        .paths
        .iter()
        .filter(|path| !found.iter().any(|(file, _)| file.shown == **path))
        .cloned()
        .collect();
    let mut grouped: BTreeMap<Policies, Suites> = BTreeMap::new();
    for (file, suite) in found {
        let named: Vec<PathBuf> = suite
            .policies
            .iter()
            .map(|path| file.shown.parent().unwrap_or(Path::new("")).join(path))
            .collect();
        let within = suite.export.as_ref().map(|export| Policies::Within {
            file: file.name(),
            json: export.to_string(),
        });
        let at = |paths: &[PathBuf]| (!paths.is_empty()).then(|| Policies::At(paths.to_vec()));
        let policies = at(&args.policies).or(at(&named)).or(within).or(at(&beside));
        let policies = policies.ok_or_else(|| {
            format!(
                "{}: pass --policies, or name them under `policies` in the file",
                file.name()
            )
        })?;
        grouped
            .entry(policies)
            .or_default()
            .push((file.name(), suite));
    }
    Ok(grouped)
}

/// A file that seems meant as a test must be one, so that a typo cannot switch its cases off.
fn read_suite(file: &ListedFile) -> Result<Option<Suite>, Failure> {
    let bytes = file.read().map_err(|diagnostic| diagnostic.message)?;
    let text = encoding::decode(&bytes).map_or_else(
        |_| String::from_utf8_lossy(&bytes).into_owned(),
        |decoded| decoded.text,
    );
    let has_key =
        |key: &str| text.contains(&format!("{key}:")) || text.contains(&format!("\"{key}\""));
    let is_named_yaml = file.named && file.has_extension(&["yaml", "yml"]);
    if is_named_yaml
        || ["cases", "request", "expect"]
            .into_iter()
            .filter(|key| has_key(key))
            .count()
            >= 2
    {
        return Ok(Some(Suite::parse(&bytes)?));
    }
    Ok(None)
}

fn write_results(
    out: &mut impl Write,
    results: &[(String, Vec<CaseResult>)],
    unexercised: &[String],
) -> io::Result<()> {
    for (file, cases) in results {
        writeln!(out, "{}", printable(file))?;
        for case in cases {
            writeln!(
                out,
                "  {} {}",
                if case.failures.is_empty() {
                    "ok  "
                } else {
                    "FAIL"
                },
                printable(&case.name)
            )?;
            case.warnings
                .iter()
                .try_for_each(|line| writeln!(out, "       warning: {line}"))?;
            case.failures
                .iter()
                .try_for_each(|line| writeln!(out, "       {}", printable(line)))?;
            case.explanation
                .iter()
                .try_for_each(|line| writeln!(out, "         {}", printable(line)))?;
        }
    }
    if !unexercised.is_empty() {
        writeln!(out, "\nNo case exercised:")?;
    }
    unexercised
        .iter()
        .try_for_each(|name| writeln!(out, "  {}", printable(name)))
}

fn junit(results: &[(String, Vec<CaseResult>)]) -> Report {
    let mut report = Report::new("condgate");
    for (file, cases) in results {
        let mut suite = TestSuite::new(file);
        for case in cases {
            let mut status = TestCaseStatus::success();
            if !case.failures.is_empty() {
                status = TestCaseStatus::non_success(NonSuccessKind::Failure);
                status
                    .set_message(case.failures.join("; "))
                    .set_description(case.explanation.join("\n"));
            }
            let mut written = TestCase::new(&case.name, status);
            written.set_classname(file);
            suite.add_test_case(written);
        }
        report.add_test_suite(suite);
    }
    report
}
