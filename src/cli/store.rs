//! The flags that name a store, and `condgate export` and `import`.

use std::path::PathBuf;

use super::admission::{AllowArgs, GateArgs};
use super::{Exit, Failure, Finished, input, output};
use crate::admission::Admission;
use crate::analysis::verify::RequiredInvariants;
use crate::ingest::Definitions;
use crate::load::{Allow, Contents, Refusal, Waiver};
use crate::state::folder::{self, FolderError};
use crate::state::store::{Store, StoreOptions, Writer};
use crate::text::{counted, quote};

const IMPORT_OR_PUBLISH: &str = "`import` restores a whole backup that `export` wrote; to put policies into a store, use `condgate publish`";

#[derive(clap::Args)]
#[command(next_help_heading = "Store")]
pub(super) struct StoreArgs {
    /// An embedded database, or nats://[USER:PASSWORD@]HOST:PORT[,HOST:PORT][/BUCKET]
    #[arg(
        long,
        env = "CONDGATE_STORE",
        value_name = "PATH or URL",
        hide_env_values = true
    )]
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
    /// The size of a new bucket, for an account that demands one. Allow three times the size of an export
    #[arg(long, env = "CONDGATE_NATS_MAX_BYTES", value_name = "BYTES", value_parser = clap::value_parser!(i64).range(1..))]
    nats_max_bytes: Option<i64>,
}

impl StoreArgs {
    pub(super) fn options(&self, read_only: bool, waits_for_nats: bool) -> Option<StoreOptions> {
        Some(StoreOptions {
            location: self.store.clone()?,
            read_only,
            waits_for_nats,
            credentials: self.nats_creds.clone(),
            authority: self.nats_ca.clone(),
            identity: self.nats_identity.clone(),
            replicas: self.nats_replicas,
            max_bytes: self.nats_max_bytes,
        })
    }

    pub(super) async fn open(
        &self,
        read_only: bool,
        waits_for_nats: bool,
    ) -> Result<Store, Failure> {
        Ok(Store::open(
            &self
                .options(read_only, waits_for_nats)
                .ok_or("pass --store")?,
        )
        .await?)
    }
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder, with policies/tenant.json and directory/entries.jsonl
    dir: PathBuf,
    #[command(flatten)]
    allow: AllowArgs,
    #[command(flatten)]
    store: StoreArgs,
}

#[derive(clap::Args)]
pub(super) struct ImportArgs {
    #[command(flatten)]
    gate: GateArgs,
    #[command(flatten)]
    copy: Args,
}

pub(super) fn summary(contents: &Contents) -> String {
    let (devices, users) = contents.directory.size();
    let Definitions {
        named_locations, ..
    } = &contents.definitions;
    format!(
        "{}, {}, {} and {}",
        counted(contents.definitions.policy_count(), "policy", "policies"),
        counted(named_locations.len(), "named location", "named locations"),
        counted(devices, "device", "devices"),
        counted(users, "user", "users")
    )
}

impl Args {
    fn admission(&self, gate: Option<RequiredInvariants>) -> Admission {
        let allow = self
            .allow
            .allow(&[Waiver::EmptyDirectory, Waiver::NewStore]);
        Admission {
            enforce_all: false,
            allow,
            gate,
        }
    }

    /// Refuses to replace a backup that could be restored by one that could not, and tells of any loss.
    fn compare_with_backup(&self, new: &Contents) -> Result<(), Failure> {
        let Ok((old, _)) = folder::read(&self.dir, Allow::everything()) else {
            return Ok(());
        };
        let kept = |cause: &dyn std::fmt::Display| {
            format!(
                "the backup in {} is left as it is: {cause}",
                self.dir.display()
            )
        };
        let admission = self.admission(None);
        match (
            admission.admit_contents(new, None),
            admission.admit_contents(&old, None),
        ) {
            (Err(Refusal::Empty), _) if old.definitions.policy_count() > 0 => {
                return Err(kept(
                    &"the store has no policies; check --store, or pass --allow empty",
                )
                .into());
            }
            (Err(refusal), Ok(_)) => return Err(kept(&refusal).into()),
            _ => {}
        }
        if new.directory.is_empty()
            && !old.directory.is_empty()
            && !admission.allow.contains(Waiver::EmptyDirectory)
        {
            return Err(
                kept(&"the store has no devices or users; check --store, or pass --allow empty-directory").into()
            );
        }
        let sizes = |contents: &Contents| {
            let (devices, users) = contents.directory.size();
            [
                contents.definitions.policy_count(),
                contents.definitions.named_locations.len(),
                devices,
                users,
            ]
        };
        if sizes(new)
            .into_iter()
            .zip(sizes(&old))
            .any(|(new, old)| new < old)
        {
            output::notice(format_args!(
                "warning: the backup that this replaces held more: {}",
                summary(&old)
            ));
        }
        Ok(())
    }
}

#[tokio::main]
pub(super) async fn export(args: &Args) -> Finished {
    let store = args.store.open(true, false).await?;
    let unwritten = format!(
        "the store {} is empty and has never been written; check --store, or pass --allow new-store",
        store.name()
    );
    let contents = match store.into_contents().await? {
        Some(contents) => contents,
        None if args.admission(None).allow.contains(Waiver::NewStore) => Contents::default(),
        None => return Err(unwritten.into()),
    };
    args.compare_with_backup(&contents)?;
    folder::write(&args.dir, &contents)?;
    output::notice(format_args!("exported {}", summary(&contents)));
    Ok(Exit::Done)
}

#[tokio::main]
pub(super) async fn import(ImportArgs { gate, copy: args }: &ImportArgs) -> Finished {
    let admission = args.admission(gate.gate()?);
    let (contents, warnings) =
        folder::read(&args.dir, admission.allow).map_err(|error| -> Failure {
            match error {
                FolderError::Unreadable(_) if args.dir.exists() => {
                    format!("{error}\n{IMPORT_OR_PUBLISH}").into()
                }
                other => other.into(),
            }
        })?;
    for warning in warnings.iter() {
        output::notice(format_args!("warning: {warning}"));
    }
    for file in folder::added_policy_files(&args.dir) {
        let loss = format!(
            "{} would be left out, since only `tenant.json` is imported",
            quote(&file)
        );
        if !admission.allow.contains(Waiver::Incomplete) {
            return Err(format!("{loss}; move it away, or pass --allow incomplete").into());
        }
        output::notice(format_args!("warning: {loss}"));
    }
    admission
        .admit_contents(&contents, None)
        .map_err(input::explain_refusal)?;
    args.store
        .open(false, false)
        .await?
        .overwrite(
            &contents,
            &Writer::new(&format!("import {}", args.dir.display()), ""),
        )
        .await?;
    output::notice(format_args!("imported {}", summary(&contents)));
    Ok(Exit::Done)
}
