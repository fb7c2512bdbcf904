//! Reads collections from Microsoft Graph as an application.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use reqwest::{Client, RequestBuilder, StatusCode, Url};
use serde_json::Value;

use crate::outbound;
use crate::text::quote;

const ATTEMPTS: u32 = 6;
const LONGEST_WAIT: Duration = Duration::from_secs(600);
const MAX_PAGE_BYTES: usize = 128 << 20;

/// Files are read for each new token, since their contents rotate.
pub(crate) enum Credential {
    Secret(String),
    SecretFile(PathBuf),
    FederatedTokenFile(PathBuf),
}

pub(crate) struct Connection {
    pub tenant: String,
    pub client_id: String,
    pub credential: Credential,
    pub login_url: String,
    pub graph_url: String,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum SyncError {
    #[error("Graph no longer knows the delta link")]
    Expired,
    #[error("{0}")]
    Failed(String),
}

impl From<String> for SyncError {
    fn from(cause: String) -> Self {
        Self::Failed(cause)
    }
}

pub(super) struct Graph {
    http: Client,
    connection: Connection,
    base: Url,
    token: Option<(String, Instant)>,
}

impl Graph {
    pub(super) fn new(connection: Connection) -> Result<Self, String> {
        outbound::secure_url(&connection.login_url)?;
        Ok(Self {
            http: outbound::client(Duration::from_secs(120))?,
            base: outbound::secure_url(&connection.graph_url)?,
            connection,
            token: None,
        })
    }

    /// Sends until the answer is not a passing fault, waiting as long as Graph asks.
    async fn send(request: impl Fn() -> RequestBuilder) -> Result<(StatusCode, Value), String> {
        let mut failure = String::new();
        for attempt in 1..=ATTEMPTS {
            let mut wait = Duration::from_millis(250) * 2u32.pow(attempt);
            match request().send().await {
                Ok(response) if !matches!(response.status().as_u16(), 429 | 502..=504) => {
                    let status = response.status();
                    return Ok((
                        status,
                        serde_json::from_slice(&outbound::body(response, MAX_PAGE_BYTES).await?).unwrap_or_default(),
                    ));
                }
                Ok(response) => {
                    let asked = response
                        .headers()
                        .get("retry-after")
                        .and_then(|value| Duration::try_from_secs_f64(value.to_str().ok()?.parse().ok()?).ok());
                    (wait, failure) = (asked.unwrap_or(wait), response.status().to_string());
                }
                Err(error) => failure = outbound::causes(&error.without_url()),
            }
            if attempt == ATTEMPTS || wait > LONGEST_WAIT {
                break;
            }
            tracing::warn!(seconds = wait.as_secs_f32(), "waiting to try again: {failure}");
            tokio::time::sleep(wait).await;
        }
        Err(failure)
    }

    async fn token(&mut self) -> Result<String, String> {
        if let Some((token, _)) = self.token.as_ref().filter(|(_, renew_at)| Instant::now() < *renew_at) {
            return Ok(token.clone());
        }
        let Connection { tenant, client_id, credential, login_url, graph_url } = &self.connection;
        let read = |path: &PathBuf| crate::ingest::encoding::read_secret(path);
        let scope = format!("{}/.default", graph_url.trim_end_matches('/'));
        let mut form =
            vec![("grant_type", "client_credentials".to_owned()), ("client_id", client_id.clone()), ("scope", scope)];
        match credential {
            Credential::Secret(secret) => form.push(("client_secret", secret.clone())),
            Credential::SecretFile(path) => form.push(("client_secret", read(path)?)),
            Credential::FederatedTokenFile(path) => {
                form.push((
                    "client_assertion_type",
                    "urn:ietf:params:oauth:client-assertion-type:jwt-bearer".to_owned(),
                ));
                form.push(("client_assertion", read(path)?));
            }
        }
        let url = format!("{}/{tenant}/oauth2/v2.0/token", login_url.trim_end_matches('/'));
        let (status, answer) = Self::send(|| self.http.post(&url).form(&form))
            .await
            .map_err(|cause| format!("cannot sign in: {cause}"))?;
        let refused =
            || format!("cannot sign in: {status}: {}", quote(answer["error_description"].as_str().unwrap_or_default()));
        let token = answer["access_token"].as_str().ok_or_else(refused)?.to_owned();
        let lifetime = Duration::from_secs(answer["expires_in"].as_u64().unwrap_or(0).min(86_400));
        self.token = Some((token.clone(), Instant::now() + lifetime / 2));
        Ok(token)
    }

    /// Gives each item of every page to `each`, and returns the delta link, if there is one.
    pub(super) async fn pages(
        &mut self,
        first: &str,
        label: &str,
        mut each: impl FnMut(Value),
    ) -> Result<Option<String>, SyncError> {
        let (mut link, mut count) = (first.to_owned(), 0);
        let mut visited = std::collections::HashSet::new();
        loop {
            // The token goes to Graph alone, whatever a page says.
            let url = self
                .base
                .join(&link)
                .ok()
                .filter(|url| url.origin() == self.base.origin() && visited.insert(url.clone()));
            let url = url.ok_or_else(|| format!("{label}: a paging link leads to another host, or in a circle"))?;
            let token = self.token().await?;
            let request =
                || self.http.get(url.clone()).bearer_auth(&token).header("Prefer", "include-unknown-enum-members");
            let (status, mut page) = Self::send(request).await.map_err(|cause| format!("{label}: {cause}"))?;
            if status == StatusCode::GONE || page["error"]["code"] == "syncStateNotFound" {
                return Err(SyncError::Expired);
            }
            let Some(Value::Array(items)) = page.get_mut("value").map(Value::take).filter(|_| status.is_success())
            else {
                self.token = None;
                let hint = if status == StatusCode::FORBIDDEN {
                    "; check the app's permissions and admin consent"
                } else {
                    ""
                };
                return Err(format!(
                    "{label}: Graph answered {status}: {}{hint}",
                    quote(page["error"]["message"].as_str().unwrap_or_default())
                )
                .into());
            };
            count += items.len();
            items.into_iter().for_each(&mut each);
            tracing::info!(count, "reading {label}");
            match page["@odata.nextLink"].as_str() {
                Some(next) => link = next.to_owned(),
                None => return Ok(page["@odata.deltaLink"].as_str().map(str::to_owned)),
            }
        }
    }

    pub(super) async fn list(&mut self, path: &str, label: &str) -> Result<Vec<Value>, String> {
        let mut items = Vec::new();
        self.pages(path, label, |item| items.push(item)).await.map_err(|error| error.to_string())?;
        Ok(items)
    }
}
