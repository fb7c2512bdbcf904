//! `condgate publish` and `rollback`. Both replace a store's policies in one step, and nothing else.

use std::io::Write as _;
use std::path::PathBuf;

use serde_json::json;

use super::admission::{AllowArgs, GateArgs, with_variable};
use super::history::{open_written, read_unless_damaged, tenant_of};
use super::output::{self, Format};
use super::store::StoreArgs;
use super::{Exit, Failure, Finished, input};
use crate::admission::Admission;
use crate::analysis::diff::diff;
use crate::analysis::edits::edits;
use crate::engine::PolicySet;
use crate::ingest::{self, Definitions, Export};
use crate::load::Waiver;
use crate::model::State;
use crate::state::store::{Store, StoreError, Stored, Write, Writer};
use crate::text::{counted, join, quote};
use crate::ui::changes;
use crate::ui::terminal::terminal;

/// A shorter start of a revision could match by chance.
const SHORTEST_REVISION: usize = 6;
/// As JSON writes the revision of a new store.
const NO_REVISION: &str = "null";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Policy files, or folders to read recursively
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    change: ChangeArgs,
}

#[derive(clap::Args)]
pub(super) struct RollbackArgs {
    /// A revision that `history` lists, or its start [default: the one before the current one]
    #[arg(value_parser = revision)]
    revision: Option<String>,
    #[command(flatten)]
    change: ChangeArgs,
}

#[derive(clap::Args)]
#[command(mut_args = with_variable)]
struct ChangeArgs {
    /// Show what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Write only if the store still holds this revision, or with `null`, only if it has never been written
    #[arg(long, value_name = "REVISION", value_parser = revision_or_null)]
    if_revision: Option<String>,
    /// A line for the history, such as a commit or a ticket
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
    #[command(flatten)]
    gate: GateArgs,
    #[command(flatten)]
    allow: AllowArgs,
    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    store: StoreArgs,
}

fn revision_or_null(text: &str) -> Result<String, String> {
    if text == NO_REVISION {
        Ok(text.to_owned())
    } else {
        revision(text)
    }
}

fn revision(text: &str) -> Result<String, String> {
    if text.len() >= SHORTEST_REVISION && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Ok(text.to_ascii_lowercase());
    }
    Err(format!(
        "give a revision as `condgate history` lists it, or at least its first {SHORTEST_REVISION} digits"
    ))
}

#[tokio::main]
pub(super) async fn publish(Args { paths, change }: &Args) -> Finished {
    let admission = change.admission()?;
    // Judged here first, so that each error names its own file.
    let (mut loaded, definitions) = ingest::for_store(paths);
    admission
        .admit_policies(&loaded)
        .map_err(input::explain_refusal)?;
    loaded.drop_allowed();
    input::warn(&loaded.diagnostics);
    let definitions = definitions.ok_or(
        "a store would not read these files the same; `condgate check` shows what is odd in them",
    )?;

    let store = open_if_written(&change.store, &admission).await?;
    let source = format!(
        "publish {}",
        join(paths.iter().map(|path| path.display()), " ")
    );
    change.make(store, &admission, definitions, &source).await
}

/// `None` for a store that this publish would begin.
async fn open_if_written(
    args: &StoreArgs,
    admission: &Admission,
) -> Result<Option<Store>, Failure> {
    let options = args.options(true, false).ok_or("pass --store")?;
    let opened = async {
        let mut store = Store::open(&options).await?;
        store.reach().await?;
        store.refresh().await?;
        Ok(store)
    };
    match opened.await {
        Ok(store) if store.stored().is_written => return Ok(Some(store)),
        Ok(_) | Err(StoreError::Missing(_)) => {}
        Err(error) => return Err(error.into()),
    }
    // After NATS has lost a bucket, the replicas keep their users. A publish would take those away.
    if options.is_shared() && !admission.allow.contains(Waiver::NewStore) {
        return Err("the bucket has never been written, so its replicas would have no users or devices; check --store, restore a backup with `condgate import`, or pass --allow new-store".into());
    }
    if !options.is_shared() && resembles_address(&options.location) {
        return Err(format!(
            "{} would be a new file; for NATS, write nats://HOST:PORT",
            quote(&options.location)
        )
        .into());
    }
    output::notice(
        "warning: this is a new store, with no users or devices; if it should not be, check --store",
    );
    Ok(None)
}

/// Such as `nats:4222`, but not `C:\store`.
fn resembles_address(path: &str) -> bool {
    let first_part = path.split(['/', '\\']).next().unwrap_or_default();
    first_part.find(':').is_some_and(|position| position > 1)
}

#[tokio::main]
pub(super) async fn rollback(RollbackArgs { revision, change }: &RollbackArgs) -> Finished {
    let admission = change.admission()?;
    let store = open_written(&change.store).await?;
    let (definitions, found) = find_earlier_set(&store, revision.as_deref()).await?;
    change
        .make(
            Some(store),
            &admission,
            definitions,
            &format!("rollback to {found}"),
        )
        .await
}

