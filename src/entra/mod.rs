//! The client of Microsoft Graph, and what is read through it.

mod client;
mod credential;
mod error;
mod memberships;
mod records;
mod sync;
mod tracked;
mod what_if;

pub(crate) use client::{Connection, Graph};
pub(crate) use credential::Credential;
pub(crate) use sync::{Extras, TenantReader};
