//! `condgate sync`

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use jiff::Timestamp;

use super::admission::{AllowArgs, GateArgs};
use super::logging::LogArgs;
use super::store::{StoreArgs, summary};
use super::tenant::TenantArgs;
use super::{Exit, Failure, Finished};
use crate::admission::Admission;
use crate::directory::Directory;
use crate::entra::{Extras, TenantReader};
use crate::ingest::Definitions;
use crate::load::{Allow, Contents};
use crate::model::SyncTime;
use crate::state::folder;
use crate::state::store::Store;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("destination").args(["out", "store"]).required(true))]
pub(super) struct Args {
    /// The folder to write, in place of a store
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also copy users, with their names, groups and roles
    #[arg(long, env = "CONDGATE_MEMBERSHIPS", value_parser = BoolishValueParser::new())]
    memberships: bool,
    /// Also copy each user's risk from ID Protection
    #[arg(long, env = "CONDGATE_RISKY_USERS", value_parser = BoolishValueParser::new())]
    risky_users: bool,
    /// Also copy when each user's sessions were last revoked
    #[arg(long, env = "CONDGATE_REVOKED_SESSIONS", value_parser = BoolishValueParser::new())]
    revoked_sessions: bool,
    /// Has no effect: policies are always read from beta
    #[arg(long, env = "CONDGATE_BETA", value_parser = BoolishValueParser::new(), hide = true)]
    beta: bool,
    #[command(flatten)]
    allow: AllowArgs,
    #[command(flatten)]
    gate: GateArgs,
    /// Go on, and sync again after each pause of this many seconds
    #[arg(long, env = "CONDGATE_INTERVAL", value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    interval: Option<u32>,
    /// Under --interval, how often to read everything and not only the changes
    #[arg(
        long,
        env = "CONDGATE_FULL_READ_INTERVAL",
        value_name = "SECONDS",
        default_value_t = 3600
    )]
    full_read_interval: u32,
    #[command(flatten)]
    tenant: TenantArgs,
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    logs: LogArgs,
}

#[tokio::main]
pub(super) async fn run(args: &Args) -> Finished {
    let _logs = args.logs.install()?;
    let admission = Admission {
        enforce_all: false,
        allow: args.allow.allow(&[]),
        gate: args.gate.gate()?,
    };
    let extras = Extras {
        memberships: args.memberships,
        risky_users: args.risky_users,
        revoked_sessions: args.revoked_sessions,
    };
    let mut reader = TenantReader::new(
        args.tenant.graph(true)?,
        extras,
        Duration::from_secs(args.full_read_interval.into()),
    );
    let mut store = if args.out.is_none() {
        Some(args.store.open(false, args.interval.is_some()).await?)
    } else {
        None
    };
    loop {
        let copied = copy(args, &admission, &mut reader, store.as_mut()).await;
        let Some(seconds) = args.interval else {
            return copied.map(|()| Exit::Done);
        };
        if let Err(error) = copied {
            tracing::error!("the sync failed: {error}");
        }
        tokio::time::sleep(Duration::from_secs(seconds.into())).await;
    }
}

async fn copy(
    args: &Args,
    admission: &Admission,
    reader: &mut TenantReader,
    store: Option<&mut Store>,
) -> Result<(), Failure> {
    let synced_at = Timestamp::now();
    reader.read().await?;
    let admitted = |previous: &Definitions,
                    previous_directory: &Directory|
     -> Result<Contents, Failure> {
        let mut contents = reader.contents(previous, previous_directory)?;
        let admitted = admission.admit_contents(&contents, Some(previous))?;
        for warning in &admitted.warnings {
            tracing::warn!("{warning}");
        }
        if let Some(failures) = admission.broken_invariants(&admitted.set, &[&contents.directory]) {
            tracing::error!(
                "the directory is copied, although it breaks an invariant:\n{failures}"
            );
        }
        let now = Timestamp::now();
        let pause_and_round = |seconds: u32| {
            jiff::SignedDuration::from_secs(seconds.into()) + now.duration_since(synced_at)
        };
        let next_sync_by =
            now.checked_add(args.interval.map(pause_and_round).unwrap_or_default())?;
        contents.directory.sync = Some(SyncTime {
            synced_at,
            next_sync_by,
        });
        Ok(contents)
    };
    if let Some(store) = store {
        let (contents, changes) = store
            .replace(|stored| admitted(&stored.definitions, &stored.directory))
            .await?;
        tracing::info!(changes, "synced {}", summary(&contents));
    } else if let Some(out) = &args.out {
        let mut previous = Contents::default();
        if folder::is_written(out) {
            let read = folder::read(out, Allow::everything());
            previous = read
                .map_err(|error| {
                    format!("the last copy says who was deleted, so mend or remove it: {error}")
                })?
                .0;
        }
        let contents = admitted(&previous.definitions, &previous.directory)?;
        folder::write(out, &contents)?;
        tracing::info!("synced {}", summary(&contents));
    }
    Ok(())
}
