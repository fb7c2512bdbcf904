//! `condgate history`

use std::io::Write;

use serde::Serialize;

use super::output::{self, Format};
use super::store::StoreArgs;
use super::{Exit, Failure, Finished};
use crate::ingest::{self, Definitions, Export};
use crate::model::Tenant;
use crate::state::store::{PastSet, Store, StoreError};
use crate::ui::document::Block;

#[derive(clap::Args)]
pub(super) struct Args {
    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    /// `None` if the set is damaged.
    revision: Option<String>,
    current: bool,
    time: Option<String>,
    policies: Option<usize>,
    source: String,
    note: String,
}

/// The stored set by itself, without the files that a server may add to it.
pub(super) fn tenant_of(definitions: &Definitions) -> Tenant {
    ingest::assemble(definitions.added_to(Export::default()), false).tenant
}

/// Reads a store that must exist and must have been written.
pub(super) async fn open_written(args: &StoreArgs) -> Result<Store, Failure> {
    let mut store = args.open(true, false).await?;
    store.reach().await?;
    store.refresh().await?;
    if !store.stored().is_written {
        return Err(format!(
            "the store {} has never been written; check --store",
            store.name()
        )
        .into());
    }
    Ok(store)
}

/// `None` if the set is damaged. That must not hide the others.
pub(super) async fn read_unless_damaged(
    store: &Store,
    set: &PastSet,
) -> Result<Option<Definitions>, StoreError> {
    match store.read_set(set).await {
        Ok(definitions) => Ok(Some(definitions)),
        Err(error @ StoreError::Damaged { .. }) => {
            output::notice(format_args!(
                "warning: an earlier set cannot be read: {error}"
            ));
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

#[tokio::main]
pub(super) async fn run(args: &Args) -> Finished {
    let store = open_written(&args.store).await?;
    let mut entries = Vec::new();
    for set in store.history() {
        let tenant = read_unless_damaged(&store, &set)
            .await?
            .as_ref()
            .map(tenant_of);
        entries.push(Entry {
            policies: tenant.as_ref().map(|tenant| tenant.policies.len()),
            revision: tenant.map(|tenant| tenant.revision),
            current: entries.is_empty(),
            time: set.time.map(|time| format!("{time:.0}")),
            source: set.writer.source,
            note: set.writer.note,
        });
    }
    // A store of format 1 has only its current set.
    if entries.is_empty() {
        let tenant = tenant_of(&store.stored().definitions);
        entries.push(Entry {
            policies: Some(tenant.policies.len()),
            revision: Some(tenant.revision),
            current: true,
            time: None,
            source: String::new(),
            note: String::new(),
        });
    }

    let mut out = output::stdout();
    match args.format {
        Format::Json => out.json(&entries)?,
        Format::Text => {
            let header = ["Revision", "Written", "Policies", "Source", "Note"];
            out.document(&[Block::table(&header, entries.into_iter().map(row))])?;
        }
    }
    out.flush()?;
    Ok(Exit::Done)
}

fn row(entry: Entry) -> [String; 5] {
    let mut revision = entry.revision.unwrap_or_else(|| "damaged".to_owned());
    if entry.current {
        revision += " (current)";
    }
    [
        revision,
        entry.time.unwrap_or_else(|| "not recorded".to_owned()),
        entry
            .policies
            .map(|count| count.to_string())
            .unwrap_or_default(),
        entry.source,
        entry.note,
    ]
}
