//! The flags that name a store, and `condgate export` and `import`.

use std::path::PathBuf;

use super::{Exit, Failure, Finished, input, output};
use crate::ingest::Definitions;
use crate::ingest::Export;
use crate::load::Contents;
use crate::load::Loader;
use crate::state::store::{Store, StoreOptions};
use crate::text::counted;

#[derive(clap::Args)]
#[command(next_help_heading = "Store")]
pub(super) struct StoreArgs {
    /// An embedded database, or nats://[USER:PASSWORD@]HOST:PORT[,HOST:PORT][/BUCKET]
    #[arg(long, env = "CONDGATE_STORE", value_name = "PATH or URL", hide_env_values = true)]
    store: Option<String>,
    /// A NATS credentials file
    #[arg(long, env = "CONDGATE_NATS_CREDS", value_name = "FILE")]
    nats_creds: Option<PathBuf>,
    /// Use TLS to NATS, trusting this authority (PEM)
    #[arg(long, env = "CONDGATE_NATS_CA", value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// A client certificate and its key for NATS, in one PEM file
    #[arg(long, env = "CONDGATE_NATS_IDENTITY", value_name = "FILE")]
    nats_identity: Option<PathBuf>,
    /// Copies of a new bucket [default: 3 in a cluster, else 1]
    #[arg(long, env = "CONDGATE_NATS_REPLICAS", value_name = "N")]
    nats_replicas: Option<usize>,
}

impl StoreArgs {
    pub(super) fn options(&self, read_only: bool) -> Option<StoreOptions> {
        Some(StoreOptions {
            location: self.store.clone()?,
            read_only,
            credentials: self.nats_creds.clone(),
            authority: self.nats_ca.clone(),
            identity: self.nats_identity.clone(),
            replicas: self.nats_replicas,
        })
    }

    pub(super) async fn open(&self, read_only: bool) -> Result<Store, Failure> {
        Ok(Store::open(&self.options(read_only).ok_or("pass --store")?).await?)
    }
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder, with policies/tenant.json and directory/entries.jsonl
    dir: PathBuf,
    #[command(flatten)]
    store: StoreArgs,
}

pub(super) fn summary(contents: &Contents) -> String {
    let (devices, users) = contents.directory.size();
    let Definitions { policies, named_locations, .. } = &contents.rules;
    format!(
        "{}, {}, {} and {}",
        counted(policies.len(), "policy", "policies"),
        counted(named_locations.len(), "named location", "named locations"),
        counted(devices, "device", "devices"),
        counted(users, "user", "users")
    )
}

#[tokio::main]
pub(super) async fn export(Args { dir, store }: &Args) -> Finished {
    let contents = Contents::of(&store.open(true).await?).await?;
    contents.write_to_folder(dir).map_err(|error| format!("cannot write {}: {error}", dir.display()))?;
    output::notice(format_args!("exported {}", summary(&contents)));
    Ok(Exit::Done)
}

#[tokio::main]
pub(super) async fn import(Args { dir, store }: &Args) -> Finished {
    let contents = Contents::of_folder(dir)?;
    Loader { allow_incomplete: true, allow_empty: true, enforce_all: false }
        .compile(contents.rules.added_to(Export::default()))
        .map_err(input::explain_refusal)?;
    contents.write_to(&store.open(false).await?, true).await?;
    output::notice(format_args!("imported {}", summary(&contents)));
    Ok(Exit::Done)
}
