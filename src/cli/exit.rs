//! Exit codes.

/// How a command ended. An error is `Unreadable`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Exit {
    Done = 0,
    Findings = 1,
    Unreadable = 2,
}

pub(super) type Failure = Box<dyn std::error::Error + Send + Sync>;
pub(super) type Finished = Result<Exit, Failure>;
