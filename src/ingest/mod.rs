//! Any input to the model, with diagnostics; and the model back to Graph's JSON.
//!
//! Everything takes one way in: `source` decodes and cuts it, `recognise` tells what each object is,
//! `formats` turns other tools' shapes into Graph's, and `read` reads those strictly.

mod assemble;
mod bundle;
mod definitions;
pub(crate) mod directory;
mod export;
mod formats;
mod json_text;
mod kept;
mod levels;
pub(crate) mod log;
mod naming;
mod past_decision;
mod plans;
mod policies;
mod read;
mod recognise;
mod references;
mod source;
pub(crate) mod write;

pub(crate) use assemble::{Loaded, assemble};
pub(crate) use bundle::{bundle, for_store};
pub(crate) use definitions::Definitions;
pub(crate) use export::Export;
pub(crate) use formats::Stage;
pub(crate) use policies::{list_policy_files, read_paths, read_paths_at};
pub(crate) use read::Allowance;
pub(crate) use source::{
    Code, Diagnostic, Place, Severity, Source, dates, document, encoding, files, json, records,
    small_file,
};

pub(crate) use json_text::JsonText;
