//! The protocols by which services ask for a decision.

mod authorize;
pub(super) mod authzen;
mod authzen_request;
mod authzen_slips;
pub(super) mod grpc;
pub(super) mod http;
pub(super) mod watch;
