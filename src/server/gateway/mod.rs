//! Turns a gateway's HTTP request into a sign-in, the same way for every gateway.

mod answer;
mod apps;
mod check;
mod client;
mod config;
mod denial;
pub(super) mod envoy;
pub(super) mod forward_auth;
mod gaps;
mod identity;
mod keys;
mod original;
mod token;

use answer::Answer;
pub(crate) use check::Gateway;
pub(super) use check::GatewayDoor;
use denial::Denial;
use original::{Headers, Original, Via, join_values};
