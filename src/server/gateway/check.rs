//! The steps of one check: the token, the app, the client, and then the decision.

use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use super::client::{self, ClientFacts};
use super::config::Config;
use super::identity::Identity;
use super::token::Verifier;
use super::{Answer, Denial, Original, answer, apps};
use crate::api::{self, EvaluateRequest};
use crate::model::Id;
use crate::server::call::Call;
use crate::server::decide::{Decider, NoDecision};

pub(crate) struct Gateway {
    pub(super) config: Config,
    pub(super) verifier: Verifier,
    client: ClientFacts,
    dry_run: bool,
}

/// What the Envoy and forward-auth doors answer from. Without a gateway, they deny everything.
#[derive(Clone)]
pub(in crate::server) struct GatewayDoor {
    pub decider: Arc<Decider>,
    pub gateway: Option<Arc<Gateway>>,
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
    pub(super) async fn check(&self, decider: &Decider, call: &Call, original: Result<Original<'_>, Denial>) -> Answer {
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
                NoDecision::Invalid(_) => Denial::Unreadable("the token holds a value that is out of range"),
                NoDecision::NotReady(_) => Denial::Unavailable,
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
