//! Files, encodings and JSON: what every kind of input passes first.

mod cutter;
pub(crate) mod dates;
mod diagnostic;
pub(crate) mod document;
pub(crate) mod encoding;
pub(crate) mod files;
pub(crate) mod json;
pub(crate) mod records;
pub(crate) mod small_file;
mod table;
mod text;

pub(crate) use diagnostic::{Code, Diagnostic, Severity};
pub(crate) use text::{Place, Source};
