//! Turns a gateway's HTTP request into a sign-in, the same way for every gateway.

mod answer;
mod browser;
mod certificate;
mod check;
mod client;
mod config;
mod denial;
pub(super) mod envoy;
mod evidence;
pub(super) mod forward_auth;
mod gaps;
mod identity;
mod keys;
mod original;
mod paths;
mod routes;
mod step_up;
mod token;

use answer::GatewayAnswer;
pub(crate) use check::Gateway;
pub(super) use check::{GatewayDoor, LiveGateway};
pub(crate) use config::Config as GatewayConfig;
use denial::Denial;
use original::{Headers, Original, Via, join_values};
