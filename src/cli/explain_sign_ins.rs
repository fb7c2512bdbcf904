//! `condgate replay --user` and `--id`: each matching row of a log, explained.

use std::io::Write;
use std::path::PathBuf;

use serde_json::json;

use super::output::{self, Format};
use super::{Exit, Failure, Finished, explain_decision, input};
use crate::analysis::replay::Replayer;
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::ingest::log::{self, Found, Wanted};
use crate::model::{NameSource, Skip};
use crate::text::{counted, quote};
use crate::ui::replay::{Row, explained_rows};

pub(super) fn wanted(
    id: Option<&str>,
    user: Option<&str>,
    directory: &Directory,
) -> Result<Wanted, Failure> {
    let mut names = Vec::from_iter(user.map(|user| user.trim().to_owned()));
    if let Some(user) = user {
        match &directory.users_called(user)[..] {
            [] => {}
            [only] => names.push(only.to_string()),
            _ => {
                return Err(format!(
                    "several users have the name {}; give the principal name",
                    quote(user)
                )
                .into());
            }
        }
    }
    Ok(Wanted {
        id: id.map(|id| id.trim().to_owned()),
        names,
    })
}

pub(super) fn run(
    set: &PolicySet,
    directory: &Directory,
    logs: &[PathBuf],
    wanted: &Wanted,
    format: Format,
) -> Finished {
    let (mut found, mut broken) = (Vec::new(), 0);
    for path in logs {
        let read = log::find(input::open(path)?, wanted, &mut found);
        broken += read.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    }
    if broken > 0 {
        output::notice(format_args!(
            "warning: {} cannot be read, so a match may be missing",
            counted(broken, "row", "rows")
        ));
    }
    if found.is_empty() {
        return Err(nothing_found(wanted).into());
    }

    let (mut out, mut replayer, mut rows) =
        (output::stdout(), Replayer::new(set, directory), Vec::new());
    for row in found {
        match row {
            Found::Decision(past) => explain_decision::write(&mut out, set, past, format)?,
            Found::SignIn(mut label, record) => {
                if let Some(name) = set.tenant.names.get(&label.app) {
                    label.app = name.to_owned();
                }
                let explained = match record {
                    Ok(record) => replayer
                        .explain(record)
                        .map_err(|error| format!("it cannot be read: {error}")),
                    Err(Skip::Unreadable(cause)) => Err(format!("it cannot be read: {cause}")),
                    Err(Skip::NotJudged(reason)) => Err(format!("no policy decided it: {reason}")),
                };
                rows.push(Row { label, explained });
            }
        }
    }
    match format {
        Format::Text if rows.is_empty() => {}
        Format::Text => out.document(&explained_rows(&rows))?,
        Format::Json => {
            for Row { label, explained } in &rows {
                let mut line = match explained {
                    Ok(explained) => json!(explained),
                    Err(cause) => json!({"skipped": cause}),
                };
                line["id"] = json!(label.ids.first());
                line["time"] = json!(label.time);
                line["who"] = json!(label.names.first());
                writeln!(out, "{line}")?;
            }
        }
    }
    out.flush()?;
    Ok(Exit::Done)
}

fn nothing_found(wanted: &Wanted) -> String {
    let parts = [
        wanted.id.as_ref().map(|id| format!("the id {}", quote(id))),
        wanted
            .names
            .first()
            .map(|name| format!("the user {}", quote(name))),
    ];
    let asked = Vec::from_iter(parts.into_iter().flatten()).join(" and ");
    format!(
        "no line of the logs has {asked}; Entra logs non-interactive sign-ins apart, and each replica logs only its own decisions"
    )
}
