//! The steps of one check: the route, the token, the client, and then the decision.

use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use super::client::ClientFacts;
use super::config::Config;
use super::identity::Identity;
use super::routes::Route;
use super::token::Verifier;
use super::{Denial, GatewayAnswer, Original, answer, browser, certificate};
use crate::api::{self, EvaluateRequest};
use crate::ingest::encoding::FileError;
use crate::model::{Id, UserKind, UserRecord, Vocabulary};
use crate::server::call::{Call, HttpTarget};
use crate::server::decide::{Decider, NoDecision, Snapshot};
use crate::state::reload::{Kept, Part, Reloads};

pub(crate) struct Gateway {
    pub(in crate::server) config: Config,
    verifier: Verifier,
    client: ClientFacts,
    dry_run: bool,
}

/// Replaced when its file changes.
pub(crate) type LiveGateway = Kept<Gateway>;

/// What the Envoy and forward-auth doors answer from. Without a gateway, they deny everything.
#[derive(Clone)]
pub(in crate::server) struct GatewayDoor {
    pub decider: Arc<Decider>,
    pub gateway: Option<LiveGateway>,
}

/// Why a request may pass.
enum Pass {
    /// With the session controls as JSON.
    Grant(Option<String>),
    /// It needs no token.
    Exempt(&'static str),
}

impl Gateway {
    pub(crate) fn start(
        path: &Path,
        dry_run: bool,
        reloads: &Arc<Reloads>,
    ) -> Result<LiveGateway, tower::BoxError> {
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

    /// Whatever goes wrong, the answer is a denial and never an error.
    pub(super) async fn check(
        &self,
        decider: &Decider,
        mut call: Call,
        original: Result<Original<'_>, Denial>,
    ) -> GatewayAnswer {
        let mut request = EvaluateRequest::default();
        let judged = match &original {
            Ok(original) => {
                if decider.log.is_some() {
                    call.target = Some(Box::new(HttpTarget::new(
                        original.host,
                        original.target,
                        original.method,
                    )));
                    call.continue_trace(original.header("traceparent").as_deref());
                }
                self.judge(decider, &call, original, &mut request).await
            }
            Err(denial) => Err(denial.clone()),
        };
        match &judged {
            Ok(Pass::Exempt(reason)) => decider.passed_by(&call, &request, "exempt", reason),
            Err(denial) if denial.outcome() == "refused" => {
                decider.passed_by(&call, &request, "refused", denial.reason().0)
            }
            _ => {}
        }
        match (judged, original) {
            (Ok(Pass::Grant(session)), _) => {
                GatewayAnswer::allow(call.id, "grant", &request, session)
            }
            (Ok(Pass::Exempt(reason)), _) => GatewayAnswer::allow(call.id, reason, &request, None),
            (Err(denial), _) if self.dry_run => {
                let (reason, cause) = denial.reason();
                tracing::warn!(id = %call.id, reason, "dry run: this request would be denied: {cause}");
                GatewayAnswer {
                    reason,
                    ..GatewayAnswer::allow(call.id, "dry-run", &request, None)
                }
            }
            (Err(denial), Ok(original)) => browser::adapt(
                GatewayAnswer::deny(call.id, &denial),
                &denial,
                &self.config,
                &original,
            ),
            (Err(denial), Err(_)) => GatewayAnswer::deny(call.id, &denial),
        }
    }

    /// Fills in `request` as far as it gets.
    async fn judge(
        &self,
        decider: &Decider,
        call: &Call,
        original: &Original<'_>,
        request: &mut EvaluateRequest,
    ) -> Result<Pass, Denial> {
        let config = &self.config;
        if original.imitates_our_headers() {
            return Err(Denial::Unreadable("a header imitates one of the gateway's"));
        }
        if config.allow_preflight && original.is_preflight() {
            return Ok(Pass::Exempt("preflight"));
        }
        if Route::is_public(config, original) {
            return Ok(Pass::Exempt("public"));
        }
        let identity = self.identify(original).await?;
        request.clone_from(&identity.request);
        let route = Route::find(config, original, &identity.audiences)?;
        request.app = Some(route.app(config, original, &identity.audiences)?);
        request.sign_in = Some(self.client.sign_in(config, original));
        request.device = self.device(original, &identity)?;
        route.admit(&identity)?;
        let served = decider.live.served();
        let snapshot = decider
            .snapshot(&served, call)
            .map_err(|_: NoDecision| Denial::Unavailable)?;
        decide(&snapshot, &identity, request).map(Pass::Grant)
    }

    async fn identify(&self, original: &Original<'_>) -> Result<Arc<Identity>, Denial> {
        let identity = if let Some(claims) = &original.claims {
            self.verifier.accept(claims)?
        } else {
            let authorization = original.header("authorization").ok_or(Denial::NoToken)?;
            let (_, token) = authorization
                .split_once(' ')
                .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
                .ok_or(Denial::NoToken)?;
            match self.verifier.known(token.trim()) {
                Some(identity) => identity,
                None => Box::pin(self.verifier.verify(token.trim())).await?,
            }
        };
        identity
            .check_time(api::timestamp(SystemTime::now()).seconds)
            .map(|()| identity)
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

fn decide(
    snapshot: &Snapshot<'_>,
    identity: &Identity,
    request: &mut EvaluateRequest,
) -> Result<Option<String>, Denial> {
    let record = request
        .user
        .as_ref()
        .and_then(|user| snapshot.user(&user.id));
    if let Some(valid_from) = record.as_ref().and_then(|user| user.sessions_valid_from)
        && identity
            .issued_at
            .is_none_or(|issued_at| issued_at < valid_from)
    {
        return Err(Denial::InvalidToken(
            "the user's sessions were revoked after the token was issued",
        ));
    }
    if !identity.other_readings.is_empty() {
        *request = strictest_reading(snapshot, identity, request, record.as_deref());
    }
    let contexts = request
        .app
        .as_ref()
        .map_or(&[][..], |app| &app.auth_contexts);
    let judged = snapshot.decide(request, |decision, sign_in| {
        answer::judge(decision, sign_in, identity, contexts)
    });
    judged.unwrap_or(Err(Denial::Unreadable(
        "the token holds a value that is out of range",
    )))
}

/// Where the token leaves the kind of guest open, the directory may settle it.
fn strictest_reading(
    snapshot: &Snapshot<'_>,
    identity: &Identity,
    request: &EvaluateRequest,
    record: Option<&UserRecord>,
) -> EvaluateRequest {
    let readings = identity.other_readings.iter().chain([&identity.request]);
    let mut readings = Vec::from_iter(readings.map(|reading| EvaluateRequest {
        user: reading.user.clone(),
        satisfied: reading.satisfied.clone(),
        ..request.clone()
    }));
    if let Some(UserKind::Guest(kind)) = record.and_then(|user| user.kind) {
        let is_of_kind = |reading: &EvaluateRequest| {
            reading
                .user
                .as_ref()
                .is_some_and(|user| user.guest_type == kind.name())
        };
        if readings.iter().any(is_of_kind) {
            readings.retain(is_of_kind);
        }
    }
    readings
        .into_iter()
        .max_by_key(|reading| snapshot.outcome(reading))
        .unwrap_or_default()
}
