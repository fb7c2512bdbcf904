//! Reads Microsoft Graph exports in any dialect into the model, with diagnostics, and writes it back.

mod assemble;
mod diagnostic;
mod discover;
pub(crate) mod document;
pub(crate) mod encoding;
pub(crate) mod files;
pub(crate) mod json;
mod read;
mod settings;
mod source;
mod validate;
pub(crate) mod write;

pub(crate) use assemble::{Loaded, assemble};
pub(crate) use diagnostic::{Code, Diagnostic, Severity};
pub(crate) use discover::Export;
pub(crate) use settings::Allowance;
pub(crate) use source::{Place, Source};
