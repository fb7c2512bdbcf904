//! `condgate replay`

use std::io::Write;
use std::path::PathBuf;

use super::output::{self, Format};
use super::progress::Progress;
use super::{Exit, Failure, Finished, explain_sign_ins, input};
use crate::analysis::replay::Replayer;
use crate::ingest::files::Listing;
use crate::ingest::log;
use crate::model::State;
use crate::text::{counted, quote};
use crate::ui;

const SHOWN_ERRORS: u64 = 10;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The policies, and then decision logs or Entra sign-in logs in JSON or CSV: files, folders, or `-`
    /// for standard input, which is the default
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    set: input::SetArgs,
    #[command(flatten)]
    enable: input::EnableArgs,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// Explain each row with this sign-in, request, correlation or decision id
    #[arg(long, value_name = "ID")]
    id: Option<String>,
    /// Explain each row of this user or workload, by id, principal name or display name
    #[arg(long, value_name = "USER")]
    user: Option<String>,
    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub(super) fn run(args: &Args) -> Finished {
    let (policies, logs) = args.set.split(&args.paths, 1)?;
    let set = args
        .enable
        .apply(input::load(policies, args.set.enforce_all)?)?;
    let logs = if logs.is_empty() {
        vec![PathBuf::from("-")]
    } else {
        files(logs)?
    };
    let directory = args.directory.load(&[&set.tenant])?.directory;
    if args.id.is_some() || args.user.is_some() {
        let wanted =
            explain_sign_ins::wanted(args.id.as_deref(), args.user.as_deref(), &directory)?;
        return explain_sign_ins::run(&set, &directory, &logs, &wanted, args.format);
    }
    let (mut replayer, mut progress) = (Replayer::new(&set, &directory), Progress::new());
    let (mut records, mut errors) = (0u64, 0);
    for path in logs {
        let read = log::for_each(input::open(&path)?, |line, record| {
            if let Err(cause) = replayer.add(record) {
                errors += 1;
                if errors <= SHOWN_ERRORS {
                    output::notice(format_args!("error: {}:{line}: {cause}", path.display()));
                }
            }
            records += 1;
            progress.show(format_args!("{records} records"));
        });
        read.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    }
    drop(progress);
    let tally = replayer.finish();
    if tally.replayed + tally.skipped == 0 {
        return Err(
            "no record could be read; a log is JSON, or CSV with the header that the portal or Log Analytics gives it"
                .into(),
        );
    }
    if let Some(example) = &tally.first_ambiguous_date {
        output::notice(format_args!(
            "warning: {} such as {} ambiguous, as the day or the month may come first, and so not used; save dates as 2026-03-02T12:00:00Z",
            counted(tally.ambiguous_dates as usize, "date", "dates"),
            format_args!(
                "{} {}",
                quote(example),
                if tally.ambiguous_dates == 1 {
                    "is"
                } else {
                    "are"
                }
            ),
        ));
    }
    if set.tenant.count(State::ReportOnly) > 0 {
        output::notice(
            "note: report-only policies change no outcome; pass --enforce-all to see what they would do",
        );
    }
    let mut out = output::stdout();
    match args.format {
        Format::Json => out.json(&tally)?,
        Format::Text => out.document(&ui::replay::tally(&tally))?,
    }
    out.flush()?;
    Ok(if tally.unreadable > 0 {
        Exit::Unreadable
    } else {
        Exit::Done
    })
}

fn files(logs: &[PathBuf]) -> Result<Vec<PathBuf>, Failure> {
    let (folders, mut files): (Vec<PathBuf>, Vec<PathBuf>) =
        logs.iter().cloned().partition(|path| path.is_dir());
    let listing = Listing::of(&folders);
    if let Some(failure) = listing.failures().next() {
        return Err(failure.to_string().into());
    }
    for file in listing.files() {
        // A rotated log ends in a number.
        let is_rotated = file
            .shown
            .extension()
            .is_some_and(|end| end.as_encoded_bytes().iter().all(u8::is_ascii_digit));
        if file.is_json() || file.is_table() || file.has_extension(&["log"]) || is_rotated {
            files.push(file.shown.clone());
        } else {
            output::notice(format_args!(
                "warning: {} is not read, as it does not look like a log",
                file.name()
            ));
        }
    }
    Ok(files)
}
