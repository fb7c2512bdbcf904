//! The one list of what an operator can choose to accept.

use crate::model::{Flags, vocabulary};

vocabulary!(
    /// Something that is refused unless it is allowed, named as `--allow` takes it.
    Waiver {
        Incomplete = "incomplete",
        Empty = "empty",
        EmptyDirectory = "empty-directory",
        NewStore = "new-store",
        UnknownNames = "unknown-names",
    }
);

pub(crate) type Allow = Flags<Waiver>;

impl Allow {
    pub(crate) fn with(mut self, waiver: Waiver) -> Self {
        self.insert(waiver);
        self
    }

    /// For a copy that was accepted earlier, and is read only to see what it held.
    pub(crate) fn everything() -> Self {
        Self::all()
    }
}
