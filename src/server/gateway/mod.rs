//! The doors for proxies. Each turns a proxy's request into a question for the authorizer, and its
//! verdict into headers, a redirect or a page.

mod answer;
mod browser;
mod check;
pub(super) mod envoy;
pub(super) mod ext_proc;
pub(super) mod forward_auth;

mod held_request;
mod page;
mod round_trip;

use answer::GatewayAnswer;
