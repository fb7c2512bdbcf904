//! The flags that name a tenant, and how to sign in to it.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::Failure;
use super::progress::Progress;
use crate::entra::{Connection, Credential, Graph};

#[derive(clap::Args)]
#[command(next_help_heading = "Tenant")]
pub(super) struct TenantArgs {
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
    /// A certificate and its RSA key (PEM), in place of a secret
    #[arg(long, env = "AZURE_CLIENT_CERTIFICATE_PATH", value_name = "FILE")]
    client_certificate_file: Option<PathBuf>,
    /// That key, if it is in a file of its own
    #[arg(
        long,
        env = "CONDGATE_CLIENT_KEY_FILE",
        value_name = "FILE",
        requires = "client_certificate_file"
    )]
    client_key_file: Option<PathBuf>,
    /// The sign-in host, for a national cloud
    #[arg(
        long,
        env = "AZURE_AUTHORITY_HOST",
        value_name = "URL",
        default_value = "https://login.microsoftonline.com"
    )]
    login_url: String,
    /// Graph's host, for a national cloud
    #[arg(
        long,
        env = "CONDGATE_GRAPH_URL",
        value_name = "URL",
        default_value = "https://graph.microsoft.com"
    )]
    graph_url: String,
}

impl TenantArgs {
    /// With `shows_pages`, each page that is read counts as progress.
    pub(super) fn graph(&self, shows_pages: bool) -> Result<Graph, Failure> {
        let certificate = |path: &PathBuf| Credential::Certificate {
            certificate: path.clone(),
            key: self.client_key_file.clone().unwrap_or_else(|| path.clone()),
        };
        let credential = (self.client_secret_file.clone().map(Credential::SecretFile))
            .or(self.federated_token_file.clone().map(Credential::FederatedTokenFile))
            .or(self.client_certificate_file.as_ref().map(certificate))
            .or(std::env::var("AZURE_CLIENT_SECRET").ok().map(Credential::Secret))
            .ok_or("pass --client-secret-file, --client-certificate-file or --federated-token-file, or set AZURE_CLIENT_SECRET")?;
        let [tenant, client_id, login_url, graph_url] = [
            &self.tenant,
            &self.client_id,
            &self.login_url,
            &self.graph_url,
        ]
        .map(String::clone);
        let (mut progress, mut logged_at) = (Progress::new(), Instant::now());
        let show = move |what: &str, count: usize| {
            if !shows_pages {
                return;
            }
            if std::io::stderr().is_terminal() {
                progress.show(format_args!("reading {what}: {count}"));
            } else if logged_at.elapsed() > Duration::from_secs(10) {
                logged_at = Instant::now();
                tracing::info!(count, "reading {what}");
            }
        };
        Ok(Graph::new(
            Connection {
                tenant,
                client_id,
                credential,
                login_url,
                graph_url,
            },
            Box::new(show),
        )?)
    }
}
