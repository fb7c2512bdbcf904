//! What people look at: answers as documents, the writers for those, and the What If page.

pub(crate) mod answers;
mod catalog;
pub(crate) mod changes;
pub(crate) mod document;
mod grid;
pub(crate) mod html;
pub(crate) mod markdown;
mod page_data;
mod people;
mod picks;
pub(crate) mod replay;
pub(crate) mod report;
mod routes;
pub(crate) mod terminal;

pub(crate) use page_data::{PageData, Sources};
pub(crate) use routes::routes;
