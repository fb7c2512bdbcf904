//! What the server decides from, and what feeds it.

mod live;
pub(crate) mod watch;

pub(crate) use live::Live;
