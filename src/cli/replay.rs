//! `condgate replay`

use std::cmp::Reverse;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::output::{self, Format};
use super::{Exit, Failure, Finished, input};
use crate::analysis::replay::{Record, Skip, Tally};
use crate::directory::{Directory, Known};
use crate::engine::PolicySet;
use crate::ingest::files::Listing;
use crate::ingest::json::Values;
use crate::ingest::records::for_each_record;
use crate::model::SignIn;
use crate::text::{counted, join, printable, quote};

const SHOWN_ERRORS: u64 = 10;
const SHOWN_PEOPLE: usize = 10;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    set: input::SetArgs,
    /// Exported devices and users, which supply what a log lacks; may be repeated
    #[arg(long, value_name = "PATH")]
    directory: Vec<PathBuf>,
    /// Decision logs or Entra sign-in logs in JSON: files, folders, or `-` for standard input
    #[arg(value_name = "LOG", default_value = "-")]
    logs: Vec<PathBuf>,
    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub(super) fn run(args: &Args) -> Finished {
    let set = input::load(&args.set.policies, args.set.enforce_all)?;
    let directory = Directory::read(&args.directory)?;
    let knows_users = directory.size().1 > 0;
    let (mut tally, mut progress) = (Tally::new(&set), Progress::new());
    for path in files(&args.logs)? {
        let read = for_each_record(input::open(&path)?, |line, text| {
            match replay(text, &set, &directory, knows_users, &mut tally) {
                Ok(()) => {}
                Err(Skip::Undecided) => tally.skipped += 1,
                Err(Skip::Unreadable(cause)) => {
                    tally.unreadable += 1;
                    if tally.unreadable <= SHOWN_ERRORS {
                        output::notice(format_args!("error: {}:{line}: {}", path.display(), printable(&cause)));
                    }
                }
            }
            progress.show(tally.replayed + tally.skipped + tally.unreadable);
        });
        read.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    }
    if tally.replayed + tally.skipped == 0 {
        return Err("no record could be read; a log is JSON, not CSV".into());
    }
    let mut out = output::stdout();
    match args.format {
        Format::Json => out.json(&tally)?,
        Format::Text => write_text(&mut out, &tally, args.directory.is_empty())?,
    }
    out.flush()?;
    Ok(if tally.unreadable > 0 { Exit::Unreadable } else { Exit::Done })
}

fn files(logs: &[PathBuf]) -> Result<Vec<PathBuf>, Failure> {
    let (folders, mut files): (Vec<PathBuf>, Vec<PathBuf>) = logs.iter().cloned().partition(|path| path.is_dir());
    let listing = Listing::of(&folders);
    if let Some(failure) = listing.failures().next() {
        return Err(failure.to_string().into());
    }
    for file in listing.files() {
        // A rotated log ends in a number.
        let is_rotated =
            file.shown.extension().is_some_and(|end| end.as_encoded_bytes().iter().all(u8::is_ascii_digit));
        if file.is_json() || file.has_extension(&["log"]) || is_rotated {
            files.push(file.shown.clone());
        } else {
            output::notice(format_args!("warning: {} is not read, as it does not look like a log", file.name()));
        }
    }
    Ok(files)
}

fn replay(
    text: Option<&str>,
    set: &PolicySet,
    directory: &Directory,
    knows_users: bool,
    tally: &mut Tally,
) -> Result<(), Skip> {
    let text = text.ok_or_else(|| Skip::Unreadable("a list or page is cut short".to_owned()))?;
    // A line may hold only a comment.
    let Some(node) = Values::new(text).next() else { return Ok(()) };
    let mut record = Record::read(&node.map_err(|error| Skip::Unreadable(format!("invalid JSON: {error}")))?)?;
    if knows_users {
        record.expect_known_users();
    }
    let logged = SignIn::new(&record.request, record.time).map_err(|error| Skip::Unreadable(error.to_string()))?;
    let (mut sign_in, mut known) = (logged.clone(), Known::default());
    known.look_up(directory, record.request.device_id(), &sign_in);
    known.complete(&mut sign_in);
    tally.add(set, &record, &logged, sign_in);
    Ok(())
}

