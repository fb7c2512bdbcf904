//! `condgate sync`

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;

use super::logging::LogArgs;
use super::store::{StoreArgs, summary};
use super::{Exit, Failure, Finished};
use crate::entra::{Connection, Credential, TenantReader};
use crate::ingest::Export;
use crate::load::Loader;
use crate::state::store::Store;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("destination").args(["out", "store"]).required(true))]
pub(super) struct Args {
    /// The tenant's id or domain
    #[arg(long, env = "AZURE_TENANT_ID")]
    tenant: String,
    /// The app registration's client id
    #[arg(long, env = "AZURE_CLIENT_ID")]
    client_id: String,
    /// A file with the client secret [default: the variable AZURE_CLIENT_SECRET]
    #[arg(long, env = "CONDGATE_CLIENT_SECRET_FILE", value_name = "FILE")]
    client_secret_file: Option<PathBuf>,
    /// A file with a federated token, in place of a secret
    #[arg(long, env = "AZURE_FEDERATED_TOKEN_FILE", value_name = "FILE")]
    federated_token_file: Option<PathBuf>,
    /// The folder to write, in place of a store
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also copy users' groups and roles
    #[arg(long, env = "CONDGATE_MEMBERSHIPS", value_parser = BoolishValueParser::new())]
    memberships: bool,
    /// Read policies from Graph's beta endpoint, which alone has the agent conditions
    #[arg(long, env = "CONDGATE_BETA", value_parser = BoolishValueParser::new())]
    beta: bool,
    /// Publish a tenant that has no policies
    #[arg(long)]
    allow_empty: bool,
    /// Publish an enabled policy with an unknown condition or a missing named location
    #[arg(long)]
    allow_incomplete: bool,
    /// Go on, and sync again after each pause of this many seconds
    #[arg(long, env = "CONDGATE_INTERVAL", value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    interval: Option<u32>,
    /// The sign-in host, for a national cloud
    #[arg(long, env = "AZURE_AUTHORITY_HOST", value_name = "URL", default_value = "https://login.microsoftonline.com")]
    login_url: String,
    /// Graph's host, for a national cloud
    #[arg(long, env = "CONDGATE_GRAPH_URL", value_name = "URL", default_value = "https://graph.microsoft.com")]
    graph_url: String,
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    logs: LogArgs,
}

#[tokio::main]
pub(super) async fn run(args: &Args) -> Finished {
    let _logs = args.logs.install()?;
    let credential = (args.client_secret_file.clone().map(Credential::SecretFile))
        .or(args.federated_token_file.clone().map(Credential::FederatedTokenFile))
        .or(std::env::var("AZURE_CLIENT_SECRET").ok().map(Credential::Secret))
        .ok_or("pass --client-secret-file or --federated-token-file, or set AZURE_CLIENT_SECRET")?;
    let [tenant, client_id, login_url, graph_url] =
        [&args.tenant, &args.client_id, &args.login_url, &args.graph_url].map(String::clone);
    let mut reader = TenantReader::new(
        Connection { tenant, client_id, credential, login_url, graph_url },
        args.beta,
        args.memberships,
    )?;
    let store = if args.out.is_none() { Some(args.store.open(false).await?) } else { None };
    loop {
        let copied = copy(args, &mut reader, store.as_ref()).await;
        let Some(seconds) = args.interval else { return copied.map(|()| Exit::Done) };
        if let Err(error) = copied {
            tracing::error!("the sync failed: {error}");
        }
        tokio::time::sleep(Duration::from_secs(seconds.into())).await;
    }
}

async fn copy(args: &Args, reader: &mut TenantReader, store: Option<&Store>) -> Result<(), Failure> {
    let contents = reader.read().await?;
    let (_, warnings) =
        Loader { allow_incomplete: args.allow_incomplete, allow_empty: args.allow_empty, enforce_all: false }
            .compile(contents.rules.added_to(Export::default()))?;
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    if let Some(folder) = &args.out {
        contents.write_to_folder(folder).map_err(|error| format!("cannot write {}: {error}", folder.display()))?;
    }
    let changes = match store {
        Some(store) => Some(contents.write_to(store, args.memberships).await?),
        None => None,
    };
    tracing::info!(changes, "synced {}", summary(&contents));
    Ok(())
}
