//! What the server decides from, and what feeds it: files and the store.

mod files;
pub(crate) mod folder;

mod live;
mod live_set;
pub(crate) mod lock;
pub(crate) mod private;
pub(crate) mod reload;
mod replica;
mod served;
pub(crate) mod store;

pub(crate) use files::{FilesError, follow_files};
pub(crate) use live::{Live, StoreUse};
pub(crate) use live_set::LiveSet;
pub(crate) use replica::Replica;
pub(crate) use served::Served;
