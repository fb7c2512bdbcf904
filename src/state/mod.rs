//! What the server decides from, and what feeds it: files and the store.

mod admission;
pub(crate) mod folder;
mod history;
mod live;
mod live_set;
mod lock;
pub(crate) mod private;
mod replica;
pub(crate) mod store;
pub(crate) mod watch;

pub(crate) use admission::Admission;
pub(crate) use live::{Live, Served, StoreUse};
pub(crate) use live_set::LiveSet;
pub(crate) use replica::Replica;
