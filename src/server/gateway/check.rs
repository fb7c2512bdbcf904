//! One check by a proxy.

use super::{GatewayAnswer, browser};
use crate::server::authorizer::{Authorizer, Denial, Original, Pass, Verdict};
use crate::server::call::Call;
use crate::server::decide::Decider;

pub(super) async fn check(
    authorizer: &Authorizer,
    decider: &Decider,
    call: Call,
    original: Result<Original<'_>, Denial>,
) -> GatewayAnswer {
    let verdict = authorizer
        .authorize(decider, call, original.as_ref().map_err(Denial::clone))
        .await;
    answer(authorizer, &verdict, original.as_ref().ok())
}

pub(super) fn answer(
    authorizer: &Authorizer,
    verdict: &Verdict,
    original: Option<&Original<'_>>,
) -> GatewayAnswer {
    let Verdict {
        id,
        outcome,
        request,
        ..
    } = verdict;
    let denial = match outcome {
        Ok(pass) => {
            let allowed = match pass {
                Pass::Grant(session) => {
                    GatewayAnswer::allow(*id, "grant", request, session.as_deref())
                }
                Pass::Exempt(reason) => GatewayAnswer::allow(*id, reason, request, None),
            };
            return match original {
                Some(original) => browser::arrive(allowed, &authorizer.config, original),
                None => allowed,
            };
        }
        Err(denial) => denial,
    };
    let (reason, cause) = denial.reason();
    if authorizer.dry_run {
        tracing::warn!(%id, reason, "dry run: this request would be denied: {cause}");
        return GatewayAnswer {
            reason,
            ..GatewayAnswer::allow(*id, "dry-run", request, None)
        };
    }
    let answer = GatewayAnswer::deny(*id, denial);
    match original {
        // Envoy makes the body the message of the gRPC status.
        Some(original) if original.is_grpc() => GatewayAnswer {
            body: format!("{cause} (decision {id})"),
            ..answer
        },
        Some(original) => browser::adapt(answer, denial, verdict, &authorizer.config, original),
        None => answer,
    }
}
