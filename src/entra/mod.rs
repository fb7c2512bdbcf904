//! The client of Microsoft Graph, and what is read through it.

mod client;
mod sync;

pub(crate) use client::{Connection, Credential};
pub(crate) use sync::TenantReader;
