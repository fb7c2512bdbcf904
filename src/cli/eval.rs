//! `condgate eval`

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::SystemTime;

use serde_json::json;

use super::output::{self, Format};
use super::{Exit, Finished, input};
use crate::api::{self, EvaluateRequest, EvaluateResponse, RequestError};
use crate::directory::{Directory, Known};
use crate::engine::Decision;
use crate::ingest::json::Node;
use crate::model::SignIn;
use crate::text::printable;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    set: input::SetArgs,
    /// Exported devices and users that requests may name; may be repeated
    #[arg(long, value_name = "PATH")]
    directory: Vec<PathBuf>,
    /// The requests, or `-` for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// Also say why each other policy does not apply
    #[arg(long)]
    explain: bool,
    /// With `json`, one response on each line
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub(super) fn run(args: &Args) -> Finished {
    let set = input::load(&args.set.policies, args.set.enforce_all)?;
    let directory = Directory::read(&args.directory)?;
    let mut out = output::stdout();
    let (mut exit, mut count) = (Exit::Done, 0);
    input::for_each_value(input::open(&args.file)?, |line, value| {
        for item in value.map_or_else(|error| vec![Err(error)], |node| node.items().iter().map(Ok).collect()) {
            count += 1;
            let request = item
                .map_err(|error| RequestError::new("", format!("invalid JSON: {error}")))
                .and_then(|node: &Node<'_>| api::from_node(node));
            let written = request.and_then(|request: EvaluateRequest| {
                let (mut sign_in, mut known) = (SignIn::new(&request, SystemTime::now())?, Known::default());
                known.look_up(&directory, request.device_id(), &sign_in);
                known.complete(&mut sign_in);
                let (decision, explain) = (set.evaluate(&sign_in), args.explain || request.explain);
                Ok(match args.format {
                    Format::Json => writeln!(out, "{}", json!(EvaluateResponse::new(&decision, &sign_in, explain))),
                    Format::Text => write_text(&mut out, &decision, &sign_in, explain, count > 1),
                })
            });
            written.unwrap_or_else(|error| {
                exit = Exit::Unreadable;
                match args.format {
                    Format::Json => writeln!(out, "{}", json!({"error": api::Error::from(&error)})),
                    Format::Text => writeln!(io::stderr(), "error: line {line}: {error}"),
                }
            })?;
        }
        out.flush()?;
        Ok(!out.is_closed)
    })?;
    if count == 0 {
        return Err("the input holds no request".into());
    }
    Ok(exit)
}

fn write_text(
    out: &mut impl Write,
    decision: &Decision<'_>,
    sign_in: &SignIn<'_>,
    explain: bool,
    follows_another: bool,
) -> io::Result<()> {
    if follows_another {
        writeln!(out)?;
    }
    writeln!(out, "{}: {}", decision.outcome().name().to_uppercase(), printable(&decision.next_step()))?;
    decision.cautions(sign_in).iter().try_for_each(|caution| writeln!(out, "{caution}"))?;
    let mut entries = decision.explain(sign_in);
    entries.retain(|entry| explain || entry.applies());
    entries.sort_by_key(|entry| !entry.applies());
    if entries.is_empty() {
        return writeln!(out, "No policy applies. Pass --explain to see why.");
    }
    let rows = entries.iter().map(|entry| [entry.policy.name.clone(), entry.result.to_string(), entry.detail()]);
    writeln!(out, "\n{}", output::table(["Policy", "Result", "Why"], rows))
}
