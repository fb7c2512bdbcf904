//! What admins ask of a set before it goes live.

pub(crate) mod crosscheck;
pub(crate) mod describe;
pub(crate) mod devices;
pub(crate) mod diff;
pub(crate) mod edits;
mod emergency;
#[cfg(fuzzing)]
#[allow(missing_docs)]
pub mod fuzzing;
pub(crate) mod lint;

pub(crate) mod mix;
mod population;
pub(crate) mod question;
pub(crate) mod replay;
pub(crate) mod starter;
mod symbolic;
pub(crate) mod testing;
pub(crate) mod verify;

pub(crate) use population::Population;
pub(crate) use symbolic::{Budget, Participants};
