//! The admin listener: Microsoft Graph's own routes.

mod backend;
mod directory;
mod error;
mod odata;
mod patch;
mod routes;
mod rules;
mod what_if;

pub(crate) use backend::Admin;
