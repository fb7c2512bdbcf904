//! Loads a policy set or a directory: whole, or not at all. `admission` judges the two together.

mod allow;
mod directory;
mod policies;

pub(crate) use allow::{Allow, Waiver};
pub(crate) use directory::{DirectoryError, load_directory};
pub(crate) use policies::Refusal;
pub use policies::{LoadError, Loader};

use crate::directory::Directory;
use crate::ingest::Definitions;

/// What a store holds, and what a sync brings.
#[derive(Default)]
pub(crate) struct Contents {
    pub definitions: Definitions,
    pub directory: Directory,
}
