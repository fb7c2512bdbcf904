//! What the server decides from, and what feeds it: files, the store and a tenant.

mod contents;
mod history;
mod live;
mod live_set;
mod lock;
mod replica;
pub(crate) mod store;
pub(crate) mod watch;

pub(crate) use live::Live;
pub(crate) use live_set::LiveSet;
pub(crate) use replica::Replica;