/// A count on standard error: in place on a terminal, and a line now and then in a log.
struct Progress {
    shown_at: Instant,
    is_terminal: bool,
}

impl Progress {
    fn new() -> Self {
        Self { shown_at: Instant::now(), is_terminal: io::stderr().is_terminal() }
    }

    fn show(&mut self, records: u64) {
        let (pause, end) =
            if self.is_terminal { (Duration::from_millis(200), '\r') } else { (Duration::from_secs(5), '\n') };
        if self.shown_at.elapsed() >= pause {
            self.shown_at = Instant::now();
            let _ = write!(io::stderr(), "{records} records{end}");
        }
    }
}

fn write_text(out: &mut impl Write, tally: &Tally, lacks_directory: bool) -> io::Result<()> {
    let Tally { replayed, skipped, unreadable, unchanged, unknown, .. } = tally;
    writeln!(
        out,
        "Replayed {}; {skipped} ended before any policy decided, and {unreadable} cannot be read.\n",
        counted(*replayed as usize, "sign-in", "sign-ins")
    )?;
    for (label, affected) in [
        ("Newly blocked", &tally.newly_blocked),
        ("Newly challenged", &tally.newly_challenged),
        ("Newly let in", &tally.newly_let_in),
    ] {
        writeln!(out, "{label:<18}{} ({})", affected.sign_ins, counted(affected.who.len(), "identity", "identities"))?;
        let mut people = Vec::from_iter(&affected.who);
        people.sort_by_key(|(_, count)| Reverse(**count));
        people
            .iter()
            .take(SHOWN_PEOPLE)
            .try_for_each(|(who, count)| writeln!(out, "    {} ({count})", printable(who)))?;
        if people.len() > SHOWN_PEOPLE {
            writeln!(out, "    and {} more, which --format json lists", people.len() - SHOWN_PEOPLE)?;
        }
    }
    writeln!(out, "{:<18}{unchanged}\n{:<18}{unknown}\n", "Unchanged", "Unknown")?;

    let rows = tally.policies.iter().map(|own| {
        let [applies, denies, unknown, agrees, differs] =
            [own.applies, own.denies, own.unknown, own.agrees, own.differs].map(|count| count.to_string());
        [own.name.clone(), applies, denies, unknown, agrees, differs]
    });
    let table = if tally.policies.iter().any(|own| own.agrees + own.differs > 0) {
        output::table(["Policy", "Applies", "Blocks or challenges", "Unknown", "Entra agrees", "Entra differs"], rows)
    } else {
        output::table(
            ["Policy", "Applies", "Blocks or challenges", "Unknown"],
            rows.map(|[a, b, c, d, ..]| [a, b, c, d]),
        )
    };
    writeln!(out, "{table}")?;
    for policy in &tally.policies {
        for own in &policy.differences {
            writeln!(
                out,
                "{} on record {}: Entra had {}, and we have {}",
                quote(&policy.name),
                quote(&own.record),
                own.entra,
                own.ours
            )?;
        }
    }
    let listed =
        |counts: Vec<(String, &u64)>| join(counts.iter().map(|(name, count)| format!("{name} ({count})")), ", ");
    if !tally.not_in_set.is_empty() {
        let names = tally.not_in_set.iter().map(|(name, count)| (quote(name), count));
        writeln!(out, "\nApplied by Entra, but not in this set: {}", listed(names.collect()))?;
    }
    if !tally.lacking.is_empty() {
        let facts = tally.lacking.iter().map(|(fact, count)| ((*fact).to_owned(), count));
        writeln!(out, "\nNot in the log, but needed: {}", listed(facts.collect()))?;
        if lacks_directory && tally.could_use_directory() {
            writeln!(out, "Pass --directory to supply groups, roles and device attributes.")?;
        }
    }
    Ok(())
}
