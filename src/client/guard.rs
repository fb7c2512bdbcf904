//! One service's connection to Condgate.

use std::time::Duration;

use tonic::Code;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Channel, Endpoint};

use super::DecisionServiceClient;
use crate::api::{AuthorizeRequest, AuthorizeResponse};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// A tower layer that lets a request through only if Condgate allows it.
///
/// The handler finds the [`Identity`](crate::api::Identity) and the whole [`AuthorizeResponse`] among
/// the request's extensions. A clone shares the connection.
#[derive(Clone)]
pub struct Guard {
    client: DecisionServiceClient<Channel>,
    key: Option<AsciiMetadataValue>,
    timeout: Duration,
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
        Self::over(endpoint.connect_lazy(), app_id)
    }

    /// As [`new`](Self::new), over a channel of your own, such as one with TLS.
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
    pub async fn authorize(&self, mut question: AuthorizeRequest) -> AuthorizeResponse {
        if question.app_id.is_empty() {
            question.app_id.clone_from(&self.defaults.app_id);
        }
        question
            .auth_contexts
            .extend_from_slice(&self.defaults.auth_contexts);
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
                // tonic reports a broken connection under any of these codes.
                Err(error)
                    if matches!(
                        error.code(),
                        Code::Unavailable | Code::Unknown | Code::Cancelled
                    ) => {}
                Err(error) => return Err(error),
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    fn with_credentials<T>(&self, message: T) -> tonic::Request<T> {
        let mut request = tonic::Request::new(message);
        if let Some(key) = &self.key {
            request.metadata_mut().insert("x-condgate-key", key.clone());
        }
        request
    }
}

fn is_whole_denial(answer: &AuthorizeResponse) -> bool {
    (400..600).contains(&answer.http_status) && (1..=16).contains(&answer.grpc_code)
}

fn unavailable() -> AuthorizeResponse {
    AuthorizeResponse {
        http_status: 503,
        grpc_code: Code::Unavailable.into(),
        reason: "unavailable".to_owned(),
        message: "no decision can be made right now".to_owned(),
        ..AuthorizeResponse::default()
    }
}
