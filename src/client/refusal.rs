//! A denial as the service's own client gets it.

use http::header::{CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{HeaderValue, Response, StatusCode};
use http_body_util::Full;
use serde_json::json;
use tonic::body::Body;

use crate::api::AuthorizeResponse;

pub(super) fn status(denial: &AuthorizeResponse) -> tonic::Status {
    tonic::Status::new(denial.grpc_code.into(), &denial.message)
}

pub(super) fn response(denial: &AuthorizeResponse, is_grpc: bool) -> Response<Body> {
    let mut response = if is_grpc {
        status(denial).into_http()
    } else {
        as_json(denial)
    };
    for (name, value) in [
        (WWW_AUTHENTICATE.as_str(), &denial.www_authenticate),
        ("x-condgate-decision-id", &denial.decision_id),
    ] {
        if !value.is_empty()
            && let (Ok(name), Ok(value)) = (
                http::HeaderName::try_from(name),
                HeaderValue::from_str(value),
            )
        {
            response.headers_mut().insert(name, value);
        }
    }
    response
}

fn as_json(denial: &AuthorizeResponse) -> Response<Body> {
    let body = json!({"error": denial.reason, "message": denial.message, "decisionId": denial.decision_id});
    let mut response = Response::new(Body::new(Full::<bytes::Bytes>::from(body.to_string())));
    let status = u16::try_from(denial.http_status)
        .ok()
        .and_then(|status| StatusCode::from_u16(status).ok());
    *response.status_mut() = status.unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
        .headers_mut()
        .insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
