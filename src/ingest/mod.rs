//! Any input to the model, with diagnostics; and the model back to Graph's JSON.

mod assemble;
mod definitions;
mod export;
mod read;
mod recognise;
mod source;
pub(crate) mod write;

pub(crate) use assemble::{Loaded, assemble};
pub(crate) use definitions::{Definitions, record};
pub(crate) use export::Export;
pub(crate) use read::Allowance;
pub(crate) use recognise::read_paths;
pub(crate) use source::{Code, Diagnostic, Place, Severity, Source, document, encoding, files, json, records};
