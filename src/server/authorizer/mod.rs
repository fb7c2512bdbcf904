//! From a token and its circumstances to an answer. It knows no protocol: `Authorize`, Envoy's
//! `ext_authz` and forward auth are thin doors on it.

mod authorize;
mod certificate;
mod client;
mod config;
mod denial;
mod evidence;
mod gaps;
mod identity;
mod judgement;
mod keys;
mod named_app;
mod original;
mod paths;
mod pitfalls;
mod places;
mod routes;
mod step_up;
mod token;

pub(crate) use authorize::Authorizer;
pub(super) use authorize::{LiveAuthorizer, Pass, TokenDoor, Verdict};
pub(super) use client::parse_address;
pub(crate) use config::Config as GatewayConfig;
pub(super) use config::{Proxy, SignInConfig};
pub(super) use denial::Denial;
pub(super) use original::{Headers, Original, Stated, Via, host_name, join_values};
