//! Listeners, TLS and limits. Nothing here knows a door.

mod bursts;
pub(crate) mod codec;
pub(super) mod connection;
pub(super) mod costly;
pub(super) mod limits;
pub(super) mod listener;
pub(super) mod tls;

mod unix;
mod weight;
