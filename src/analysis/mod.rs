//! What admins ask of a set before it goes live.

pub(crate) mod diff;
mod emergency;
pub(crate) mod lint;
mod naming;
pub(crate) mod replay;
mod symbolic;
pub(crate) mod testing;
pub(crate) mod verify;

pub(crate) use naming::NameReader;
pub(crate) use symbolic::Budget;
