//! The protocols by which services ask for a decision.

mod authzen;
pub(super) mod grpc;
pub(super) mod http;
