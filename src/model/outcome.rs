//! What becomes of a sign-in, and of each policy in it.

use super::vocabulary;

/// What to do with a sign-in. Let it through on `Grant` alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Outcome {
    /// No policy blocks, and every requirement is met.
    Grant,
    /// No policy blocks, but a requirement is unmet.
    Challenge,
    /// A policy blocks, or the user or device is disabled.
    Block,
}

impl Outcome {
    pub(crate) const ALL: [Self; 3] = [Self::Grant, Self::Challenge, Self::Block];

    /// Its name or that of the proto's `Decision`, in any letter case.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        Self::ALL
            .into_iter()
            .find(|outcome| outcome.name() == lower.trim_start_matches("decision_"))
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Grant => "grant",
            Self::Challenge => "challenge",
            Self::Block => "block",
        }
    }
}

vocabulary!(
    /// As Entra's sign-in log has it.
    PolicyResult {
        Success = "success",
        Failure = "failure",
        NotApplied = "notApplied",
        NotEnabled = "notEnabled",
        ReportOnlySuccess = "reportOnlySuccess",
        ReportOnlyFailure = "reportOnlyFailure",
        ReportOnlyInterrupted = "reportOnlyInterrupted",
        ReportOnlyNotApplied = "reportOnlyNotApplied",
    }
);
