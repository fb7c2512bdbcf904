//! The messages of `proto/condgate/v1/decision.proto`, as generated. `api` exports them.

#![allow(missing_docs, clippy::all, clippy::unwrap_used)]

include!(concat!(env!("OUT_DIR"), "/condgate.v1.rs"));
include!(concat!(env!("OUT_DIR"), "/condgate.v1.serde.rs"));
include!(concat!(env!("OUT_DIR"), "/full/condgate.v1.serde.rs"));
