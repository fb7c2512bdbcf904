//! What the input does not settle. The reader records it once, and every consumer reads it from the policy.

use std::fmt;

use serde::Serialize;

use super::{Condition, Control, Vocabulary, vocabulary};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Doubt {
    pub cause: Cause,
    pub about: Doubted,
    /// Where the policy's JSON has it.
    pub path: String,
    /// What the export holds there, so that two versions can be told apart.
    pub written: String,
}

vocabulary!(
    /// Each is worded to follow a path.
    Cause {
        NotUnderstood = "is not understood",
        Withheld = "holds a value that the export does not give",
        Lost = "was lost in the export",
        MissingLocation = "names a location that is in no file",
        MissingPlan = "belongs to a plan that is not whole in these files",
        AmbiguousName = "holds a name that several objects have",
        PlanConflict = "differs between the rule and its plan",
        NoTrustedLocation = "names the trusted locations, and none is in these files",
        LostInclude = "is null, and is read as including all",
        UnknownAction = "names a user action that is not known",
        MissingStrength = "names a strength that is not whole in these files",
        WithheldControl = "holds a control that the export does not name",
        EmbeddedStrength = "may have lost its restrictions on keys and certificates",
        AgentContextOfPeople = "may limit the policy to what agents do for people",
    }
);

/// The part of a policy that a doubt bears on.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
pub(crate) enum Doubted {
    /// `Policy::narrowest` has its other reading.
    Condition(Condition),
    /// Whether a sign-in is in a location that the tenant lacks.
    Location,
    /// The policy may not apply at all.
    Policy,
    /// Whether a sign-in meets this control.
    Control(Control),
    /// The policy may ask for anything, or block.
    Controls,
    /// Only sign-ins that no request can describe.
    OtherSignIns,
}

impl Cause {
    /// The others cannot lock anyone out by surprise, so they stay warnings.
    pub(crate) fn makes_incomplete(self) -> bool {
        match self {
            Self::NotUnderstood
            | Self::Withheld
            | Self::Lost
            | Self::MissingLocation
            | Self::MissingPlan
            | Self::AmbiguousName
            | Self::PlanConflict => true,
            Self::NoTrustedLocation
            | Self::LostInclude
            | Self::UnknownAction
            | Self::MissingStrength
            | Self::WithheldControl
            | Self::EmbeddedStrength
            | Self::AgentContextOfPeople => false,
        }
    }

    /// Whether two doubts that are written alike may still stand for different things.
    pub(crate) fn hides_content(self) -> bool {
        matches!(
            self,
            Self::Withheld
                | Self::Lost
                | Self::LostInclude
                | Self::MissingPlan
                | Self::WithheldControl
        )
    }
}

impl Doubt {
    pub(crate) fn new(cause: Cause, about: Doubted, path: impl Into<String>) -> Self {
        Self {
            cause,
            about,
            path: path.into(),
            written: String::new(),
        }
    }

    pub(crate) fn bears_on_reach(&self) -> bool {
        matches!(
            self.about,
            Doubted::Condition(_) | Doubted::Location | Doubted::Policy
        )
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {}",
            if self.path.is_empty() {
                "the policy"
            } else {
                &self.path
            },
            self.cause.name()
        )
    }
}
