//! `condgate replay`

use std::cmp::Reverse;
use std::io::{self, Write};
use std::path::PathBuf;

use super::output::{self, Format};
use super::progress::Progress;
use super::{Exit, Failure, Finished, input};
use crate::analysis::replay::{Replayer, Tally};
use crate::ingest::files::Listing;
use crate::ingest::log;
use crate::model::State;
use crate::text::{counted, join, printable, quote};

const SHOWN_ERRORS: u64 = 10;
const SHOWN_PEOPLE: usize = 10;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The policies, and then decision logs or Entra sign-in logs in JSON or CSV: files, folders, or `-`
    /// for standard input, which is the default
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    set: input::SetArgs,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// Explain the decision with this id, with the time and the directory that its line in the decision log holds. It reads no --directory
    #[arg(long, value_name = "ID")]
    id: Option<String>,
    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub(super) fn run(args: &Args) -> Finished {
    let (policies, logs) = args.set.split(&args.paths, 1)?;
    let set = input::load(policies, args.set.enforce_all)?;
    let logs = if logs.is_empty() {
        vec![PathBuf::from("-")]
    } else {
        files(logs)?
    };
    if let Some(id) = &args.id {
        return super::explain_decision::run(&set, &logs, id, args.format);
    }
    let directory = args.directory.load(&[&set.tenant])?.directory;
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
        Format::Text => write_text(&mut out, &tally)?,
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

fn write_text(out: &mut impl Write, tally: &Tally) -> io::Result<()> {
    let Tally {
        replayed,
        skipped,
        unreadable,
        unchanged,
        unknown,
        ..
    } = tally;
    writeln!(
        out,
        "Replayed {}; {skipped} skipped, as no policy decided them, and {unreadable} cannot be read.",
        counted(*replayed as usize, "sign-in", "sign-ins")
    )?;
    tally
        .skipped_because
        .iter()
        .try_for_each(|(reason, count)| writeln!(out, "    {reason}: {count}"))?;
    writeln!(out)?;
    for (label, affected) in [
        ("Newly blocked", &tally.newly_blocked),
        ("Newly challenged", &tally.newly_challenged),
        ("Newly let in", &tally.newly_let_in),
    ] {
        writeln!(
            out,
            "{label:<18}{} ({})",
            affected.sign_ins,
            counted(affected.who.len(), "identity", "identities")
        )?;
        let mut people = Vec::from_iter(&affected.who);
        people.sort_by_key(|(_, count)| Reverse(**count));
        people
            .iter()
            .take(SHOWN_PEOPLE)
            .try_for_each(|(who, count)| writeln!(out, "    {} ({count})", printable(who)))?;
        if people.len() > SHOWN_PEOPLE {
            writeln!(
                out,
                "    and {} more, which --format json lists",
                people.len() - SHOWN_PEOPLE
            )?;
        }
    }
    writeln!(
        out,
        "{:<18}{unchanged}\n{:<18}{unknown}\n",
        "Unchanged", "Unknown"
    )?;
    if tally.may_be_blocked > 0 {
        let sign_ins = counted(tally.may_be_blocked as usize, "sign-in", "sign-ins");
        writeln!(
            out,
            "{sign_ins} may be blocked and not just challenged, which what the log lacks would decide.\n"
        )?;
    }

    let rows = tally.policies.iter().map(|policy| {
        let [applies, denies, unknown, agrees, differs] = [
            policy.applies,
            policy.denies,
            policy.unknown,
            policy.agrees,
            policy.differs,
        ]
        .map(|count| count.to_string());
        [
            policy.name.clone(),
            applies,
            denies,
            unknown,
            agrees,
            differs,
        ]
    });
    let table = if tally
        .policies
        .iter()
        .any(|policy| policy.agrees + policy.differs > 0)
    {
        output::table(
            [
                "Policy",
                "Applies",
                "Blocks or challenges",
                "Unknown",
                "Entra agrees",
                "Entra differs",
            ],
            rows,
        )
    } else {
        output::table(
            ["Policy", "Applies", "Blocks or challenges", "Unknown"],
            rows.map(|[a, b, c, d, ..]| [a, b, c, d]),
        )
    };
    writeln!(out, "{table}")?;
    for policy in &tally.policies {
        for difference in &policy.differences {
            writeln!(
                out,
                "{} on record {}: Entra had {}, and we have {}",
                quote(&policy.name),
                quote(&difference.record),
                difference.entra,
                difference.ours
            )?;
        }
    }
    let listed = |counts: Vec<(String, &u64)>| {
        join(
            counts
                .iter()
                .map(|(name, count)| format!("{name} ({count})")),
            ", ",
        )
    };
    if !tally.not_in_set.is_empty() {
        let names = tally
            .not_in_set
            .iter()
            .map(|(name, count)| (quote(name), count));
        writeln!(
            out,
            "\nApplied by Entra, but not in this set: {}",
            listed(names.collect())
        )?;
    }
    if !tally.lacking.is_empty() {
        let facts = tally
            .lacking
            .iter()
            .map(|(fact, count)| ((*fact).to_owned(), count));
        writeln!(
            out,
            "\nNot in the log, but needed: {}",
            listed(facts.collect())
        )?;
    }
    if let Some(best) = tally.advice.first() {
        let (input, wanted, settles) = (best.input, best.wanted, best.settles);
        writeln!(
            out,
            "\nMost wanted: {input}, by {wanted} of the {unknown} unknown sign-ins; it alone would settle {settles}."
        )?;
        writeln!(out, "Next: {}.", best.remedy)?;
    }
    Ok(())
}
