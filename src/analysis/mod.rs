//! What admins ask of a set before it goes live.

pub(crate) mod lint;
pub(crate) mod testing;
