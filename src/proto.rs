//! The messages of `proto/condgate/v1/decision.proto`, as generated. `api` exports them.

#![allow(missing_docs, clippy::all, clippy::unwrap_used)]

include!(concat!(env!("OUT_DIR"), "/condgate.v1.rs"));
include!(concat!(env!("OUT_DIR"), "/condgate.v1.serde.rs"));
include!(concat!(env!("OUT_DIR"), "/full/condgate.v1.serde.rs"));

/// Without the token, so that logging a request is safe.
impl std::fmt::Debug for AuthorizeRequest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AuthorizeRequest")
            .field("app_id", &self.app_id)
            .field("host", &self.host)
            .field("method", &self.method)
            .finish_non_exhaustive()
    }
}
