//! Durable state, in an embedded database or in NATS. `docs/stores.md` describes the format.
//!
//! Data lies in blobs that never change. One small value, the head, names the blobs that count, so that
//! replacing it changes everything in one step.

mod backend;
mod embedded;
mod error;
mod head;
mod history;
mod locked_file;
mod nats;
mod options;
mod reading;
mod records;
mod writing;

pub(crate) use error::StoreError;
pub(crate) use head::{PastSet, Writer};
pub(crate) use options::StoreOptions;
pub(crate) use reading::{Store, Stored};
pub(crate) use records::{Edit, RecordKey};
pub(crate) use writing::Write;
