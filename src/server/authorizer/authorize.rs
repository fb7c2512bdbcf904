//! The steps of one authorization: the route, the token, the client, and then the decision.

use std::path::Path;
use std::sync::Arc;

use uuid::Uuid;

use super::client::ClientFacts;
use super::config::Config;
use super::identity::Identity;
use super::routes::Route;
use super::token::Verifier;
use super::{Denial, Original, certificate, judgement, places};
use crate::api::{self, EvaluateRequest};
use crate::ingest::small_file::FileError;
use crate::model::Id;
use crate::server::call::{Call, HttpTarget};
use crate::server::clock;
use crate::server::decide::{Decider, NOT_READY};
use crate::server::grounds::DecisionInputs;
use crate::server::telemetry::Undecided;
use crate::state::reload::{Part, Reloaded, Reloads};

pub(crate) struct Authorizer {
    pub(in crate::server) config: Config,
    verifier: Verifier,
    client: ClientFacts,
    /// The proxies' doors let everything through.
    pub(in crate::server) dry_run: bool,
}

/// Replaced when its file changes.
pub(crate) type LiveAuthorizer = Reloaded<Authorizer>;

/// What each door that takes a token answers from. Without an authorizer, they deny everything.
#[derive(Clone)]
pub(in crate::server) struct TokenDoor {
    pub decider: Arc<Decider>,
    pub authorizer: Option<LiveAuthorizer>,
}

/// Why a request may pass.
pub(in crate::server) enum Pass {
    /// With the session controls, if there are any.
    Grant(Option<Box<api::Session>>),
    /// It needs no token.
    Exempt(&'static str),
}

pub(in crate::server) struct Verdict {
    pub id: Uuid,
    pub outcome: Result<Pass, Denial>,
    /// As much of the sign-in as was learned before the outcome was clear.
    pub request: EvaluateRequest,
    /// The next second at which the clock alone could change the outcome, if the door asked for it.
    pub recheck_time: Option<i64>,
    /// For a stream, what the decision read.
    pub grounds: Option<DecisionInputs>,
    /// For a page: the name of the account whose token was good.
    pub account: Option<Arc<str>>,
}

impl Verdict {
    /// For a stream: the terms on which it may go on, or the cause for which it may not.
    pub(in crate::server) fn stream_terms(&self) -> Result<Vec<u8>, &'static str> {
        match &self.outcome {
            Ok(Pass::Grant(None)) => Ok(Vec::new()),
            Ok(Pass::Grant(Some(session))) => Ok(prost::Message::encode_to_vec(session)),
            Ok(Pass::Exempt(reason)) => Ok(reason.as_bytes().to_vec()),
            Err(denial) => Err(denial.reason().0),
        }
    }

    /// Why no policy was read. It is `None` if the policies decided.
    fn undecided(&self) -> Option<Undecided> {
        match &self.outcome {
            Ok(Pass::Grant(_)) => None,
            Ok(Pass::Exempt(reason)) => Some(Undecided::exempt(reason)),
            Err(denial) if denial.decided_outcome().is_some() => None,
            Err(denial) => {
                let mut undecided = Undecided::refused(denial.reason());
                if *denial == Denial::Unavailable {
                    undecided.counted_as = NOT_READY;
                }
                Some(undecided)
            }
        }
    }

    /// It stays a denial unless something replaces its outcome.
    pub(in crate::server) fn denied(id: Uuid, denial: Denial) -> Self {
        Self {
            id,
            outcome: Err(denial),
            request: EvaluateRequest::default(),
            recheck_time: None,
            grounds: None,
            account: None,
        }
    }
}

impl Authorizer {
    pub(crate) fn start(
        path: &Path,
        dry_run: bool,
        reloads: &Arc<Reloads>,
    ) -> Result<LiveAuthorizer, tower::BoxError> {
        if dry_run {
            tracing::warn!(
                "DRY RUN: the gateway doors let EVERY request through, even without a token, and only log denials"
            );
        }
        let (runtime, file) = (tokio::runtime::Handle::current(), path.to_owned());
        let shared = Arc::clone(reloads);
        let read = move |previous: Option<&Self>| {
            Ok(runtime.block_on(Self::read(&file, dry_run, previous, &shared))?)
        };
        tokio::task::block_in_place(|| {
            reloads.keep("gateway configuration".to_owned(), Part::file(path), read)
        })
    }

    async fn read(
        path: &Path,
        dry_run: bool,
        previous: Option<&Self>,
        reloads: &Arc<Reloads>,
    ) -> Result<Self, FileError> {
        let config = Config::read(path)?;
        let client = ClientFacts::new(&config, previous.map(|previous| &previous.client), reloads)
            .map_err(|error| FileError::new(path, error))?;
        let verifier = Verifier::start(
            &config.issuers,
            previous.map(|previous| &previous.verifier),
            reloads,
        )
        .await;
        let gateway = Self {
            config,
            verifier: verifier.map_err(|error| FileError::new(path, error))?,
            client,
            dry_run,
        };
        if gateway.waits_for_keys() && previous.is_some_and(|previous| !previous.waits_for_keys()) {
            return Err(FileError::new(
                path,
                "a new issuer's signing keys cannot be fetched",
            ));
        }
        Ok(gateway)
    }

