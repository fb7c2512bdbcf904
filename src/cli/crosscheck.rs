//! `condgate crosscheck`

use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::json;

use super::budget::BudgetArgs;
use super::logging::LogArgs;
use super::output::{self, Format};
use super::progress::Progress;
use super::tenant::TenantArgs;
use super::{Exit, Finished, input};
use crate::analysis::crosscheck::{Crosscheck, anonymise, as_tests, plan};
use crate::model::State;
use crate::state::folder;
use crate::text::{abridged, counted, printable, quote};

#[derive(clap::Args)]
#[command(mut_arg("directory", |directory| directory.required(true)))]
pub(super) struct Args {
    /// The tenant's policies, freshly exported: files, or folders to read recursively
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The same as a plain PATH; may be repeated
    #[arg(long, value_name = "PATH", required_unless_present = "paths")]
    policies: Vec<PathBuf>,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// Ask about at most this many sign-ins. Each takes a second
    #[arg(long, value_name = "COUNT", default_value_t = 200, value_parser = clap::value_parser!(u16).range(1..))]
    limit: u16,
    /// The file in which to save each difference as a policy test
    #[arg(long, value_name = "FILE", default_value = "crosscheck.tests.json")]
    out: PathBuf,
    /// Replace ids, names and addresses in that file, so that it can be shared
    #[arg(long, alias = "anonymize")]
    anonymise: bool,
    #[command(flatten)]
    budget: BudgetArgs,
    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    tenant: TenantArgs,
    #[command(flatten)]
    logs: LogArgs,
}

#[tokio::main]
pub(super) async fn run(args: &Args) -> Finished {
    let _logs = args.logs.install()?;
    let graph = args.tenant.graph(false)?;
    let set = input::load(&[&args.paths[..], &args.policies].concat(), false)?;
    let records = args.directory.load(&[&set.tenant])?;
    let set = records.population().introduce(set.tenant, &[]);
    let mut plan = plan(
        &set,
        &records.directory,
        args.limit.into(),
        args.budget.budget(),
    )?;
    if plan.sign_ins.is_empty() {
        return Err("there is nothing to ask; What If needs an enabled policy, and real users with their groups and roles, as `sync --memberships` copies them".into());
    }
    let (mut comparison, mut progress, mut failure) =
        (Crosscheck::default(), Progress::new(), None);
    let mut refused = Vec::new();
    for (number, request) in (1..).zip(&plan.sign_ins) {
        progress.show(format_args!(
            "asking What If: {number} of {}",
            plan.sign_ins.len()
        ));
        match graph.what_if(request).await {
            Ok(verdicts) => comparison.add(&set, request, verdicts)?,
            // One user or app that the tenant no longer has must not end the run.
            Err(error)
                if error.has_status(&[400, 404])
                    && (comparison.sign_ins > 0 || refused.len() < 3) =>
            {
                refused.push(error.to_string())
            }
            Err(error) => {
                failure = Some(error);
                break;
            }
        }
    }
    drop(progress);
    let unjudged = set.policies().iter().filter(|policy| {
        policy.state != State::Disabled && !comparison.judged.contains(&policy.id)
    });
    plan.untried.extend(unjudged.map(|policy| {
        format!(
            "{}: it is in none of the tenant's answers",
            quote(&policy.name)
        )
    }));
    if !comparison.differences.is_empty() {
        let tests = if args.anonymise {
            let (tenant, differences) = anonymise(&set.tenant, &comparison.differences)?;
            as_tests(&tenant, &differences)
        } else {
            as_tests(&set.tenant, &comparison.differences)
        };
        folder::write_file(&args.out, format!("{tests:#}\n").as_bytes())?;
        output::notice(format_args!(
            "saved the differences as tests in {}",
            args.out.display()
        ));
    }
    let mut out = output::stdout();
    if args.format == Format::Json {
        let mut report = json!(comparison);
        report["untried"] = json!(plan.untried);
        report["overLimit"] = json!(plan.over_limit);
        report["refused"] = json!(refused);
        out.json(&report)?;
    } else {
        plan.untried
            .iter()
            .try_for_each(|line| writeln!(out, "not tried: {line}"))?;
        refused
            .iter()
            .try_for_each(|cause| writeln!(out, "refused: {}", printable(cause)))?;
        write_text(&mut out, &comparison, plan.over_limit)?;
        out.flush()?;
    }
    match failure {
        Some(error) => Err(error.into()),
        None if !comparison.differences.is_empty() => Ok(Exit::Findings),
        None if comparison.agreements == 0 => {
            Err("the tenant judged none of these policies, so nothing was compared".into())
        }
        None => Ok(Exit::Done),
    }
}

fn write_text(out: &mut impl Write, comparison: &Crosscheck, over_limit: usize) -> io::Result<()> {
    let Crosscheck {
        sign_ins,
        agreements,
        undecided,
        differences,
        only_in_tenant,
        ..
    } = comparison;
    for difference in differences {
        let verb = if difference.applies_in_tenant {
            "applies in the tenant, and not here"
        } else {
            "applies here, and not in the tenant"
        };
        writeln!(out, "DIFFERS {} {verb}", quote(&difference.policy))?;
        writeln!(out, "  here:    {}", printable(&difference.our_reasons))?;
        writeln!(out, "  tenant:  {}", printable(&difference.tenant_reasons))?;
        writeln!(
            out,
            "  request: {}",
            printable(&json!(difference.request).to_string())
        )?;
    }
    if !only_in_tenant.is_empty() {
        writeln!(
            out,
            "The export lacks the tenant's {}; export it again.",
            abridged(only_in_tenant.iter().map(|id| quote(id)), "and")
        )?;
    }
    if over_limit > 0 {
        writeln!(
            out,
            "To try everything, pass a --limit that is {over_limit} higher."
        )?;
    }
    let differences = counted(differences.len(), "difference", "differences");
    writeln!(
        out,
        "{}: {agreements} verdicts agree, {undecided} undecided, {differences}",
        counted(*sign_ins, "sign-in", "sign-ins")
    )
}
