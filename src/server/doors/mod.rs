//! The protocols by which services ask for a decision.

pub(super) mod authzen;
mod authzen_request;
pub(super) mod grpc;
pub(super) mod http;
