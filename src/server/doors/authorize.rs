//! `Authorize`, over gRPC and HTTP: a service's own door to the authorizer.

use std::borrow::Cow;

use tonic::Code;

use crate::api::{self, AuthorizeRequest, AuthorizeResponse};
use crate::model::{Country, Vocabulary, auth_context_number};
use crate::server::authorizer::{
    Denial, Headers, Original, Pass, Stated, TokenDoor, Verdict, Via, parse_address,
};
use crate::server::call::{Call, decision_id};
use crate::server::decide::NoDecision;

/// The one error is a caller that asks beyond `--callers`. Everything else is an answer.
pub(super) async fn authorize(
    door: &TokenDoor,
    call: Call,
    request: Result<&AuthorizeRequest, Denial>,
) -> Result<AuthorizeResponse, NoDecision> {
    Ok(response(verdict(door, call, request).await?))
}

pub(super) async fn verdict(
    door: &TokenDoor,
    call: Call,
    request: Result<&AuthorizeRequest, Denial>,
) -> Result<Verdict, NoDecision> {
    let Some(authorizer) = &door.authorizer else {
        return Ok(Verdict::denied(call.id, Denial::NotConfigured));
    };
    let mut original = request.and_then(original);
    if let Ok(Original { app: Some(id), .. }) = original
        && !call.may_ask_about(Some(&api::App {
            id: id.to_owned(),
            ..api::App::default()
        }))
    {
        original = Err(Denial::CallerNotAllowed);
    }
    let verdict = authorizer
        .load()
        .authorize(
            &door.decider,
            call,
            original.as_ref().map_err(Denial::clone),
        )
        .await;
    if matches!(verdict.outcome, Err(Denial::CallerNotAllowed)) {
        return Err(NoDecision::NotAllowed("ask about this app"));
    }
    Ok(verdict)
}

impl Headers for AuthorizeRequest {
    fn joined(&self, name: &str) -> Option<Cow<'_, str>> {
        let value = match name {
            "user-agent" => Cow::from(&self.user_agent),
            "x-http-method-override" => Cow::from(self.method_overrides.join(",")),
            _ => return None,
        };
        Some(value).filter(|value| !value.is_empty())
    }

    fn has_name(&self, _: fn(&str) -> bool) -> bool {
        false
    }
}

/// `None` for a field that is left out.
fn field<T>(
    text: &str,
    parse: impl Fn(&str) -> Option<T>,
    problem: &'static str,
) -> Result<Option<T>, Denial> {
    if text.is_empty() {
        return Ok(None);
    }
    parse(text).map(Some).ok_or(Denial::Unreadable(problem))
}

fn unless_empty(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

fn original(request: &AuthorizeRequest) -> Result<Original<'_>, Denial> {
    if request
        .auth_contexts
        .iter()
        .any(|context| auth_context_number(context).is_none())
    {
        return Err(Denial::Unreadable(
            "each of authContexts must be one of c1 to c99",
        ));
    }
    if request.app_id.contains("://") || request.app_id.contains(char::is_whitespace) {
        return Err(Denial::Unreadable(
            "appId must be the id that the policies name, and no URI or display name",
        ));
    }
    let stated = Stated {
        token: unless_empty(request.token.trim()),
        auth_contexts: &request.auth_contexts,
        country: field(
            &request.country,
            Country::parse,
            "country must be a two-letter code, or unknown",
        )?,
        client_app: field(
            &request.client_app,
            Vocabulary::parse,
            "clientApp must be browser, mobileAppsAndDesktopClients, exchangeActiveSync or other",
        )?,
        platform: field(
            &request.platform,
            Vocabulary::parse,
            "platform must be android, iOS, windows, windowsPhone, macOS, linux or unknown",
        )?,
    };
    Ok(Original {
        via: Via::Service,
        peer: field(
            &request.ip,
            parse_address,
            "ip must be one IPv4 or IPv6 address",
        )?,
        host: &request.host,
        target: &request.path,
        method: unless_empty(&request.method),
        headers: request,
        app: unless_empty(&request.app_id),
        additional_app: None,
        principal: "",
        certificate: "",
        claims: None,
        stated,
    })
}

pub(super) fn response(verdict: Verdict) -> AuthorizeResponse {
    let mut response = AuthorizeResponse {
        decision_id: decision_id(verdict.id, None),
        recheck_time: verdict
            .recheck_time
            .map(|seconds| pbjson_types::Timestamp { seconds, nanos: 0 }),
        ..AuthorizeResponse::default()
    };
    match verdict.outcome {
        Ok(pass) => {
            response.allowed = true;
            response.http_status = 200;
            match pass {
                Pass::Grant(session) => {
                    response.identity = Some(identity(verdict.request));
                    response.session = Some(session.map(|session| *session).unwrap_or_default());
                }
                Pass::Exempt(reason) => response.reason = reason.to_owned(),
            }
        }
        Err(denial) => {
            let (status, code) = match denial {
                Denial::Unavailable | Denial::NotConfigured => (503, Code::Unavailable),
                _ if denial.is_curable() => (401, Code::Unauthenticated),
                _ => (403, Code::PermissionDenied),
            };
            let (reason, message) = denial.reason();
            response.http_status = status;
            response.grpc_code = code.into();
            response.www_authenticate = denial.challenge().unwrap_or_default();
            response.reason = reason.to_owned();
            response.message = message.to_owned();
        }
    }
    response
}

fn identity(request: api::EvaluateRequest) -> api::Identity {
    api::Identity {
        user_id: request.user.map(|user| user.id).unwrap_or_default(),
        workload_id: request
            .workload
            .map(|workload| workload.id)
            .unwrap_or_default(),
        device_id: request
            .device
            .and_then(|device| device.device_id)
            .unwrap_or_default(),
        app_id: request.app.map(|app| app.id).unwrap_or_default(),
    }
}