/// The newest set with the wanted revision. Without one, the newest that is not the current revision.
async fn find_earlier_set(
    store: &Store,
    wanted: Option<&str>,
) -> Result<(Definitions, String), Failure> {
    let current = tenant_of(&store.stored().definitions).revision;
    for set in store.history() {
        let definitions =
            match read_unless_damaged(store, &set).await? {
                Some(definitions) => definitions,
                None if wanted.is_some() => continue,
                None => return Err(
                    "the set before this one is damaged; name a revision from `condgate history`"
                        .into(),
                ),
            };
        let revision = tenant_of(&definitions).revision;
        let is_wanted = match wanted {
            Some(start) => revision.starts_with(start),
            None => revision != current,
        };
        if is_wanted {
            return Ok((definitions, revision));
        }
    }
    Err(match wanted {
        Some(start) => format!(
            "the history has no revision {}; `condgate history` lists them",
            quote(start)
        )
        .into(),
        None => "the history has no earlier set of policies".into(),
    })
}

impl ChangeArgs {
    fn admission(&self) -> Result<Admission, Failure> {
        Ok(Admission {
            enforce_all: false,
            allow: self.allow.allow(&[]),
            gate: self.gate.gate()?,
        })
    }

    async fn make(
        &self,
        store: Option<Store>,
        admission: &Admission,
        definitions: Definitions,
        source: &str,
    ) -> Finished {
        let before = store
            .as_ref()
            .map(|store| store.stored().clone())
            .unwrap_or_default();
        let old = PolicySet::compile(tenant_of(&before.definitions));
        self.check_revision(before.is_written.then(|| old.revision()))?;
        let export = definitions.added_to(Export::default());
        let new = admission
            .admit(export, &[&before.directory], None)
            .map_err(input::explain_refusal)?
            .set;
        if new.tenant.count(State::Enabled) == 0 && !admission.allow.contains(Waiver::Empty) {
            return Err("every policy is disabled or report-only, so everything would be granted; enable one, or pass --allow empty".into());
        }
        if let Some(sync) = before.sync {
            output::notice(format_args!(
                "warning: a sync wrote this store at {:.0}, and its next round will overwrite these policies; stop the sync, or make the change in Entra",
                sync.synced_at
            ));
        }

        let differs = !before.is_written || definitions != *before.definitions;
        let report = self.report(&before, [&old, &new], differs)?;
        if differs && !self.dry_run {
            let mut store = match store {
                Some(store) => store,
                None => self.store.open(false, false).await?,
            };
            write(
                &mut store,
                &before,
                &definitions,
                &Writer::new(source, &self.note),
            )
            .await?;
        }
        let mut out = output::stdout();
        out.write_all(&report)?;
        out.flush()?;
        Ok(Exit::Done)
    }

    fn check_revision(&self, held: Option<&str>) -> Result<(), Failure> {
        match (&self.if_revision, held) {
            (None, _) => Ok(()),
(Some(wanted), None) if wanted == NO_REVISION => Ok(()),
            (Some(wanted), Some(held)) if held.starts_with(wanted) => Ok(()),
            (Some(wanted), held) => Err(format!(
                "the store holds {} and not {wanted}, so nothing was written; see `condgate history`",
                held.unwrap_or("no policies")
            ).into()),
        }
    }

    /// What to print once the write has succeeded.
    fn report(
        &self,
        before: &Stored,
        [old, new]: [&PolicySet; 2],
        differs: bool,
    ) -> Result<Vec<u8>, Failure> {
        let edits = edits(&old.tenant, &new.tenant);
        let has_other_policies = before.is_written && old.revision() != new.revision();
        let effects = has_other_policies.then(|| diff(old, new, self.gate.budget.budget(), None));
        let mut text = Vec::new();
        if self.format == Format::Json {
            let report = json!({
                "revision": new.revision(),
                "previousRevision": before.is_written.then(|| old.revision()),
                "written": differs && !self.dry_run,
                "edits": edits,
                "diff": effects,
            });
            writeln!(text, "{report:#}")?;
            return Ok(text);
        }

        let blocks = match &effects {
            Some(effects) => changes::document(effects, [old, new], false),
            None => Vec::from_iter(changes::list_edits(&edits)),
        };
        if !blocks.is_empty() {
            writeln!(text, "{}", terminal(&blocks))?;
        }
        let set = format!(
            "the revision {}, with {}",
            new.revision(),
            counted(new.policies().len(), "policy", "policies")
        );
        if !differs {
            writeln!(text, "The store already holds {set}.")?;
        } else if self.dry_run {
            writeln!(text, "This is a dry run. The store would hold {set}.")?;
        } else {
            writeln!(text, "The store now holds {set}.")?;
        }
        Ok(text)
    }
}

/// Writes to users and devices may come in between, and are kept.
async fn write(
    store: &mut Store,
    before: &Stored,
    definitions: &Definitions,
    writer: &Writer,
) -> Result<(), Failure> {
    store.reach().await?;
    let change = |stored: &Stored| {
        if stored.definitions != before.definitions {
            return Err("someone else changed the policies meanwhile, so nothing was written; see `condgate history`, and try again".into());
        }
        Ok((Write::Definitions(definitions.clone(), writer.clone()), ()))
    };
    store.edit(change).await
}
