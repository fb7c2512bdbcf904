//! Thin adapters, one for each protocol, around [`Decider`].

mod admin;
mod authzen;
mod bursts;
mod candidate;
mod codec;
mod connection;
mod decide;
mod gateway;
mod grpc;
mod http;
mod limits;
mod listener;
mod ops;
mod run;
pub(crate) mod telemetry;
mod tls;

pub(crate) use admin::Admin;
pub(crate) use candidate::Candidate;
pub(crate) use decide::Decider;
pub(crate) use gateway::Gateway;
pub(crate) use limits::Limits;
pub(crate) use listener::{Address, Endpoint};
pub(crate) use run::Server;
pub(crate) use tls::{Tls, TlsFiles};
