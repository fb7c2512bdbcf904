//! `condgate requests`

use std::io::Write;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::budget::BudgetArgs;
use super::trial_tokens::Trial;
use super::{Exit, Failure, Finished, input, output};
use crate::analysis::mix::{Mix, mix, outcome};
use crate::directory::Directory;
use crate::engine::{Outcome, PolicySet};
use crate::model::State;
use crate::state::folder;
use crate::text::{abridged, counted, join, quote};

const MARKER: &str = ".condgate-requests";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Policy files, or folders to read recursively
    #[arg(value_name = "PATH", required_unless_present = "policies")]
    paths: Vec<PathBuf>,

    /// How many requests to make
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    count: u32,
    /// The same seed gives the same requests
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Write the mix into this folder for Evaluate, Authorize and ext_authz, with trial tokens and a gateway file that accepts them
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
    #[command(flatten)]
    set: input::SetArgs,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    #[command(flatten)]
    budget: BudgetArgs,
}

pub(super) fn run(args: &Args) -> Finished {
    let set = input::load(
        &[&args.paths[..], &args.set.policies].concat(),
        args.set.enforce_all,
    )?;
    let records = args.directory.load(&[&set.tenant])?;
    let mix = mix(
        &set,
        records.population(),
        args.count as usize,
        args.seed,
        args.budget.budget(),
    )?;
    match &args.out {
        Some(folder) => write_for_each_call(folder, &mix)?,
        None => {
            let mut out = output::stdout();
            out.write_all(list_for_ghz(&mix.requests)?.as_bytes())?;
            out.flush()?;
        }
    }
    describe(&mix, &set, &records.directory);
    Ok(Exit::Done)
}

fn write_for_each_call(folder: &Path, mix: &Mix) -> Result<(), Failure> {
    let trial = Trial::new(&mix.requests)?;
    let files = [
        ("evaluate.json", list_for_ghz(&mix.requests)?),
        ("authorize.json", list_for_ghz(&trial.authorize_requests)?),
        ("ext_authz.json", list_for_ghz(&trial.envoy_checks)?),
        ("devices.json", list_for_ghz(&trial.devices)?),
        ("gateway.json", format!("{:#}\n", trial.gateway)),
        ("keys.json", format!("{:#}\n", trial.keys)),
    ];
    // A real gateway file must never be replaced by one that trusts the trial tokens.
    if !folder.join(MARKER).exists()
        && let Some((name, _)) = files.iter().find(|(name, _)| folder.join(name).exists())
    {
        return Err(format!(
            "--out: {} exists, and `requests` did not write it; give a new folder",
            folder.join(name).display()
        )
        .into());
    }
    std::fs::create_dir_all(folder).map_err(|error| {
        format!(
            "--out: cannot make the folder {}: {error}",
            folder.display()
        )
    })?;
    folder::write_file(
        &folder.join(MARKER),
        b"`condgate requests` wrote the files here, and may replace them.\n",
    )?;
    for (name, content) in &files {
        folder::write_file(&folder.join(name), content.as_bytes())?;
    }
    output::notice(format_args!(
        "wrote {} into {}",
        join(files.iter().map(|(name, _)| name), ", "),
        folder.display()
    ));
    Ok(())
}

/// A JSON list with an entry on each line.
fn list_for_ghz(entries: &[impl Serialize]) -> serde_json::Result<String> {
    let lines = entries
        .iter()
        .map(serde_json::to_string)
        .collect::<Result<Vec<_>, _>>()?;
    // ghz would run two braces as a template. They can only be in a string, where an escape means the same.
    let text = lines.join(",\n").replace("{{", "\\u007b\\u007b");
    Ok(format!("[\n{text}\n]\n"))
}

fn describe(mix: &Mix, set: &PolicySet, directory: &Directory) {
    let outcomes = Vec::from_iter(
        mix.requests
            .iter()
            .map(|request| outcome(set, directory, request)),
    );
    let shares = [Outcome::Grant, Outcome::Challenge, Outcome::Block].map(|wanted| {
        let count = outcomes
            .iter()
            .filter(|outcome| **outcome == wanted)
            .count();
        format!("{count} {}", wanted.name())
    });
    output::notice(format_args!(
        "{}: {}",
        counted(outcomes.len(), "request", "requests"),
        join(shares, ", ")
    ));
    let not_enabled = set.policies().len() - set.tenant.count(State::Enabled);
    if not_enabled > 0 {
        output::notice(format_args!(
            "note: the mix does not try {}; to try all, pass --enforce-all",
            counted(
                not_enabled,
                "disabled or report-only policy",
                "disabled or report-only policies"
            )
        ));
    }
    if mix.needed > outcomes.len() {
        output::notice(format_args!(
            "warning: to try every policy, pass --count {} or more",
            mix.needed
        ));
    }
    if !mix.never_applying.is_empty() {
        let names = abridged(mix.never_applying.iter().map(|name| quote(name)), "and");
        output::notice(format_args!(
            "warning: no sign-in can meet the conditions of {names}; `condgate check` says why"
        ));
    }
}
