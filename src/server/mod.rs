//! Thin adapters, one for each protocol, around [`Decider`].

mod admin;
mod authorizer;
mod call;
mod callers;
mod candidate;
mod clock;
mod decide;
mod door;
mod doors;
mod gateway;
mod grounds;
mod ops;
mod run;
mod signals;
mod streams;
pub(crate) mod telemetry;
mod transport;

pub(crate) use admin::Admin;
pub(crate) use authorizer::{Authorizer, GatewayConfig};
pub(crate) use callers::Callers;
pub(crate) use candidate::Candidate;
pub(crate) use decide::Decider;
pub(crate) use doors::authzen::AuthZenSettings;
pub(crate) use run::{Server, Staleness};
pub(crate) use signals::Signals;
pub(crate) use streams::Streams;
pub(crate) use transport::limits::Limits;
pub(crate) use transport::listener::{Address, Endpoint};
pub(crate) use transport::tls::{Tls, TlsFiles};
