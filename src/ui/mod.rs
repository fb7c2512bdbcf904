//! What people look at: answers as documents, the writers for those, and the What If page.

pub(crate) mod answers;
mod catalog;
pub(crate) mod changes;
pub(crate) mod document;
mod grid;
pub(crate) mod html;
pub(crate) mod markdown;
mod people;
mod picks;
pub(crate) mod replay;
pub(crate) mod report;
mod routes;
mod study;
pub(crate) mod terminal;

pub(crate) use routes::routes;
pub(crate) use study::{Sources, Study};
