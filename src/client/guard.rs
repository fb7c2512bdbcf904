//! One service's connection to Condgate.

use std::time::{Duration, Instant};

use tonic::Code;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Channel, Endpoint};

use super::DecisionServiceClient;
use crate::api::watch_request::Question;
use crate::api::watch_response::Answer;
use crate::api::{AuthorizeRequest, AuthorizeResponse, WatchRequest};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(3);
const DEFAULT_GRACE: Duration = Duration::from_secs(5);
/// Pings find a server that has frozen or vanished.
const PING_INTERVAL: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// A tower layer that lets a request through only if Condgate allows it, and ends a stream or a
/// WebSocket when it no longer does.
///
/// The handler finds the [`Identity`](crate::api::Identity) and the whole [`AuthorizeResponse`] among
/// the request's extensions. A clone shares the connection.
#[derive(Clone)]
pub struct Guard {
    client: DecisionServiceClient<Channel>,
    key: Option<AsciiMetadataValue>,
    timeout: Duration,
    grace: Duration,
    /// What every question to Condgate starts from.
    pub(super) defaults: AuthorizeRequest,
    pub(super) trusted_hops: usize,
}

/// Why a [`Guard`] cannot be made.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(String);

impl Guard {
    /// `address` is such as `http://127.0.0.1:50051` or `unix:///run/condgate.sock`, and `app_id` is
    /// the app that the policies name. It connects on first use, and needs a tokio runtime.
    pub fn new(address: &str, app_id: &str) -> Result<Self, SetupError> {
        let has_scheme = address.contains("://") || address.starts_with("unix:");
        let url = if has_scheme {
            address.to_owned()
        } else {
            format!("http://{address}")
        };
        let endpoint = Endpoint::from_shared(url).map_err(|_| {
            SetupError(format!(
                "{address:?} is not Condgate's address; write it as http://127.0.0.1:50051"
            ))
        })?;
        let endpoint = endpoint
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_INTERVAL);
        Self::over(endpoint.connect_lazy(), app_id)
    }

    /// As [`new`](Self::new), over a channel of your own, such as one with TLS. Give it HTTP/2 pings, or a
    /// server that freezes goes unnoticed.
    pub fn over(channel: Channel, app_id: &str) -> Result<Self, SetupError> {
        if app_id.is_empty() {
            return Err(SetupError(
                "the app id is empty; give the one that the policies name".to_owned(),
            ));
        }
        Ok(Self {
            client: DecisionServiceClient::new(channel),
            key: None,
            timeout: DEFAULT_TIMEOUT,
            grace: DEFAULT_GRACE,
            defaults: AuthorizeRequest {
                app_id: app_id.to_owned(),
                ..AuthorizeRequest::default()
            },
            trusted_hops: 0,
        })
    }

    /// Sends this key, for a server with `--callers`.
    pub fn with_key(mut self, key: &str) -> Result<Self, SetupError> {
        let mut key = AsciiMetadataValue::try_from(key.trim()).map_err(|_| {
            SetupError("the key has a character that no header can hold".to_owned())
        })?;
        key.set_sensitive(true);
        self.key = Some(key);
        Ok(self)
    }

    /// How long a request waits for an answer, retries included. The default is three seconds.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// How long an open stream may go unwatched, as while Condgate restarts, before it is ended. The
    /// default is five seconds.
    #[must_use]
    pub fn with_grace(mut self, grace: Duration) -> Self {
        self.grace = grace;
        self
    }

    /// Requests this authentication context, such as `c1`, for everything behind this guard.
    #[must_use]
    pub fn with_auth_context(mut self, context: &str) -> Self {
        self.defaults.auth_contexts.push(context.to_owned());
        self
    }

    /// Says how many proxies in front of this service add to `X-Forwarded-For`. By default, that header is ignored.
    #[must_use]
    pub fn with_trusted_hops(mut self, hops: usize) -> Self {
        self.trusted_hops = hops;
        self
    }

    /// Asks Condgate. Any error becomes a denial with the status 503.
    pub async fn authorize(&self, question: AuthorizeRequest) -> AuthorizeResponse {
        let question = self.completed(question);
        let answered = tokio::time::timeout(self.timeout, self.ask_until_answered(&question)).await;
        match answered
            .unwrap_or_else(|_| Err(tonic::Status::deadline_exceeded("no answer in time")))
        {
            Ok(answer) if answer.allowed || is_whole_denial(&answer) => answer,
            Ok(_) => unavailable(),
            Err(error) => {
                tracing::warn!("Condgate gave no answer: {error}");
                unavailable()
            }
        }
    }

    /// A question changes nothing, so it is safe to ask again while the server restarts.
    async fn ask_until_answered(
        &self,
        question: &AuthorizeRequest,
    ) -> Result<AuthorizeResponse, tonic::Status> {
        loop {
            match self
                .client
                .clone()
                .authorize(self.with_credentials(question.clone()))
                .await
            {
                Ok(answer) if answer.get_ref().reason == "unavailable" => {}
                Ok(answer) => return Ok(answer.into_inner()),

                Err(error) if may_be_restart(&error) => {}
                Err(error) => return Err(error),
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    /// Waits for as long as Condgate allows a stream that it has let in, and then gives the denial. The
    /// layer does this itself.
    pub async fn until_denied(&self, question: AuthorizeRequest) -> AuthorizeResponse {
        let question = WatchRequest {
            question: Some(Question::Authorize(self.completed(question))),
            resumes: true,
        };
        let mut unwatched_since = Instant::now();
        while unwatched_since.elapsed() < self.grace {
            match self.watch(&question, &mut unwatched_since).await {
                Ok(denial) if denial.reason == "unavailable" => {}
                Ok(denial) if is_whole_denial(&denial) => return denial,
                Err(error) if may_be_restart(&error) => {}
                outcome => {
                    tracing::warn!("Condgate does not watch a stream: {outcome:?}");
                    return unavailable();
                }
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
        tracing::warn!("Condgate could not be reached in time, so a stream is ended");
        unavailable()
    }

    /// One watch, to its end. If it ever allowed the stream, `unwatched_since` becomes that end.
    async fn watch(
        &self,
        question: &WatchRequest,
        unwatched_since: &mut Instant,
    ) -> Result<AuthorizeResponse, tonic::Status> {
        let begin = async {
            let mut answers = self
                .client
                .clone()
                .watch(self.with_credentials(question.clone()))
                .await?
                .into_inner();
            let first = answers.message().await?;
            Ok::<_, tonic::Status>((first, answers))
        };
        let begun = tokio::time::timeout(
            self.grace.saturating_sub(unwatched_since.elapsed()),
            Box::pin(begin),
        )
        .await;
        let (mut latest, mut answers) =
            begun.map_err(|_| tonic::Status::unavailable("no answer in time"))??;
        while latest.as_ref().is_some_and(|answer| answer.allowed) {
            let next = answers.message().await;
            *unwatched_since = Instant::now();
            latest = next?;
        }
        match latest.and_then(|answer| answer.answer) {
            Some(Answer::Authorize(denial)) => Ok(denial),
            _ => Err(tonic::Status::unavailable(
                "the watch ended without a denial",
            )),
        }
    }

    fn completed(&self, mut question: AuthorizeRequest) -> AuthorizeRequest {
        if question.app_id.is_empty() {
            question.app_id.clone_from(&self.defaults.app_id);
        }
        question
            .auth_contexts
            .extend_from_slice(&self.defaults.auth_contexts);
        question
    }

    fn with_credentials<T>(&self, message: T) -> tonic::Request<T> {
        let mut request = tonic::Request::new(message);
        if let Some(key) = &self.key {
            request.metadata_mut().insert("x-condgate-key", key.clone());
        }
        request
    }
}

/// tonic reports a broken connection under any of these codes.
fn may_be_restart(error: &tonic::Status) -> bool {
    matches!(
        error.code(),
        Code::Unavailable | Code::Unknown | Code::Cancelled | Code::Internal
    )
}

fn is_whole_denial(answer: &AuthorizeResponse) -> bool {
    (400..600).contains(&answer.http_status) && (1..=16).contains(&answer.grpc_code)
}

pub(super) fn unavailable() -> AuthorizeResponse {
    AuthorizeResponse {
        http_status: 503,
        grpc_code: Code::Unavailable.into(),
        reason: "unavailable".to_owned(),
        message: "no decision can be made right now".to_owned(),
        ..AuthorizeResponse::default()
    }
}
