//! Turns a gateway's HTTP request into a sign-in, the same way for every gateway.

mod answer;
mod apps;
mod client;
mod config;
pub(super) mod envoy;
pub(super) mod forward_auth;
mod gaps;
mod identity;
mod keys;
mod token;

use std::borrow::Cow;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use answer::{Answer, Denial};
use client::ClientFacts;
use config::Config;
use identity::Identity;
use token::Verifier;

use super::decide::{Call, Decider, Undecided};
use crate::api::{self, EvaluateRequest};
use crate::model::Id;

pub(crate) struct Gateway {
    config: Config,
    verifier: Verifier,
    client: ClientFacts,
    dry_run: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Via {
    Envoy,
    ForwardAuth,
}

/// The request that a gateway asks about.
struct Original<'a> {
    via: Via,
    /// Envoy's own peer; or, for forward auth, the gateway itself.
    peer: Option<IpAddr>,
    host: &'a str,
    /// The path with its query, undecoded.
    target: &'a str,
    headers: &'a (dyn Headers + Sync),
    /// The next three come from Envoy's own configuration and checks, never from the client.
    app: Option<&'a str>,
    principal: &'a str,
    claims: Option<serde_json::Value>,
}

trait Headers {
    /// The value of a lower-case name, with repeats joined by commas.
    fn joined(&self, name: &str) -> Option<Cow<'_, str>>;
}

fn join_values<'a>(values: impl Iterator<Item = &'a [u8]>) -> Option<Cow<'a, str>> {
    values.map(String::from_utf8_lossy).reduce(|first, next| format!("{first},{next}").into())
}

impl<'a> Original<'a> {
    fn header(&self, name: &str) -> Option<Cow<'a, str>> {
        self.headers.joined(name)
    }
}

impl Gateway {
    pub(crate) async fn start(path: &Path, dry_run: bool) -> Result<Self, String> {
        let in_file = |cause: String| format!("{}: {cause}", path.display());
        let mut config = Config::read(path).map_err(in_file)?;
        let client = ClientFacts::new(&config).map_err(in_file)?;
        let verifier = Verifier::start(std::mem::take(&mut config.issuers)).await.map_err(in_file)?;
        if dry_run {
            tracing::warn!(
                "DRY RUN: the gateway doors let EVERY request through, even without a token, and only log denials"
            );
        }
        Ok(Self { config, verifier, client, dry_run })
    }

    /// Whatever goes wrong, the answer is a denial and never an error.
    async fn check(&self, decider: &Decider, call: &Call, original: Result<Original<'_>, Denial>) -> Answer {
        let mut request = EvaluateRequest::default();
        let judged = match original {
            Ok(original) => self.judge(decider, call, &original, &mut request).await,
            Err(denial) => Err(denial),
        };
        match judged {
            Ok(session) => Answer::allow(call.id, "grant", &request, session),
            Err(denial) if self.dry_run => {
                let (reason, cause) = denial.reason();
                tracing::warn!(id = %call.id, reason, "dry run: this request would be denied: {cause}");
                Answer::allow(call.id, "dry-run", &request, None)
            }
            Err(denial) => Answer::deny(call.id, &denial),
        }
    }

    async fn judge(
        &self,
        decider: &Decider,
        call: &Call,
        original: &Original<'_>,
        request: &mut EvaluateRequest,
    ) -> Result<Option<String>, Denial> {
        let described = self
            .identify(original)
            .await
            .and_then(|identity| self.describe(original, &identity, request).map(|()| identity));
        let identity = described.inspect_err(|denial| decider.turned_away(call, denial.reason().0))?;
        let judged = decider.with_snapshot(call, |snapshot| {
            Ok(snapshot.decide(request, |decision, sign_in| answer::judge(decision, sign_in, &identity))?)
        });
        judged.unwrap_or_else(|undecided| {
            Err(match undecided {
                Undecided::Invalid(_) => Denial::Unreadable("the token holds a value that is out of range"),
                Undecided::NotReady(_) => Denial::Unavailable,
            })
        })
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
            self.verifier.verify(token.trim()).await?
        };
        identity.check_time(api::timestamp(SystemTime::now()).seconds).map(|()| identity)
    }

    fn describe(
        &self,
        original: &Original<'_>,
        identity: &Identity,
        request: &mut EvaluateRequest,
    ) -> Result<(), Denial> {
        request.clone_from(&identity.request);
        request.app =
            Some(apps::find(&self.config, original.app, original.host, original.target, &identity.audiences)?);
        request.sign_in = Some(self.client.sign_in(&self.config, original));
        let device_id = match (&identity.device_id, client::certificate_device(&self.config, original)) {
            (Some(claimed), Some(proved)) if !Id::new(claimed).matches(&proved) => {
                return Err(Denial::InvalidToken("the token is for another device"));
            }
            (claimed, proved) => proved.or_else(|| claimed.clone()),
        };
        request.device = device_id.map(|id| api::Device { device_id: Some(id), ..api::Device::default() });
        Ok(())
    }
}