    /// Where Envoy alone verifies tokens, and in a dry run, requests pass without our keys.
    pub(in crate::server) fn waits_for_keys(&self) -> bool {
        let envoy_verifies =
            self.config.envoy_claims.is_some() && self.config.forward_auth.is_none();
        !envoy_verifies && !self.dry_run && self.verifier.lacks_keys()
    }

    /// Whatever goes wrong, the verdict is a denial and never an error. It is counted and logged.
    pub(in crate::server) async fn authorize(
        &self,
        decider: &Decider,
        mut call: Call,
        original: Result<&Original<'_>, Denial>,
    ) -> Verdict {
        let mut verdict = Verdict::denied(call.id, Denial::Unavailable);
        verdict.outcome = match original {
            Ok(original) => {
                if decider.log.is_some() {
                    call.target = Some(Box::new(HttpTarget::new(
                        original.host,
                        original.target,
                        original.method,
                    )));
                    call.continue_trace(original.header("traceparent").as_deref());
                }
                self.judge(decider, &call, original, &mut verdict).await
            }
            Err(denial) => Err(denial),
        };
        if let Some(undecided) = verdict.undecided() {
            decider.passed_by(&call, &verdict.request, undecided);
        }
        if let (Some(span), Err(denial)) = (&call.span, &verdict.outcome) {
            span.set("condgate.reason", denial.reason().0);
        }
        verdict
    }

    /// Fills in the verdict's request as far as it gets.
    async fn judge(
        &self,
        decider: &Decider,
        call: &Call,
        original: &Original<'_>,
        verdict: &mut Verdict,
    ) -> Result<Pass, Denial> {
        let config = &self.config;
        if original.imitates_our_headers() {
            return Err(Denial::Unreadable("a header imitates one of the gateway's"));
        }
        if config.allow_preflight && original.is_preflight() {
            return Ok(Pass::Exempt("preflight"));
        }
        let places = places::of(config, original);
        if places
            .iter()
            .all(|place| Route::is_public(config, original, *place))
        {
            return Ok(Pass::Exempt("public"));
        }

        let identity = self.identify(original).await?;
        let outlives_token = call.is_for_open_stream && config.streams_outlive_tokens;
        identity.check_time(clock::second(), outlives_token)?;
        verdict.account = Some(Arc::clone(&identity.account));
        let request = &mut verdict.request;
        request.clone_from(&identity.request);
        let routes = Route::at_each(config, original, &places, &identity.audiences)?;
        request.app = Some(Route::app_of(
            &routes,
            config,
            original,
            &identity.audiences,
        )?);
        if !call.may_ask_about(request.app.as_ref()) {
            return Err(Denial::CallerNotAllowed);
        }
        let mut sign_in = self.client.sign_in(config, original);
        Route::describe_client(&routes, &identity, &mut sign_in)?;
        original.stated.apply(&mut sign_in);
        request.sign_in = Some(sign_in);
        request.device = self.device(original, &identity)?;
        for route in &routes {
            route.admit(&identity)?;
        }

        let served = decider.live.served();
        let snapshot = decider
            .snapshot(&served, call)
            .map_err(|_| Denial::Unavailable)?;
        verdict.grounds = snapshot.grounds(request);
        let can_redirect = config.sign_in.is_some() && original.is_navigation();
        let (outcome, recheck_time) =
            judgement::judge(&snapshot, config, &identity, request, can_redirect);
        verdict.recheck_time = recheck_time;
        outcome.map(Pass::Grant)
    }

    async fn identify(&self, original: &Original<'_>) -> Result<Arc<Identity>, Denial> {
        if let Some(claims) = &original.claims {
            return self.verifier.accept(claims);
        }
        let token = original.token().ok_or(Denial::NoToken)?;
        match self.verifier.known(&token) {
            Some(identity) => Ok(identity),
            None => Box::pin(self.verifier.verify(&token)).await,
        }
    }

    fn device(
        &self,
        original: &Original<'_>,
        identity: &Identity,
    ) -> Result<Option<api::Device>, Denial> {
        let device_id = match (
            &identity.device_id,
            certificate::device(&self.config, original)?,
        ) {
            (Some(claimed), Some(proved)) if !Id::new(claimed).matches(&proved) => {
                return Err(Denial::InvalidToken("the token is for another device"));
            }
            (claimed, proved) => proved.or_else(|| claimed.clone()),
        };
        Ok(device_id.map(|id| api::Device {
            device_id: Some(id),
            ..api::Device::default()
        }))
    }
}
