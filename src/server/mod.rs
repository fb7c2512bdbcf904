//! Thin adapters, one for each protocol, around [`Decider`].

mod authzen;
mod decide;
mod gateway;
mod grpc;
mod http;
mod listener;
mod ops;
mod run;

pub(crate) use decide::Decider;
pub(crate) use gateway::Gateway;
pub(crate) use listener::Address;
pub(crate) use run::{Listeners, run};
