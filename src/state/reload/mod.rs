//! The one way in which anything is reloaded: wait until its files are still, read them, and then
//! publish what was read or keep the last good state. Every outcome is reported alike.

mod hub;
mod keep;
mod watch;

pub(crate) use hub::Reloads;
pub(crate) use keep::Reloaded;
pub(crate) use watch::{Part, Round};
