//! The request and the response of `proto/condgate/v1/decision.proto`.
//!
//! They serialise with serde as proto3 JSON. Fields are added over time, so start from
//! `Default::default()` or from JSON.

mod attributes;
mod builder;
mod error;
mod fields;
mod json;
mod request;
mod response;
mod schema;
#[cfg(any(feature = "cli", fuzzing))]
pub(crate) mod wire;
mod words;

use crate::proto;

pub use builder::Memberships;
pub use error::RequestError;
pub(crate) use json::{
    from_node, from_value, parse as parse_json, parse_with_nulls as parse_json_with_nulls,
};
pub use proto::{
    AgentUser, App, AuthorizeRequest, AuthorizeResponse, BatchResult, Decision, Device, Error,
    EvaluateBatchRequest, EvaluateBatchResponse, EvaluateRequest, EvaluateResponse,
    ExtensionAttributes, GetStatusRequest, GetStatusResponse, Identity, PolicyExplanation,
    ReportOnlyResult, Requirement, Satisfied, Session, SignIn, User, WatchRequest, WatchResponse,
    Workload, batch_result, watch_request, watch_response,
};
pub(crate) use request::{satisfied, timestamp};
pub(crate) use schema::request_fields;

pub(crate) use crate::model::MASKED;
