//! What people look at: the What If page and the report.

mod catalog;
pub(crate) mod document;
pub(crate) mod findings;
mod grid;
pub(crate) mod report;
mod routes;
mod study;

pub(crate) use routes::routes;
pub(crate) use study::{Sources, Study};
