//! Calls Microsoft Graph as an application, within Microsoft's limits.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::time::Duration;

use backon::{ExponentialBuilder, Retryable};
use reqwest::{Client, RequestBuilder, Url};
use serde_json::Value;
use tokio::time::{Instant, sleep_until};

use super::credential::Credential;
use super::error::GraphError;
use crate::outbound::{self, OutboundError};

const RETRIES: usize = 6;
const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(600);
const MAX_PAGE_BYTES: usize = 128 << 20;
/// A tenant has one request a second for all that lies under these paths.
const PACED: [&str; 2] = ["/identity/conditionalaccess/", "/identityprotection/"];
const PACE: Duration = Duration::from_secs(1);

pub(crate) struct Connection {
    pub tenant: String,
    pub client_id: String,
    pub credential: Credential,
    pub login_url: String,
    pub graph_url: String,
}

/// It is told what is being read, and how many have come so far.
type OnProgress = Box<dyn FnMut(&str, usize)>;

pub(crate) struct Graph {
    http: Client,
    connection: Connection,
    base: Url,
    /// With the time to renew it.
    token: RefCell<Option<(String, Instant)>>,
    next_paced: Cell<Instant>,
    progress: RefCell<OnProgress>,
}

impl Graph {
    pub(crate) fn new(connection: Connection, progress: OnProgress) -> Result<Self, GraphError> {
        outbound::secure_url(&connection.login_url)?;
        Ok(Self {
            http: outbound::client(Duration::from_secs(120))?,
            base: outbound::secure_url(&connection.graph_url)?,
            connection,
            token: RefCell::default(),
            next_paced: Cell::new(Instant::now()),
            progress: RefCell::new(progress),
        })
    }

    async fn send_once(request: RequestBuilder) -> Result<Value, GraphError> {
        let response = request
            .send()
            .await
            .map_err(|error| OutboundError::from(error.without_url()))?;
        let status = response.status();
        if matches!(status.as_u16(), 429 | 500 | 502..=504) {
            let asked = response
                .headers()
                .get("retry-after")
                .and_then(|value| value.to_str().ok()?.parse().ok());
            return Err(GraphError::Busy {
                status,
                retry_after: asked.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
            });
        }
        let answer: Value =
            serde_json::from_slice(&outbound::body(response, MAX_PAGE_BYTES).await?)
                .unwrap_or_default();
        if status.is_success() && (answer["value"].is_array() || answer["access_token"].is_string())
        {
            return Ok(answer);
        }
        let message = answer["error"]["message"]
            .as_str()
            .or(answer["error_description"].as_str());
        let code = answer["error"]["code"]
            .as_str()
            .unwrap_or_default()
            .to_owned();
        Err(GraphError::Refused {
            status,
            code,
            message: message.unwrap_or("not what Graph sends").to_owned(),
        })
    }

    /// Tries until the answer is not a passing fault, waiting as long as Graph asks.
    async fn with_retries<F: Future<Output = Result<Value, GraphError>>>(
        attempt: impl FnMut() -> F,
    ) -> Result<Value, GraphError> {
        let wait = |error: &GraphError, usual: Option<Duration>| match error {
            GraphError::Busy { retry_after, .. } => usual
                .map(|usual| retry_after.unwrap_or(usual))
                .filter(|wait| *wait <= LONGEST_WAIT),
            GraphError::Outbound(OutboundError::Transport(_)) => usual,
            _ => None,
        };
        attempt
            .retry(
                ExponentialBuilder::new()
                    .with_min_delay(FIRST_WAIT)
                    .with_max_times(RETRIES),
            )
            .adjust(wait)
            .notify(|error, wait| {
                tracing::warn!(
                    seconds = wait.as_secs_f32(),
                    "waiting to try again: {error}"
                )
            })
            .await
    }

    async fn token(&self) -> Result<String, GraphError> {
        if let Some((token, _)) = self
            .token
            .borrow()
            .as_ref()
            .filter(|(_, renew_at)| Instant::now() < *renew_at)
        {
            return Ok(token.clone());
        }
        let Connection {
            tenant,
            client_id,
            credential,
            login_url,
            graph_url,
        } = &self.connection;
        let endpoint = format!(
            "{}/{tenant}/oauth2/v2.0/token",
            login_url.trim_end_matches('/')
        );
        let attempt = async || {
            let mut form = credential.form(client_id, &endpoint)?;
            let scope = format!("{}/.default", graph_url.trim_end_matches('/'));
            form.extend([
                ("grant_type", "client_credentials".to_owned()),
                ("client_id", client_id.clone()),
                ("scope", scope),
            ]);
            Self::send_once(self.http.post(&endpoint).form(&form)).await
        };
        let answer = Self::with_retries(attempt)
            .await
            .map_err(|error| GraphError::SignIn(error.into()))?;
        let token = answer["access_token"]
            .as_str()
            .unwrap_or_default()
            .to_owned();
        let lifetime = Duration::from_secs(answer["expires_in"].as_u64().unwrap_or(0).min(86_400));
        self.token
            .replace(Some((token.clone(), Instant::now() + lifetime / 2)));
        Ok(token)
    }

    /// One page. With a body, the request is a POST.
    async fn call(&self, url: &Url, body: Option<&Value>) -> Result<Value, GraphError> {
        let is_paced = PACED
            .iter()
            .any(|part| url.path().to_ascii_lowercase().contains(part));
        let attempt = async || {
            let request = body.map_or_else(
                || self.http.get(url.clone()),
                |body| self.http.post(url.clone()).json(body),
            );
            let request = request
                .bearer_auth(self.token().await?)
                .header("Prefer", "include-unknown-enum-members");
            if is_paced {
                sleep_until(self.next_paced.get()).await;
            }
            let answer = Self::send_once(request).await;
            if is_paced {
                self.next_paced.set(Instant::now() + PACE);
            }
            answer
        };
        // A token from before a permission was granted must not be used again.
        Self::with_retries(attempt).await.inspect_err(|error| {
            drop(
                self.token
                    .borrow_mut()
                    .take_if(|_| error.has_status(&[401, 403])),
            )
        })
    }

    /// Gives each item of every page to `each`, and returns the delta link, if there is one.
    pub(super) async fn pages(
        &self,
        what: &'static str,
        first: &str,
        body: Option<&Value>,
        mut each: impl FnMut(Value),
    ) -> Result<Option<String>, GraphError> {
        let reading = |source: GraphError| GraphError::Reading {
            what,
            source: source.into(),
        };
        let (mut link, mut count, mut visited) = (first.to_owned(), 0, HashSet::new());
        loop {
            // The token goes to Graph alone, whatever a page says.
            let url =
                self.base.join(&link).ok().filter(|url| {
                    url.origin() == self.base.origin() && visited.insert(url.clone())
                });
            let url = url.ok_or_else(|| reading(GraphError::StrayLink))?;
            let is_first_page = visited.len() == 1;
            let body = if is_first_page { body } else { None };
            let mut page = self.call(&url, body).await.map_err(reading)?;
            if let Value::Array(items) = page["value"].take() {
                count += items.len();
                for item in items {
                    each(item);
                }
            }
            (self.progress.borrow_mut())(what, count);
            match page["@odata.nextLink"].as_str() {
                Some(next) => link = next.to_owned(),
                None => return Ok(page["@odata.deltaLink"].as_str().map(str::to_owned)),
            }
        }
    }

    /// Gives each change of a delta query to `each`, and returns the link to the next ones.
    pub(super) async fn changes(
        &self,
        what: &'static str,
        first: &str,
        each: impl FnMut(Value),
    ) -> Result<String, GraphError> {
        let link = self.pages(what, first, None, each).await?;
        link.ok_or_else(|| GraphError::Reading {
            what,
            source: GraphError::Unfinished.into(),
        })
    }

    pub(super) async fn list(
        &self,
        what: &'static str,
        path: &str,
    ) -> Result<Vec<Value>, GraphError> {
        let mut items = Vec::new();
        self.pages(what, path, None, |item| items.push(item))
            .await?;
        Ok(items)
    }
}
