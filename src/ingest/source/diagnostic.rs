//! A problem found in an export.

use std::fmt;

use super::Place;
use crate::model::{Cause, Policy, Vocabulary, vocabulary};
use crate::text::{printable, quote};

vocabulary!(Severity { Error = "error", Warning = "warning", Note = "note" });

vocabulary!(
    /// Stable: users' scripts and allow lists hold these.
    Code {
        UnreadableFile = "unreadable-file",
        InvalidJson = "invalid-json",
        OverLimit = "over-limit",
        DepthCut = "depth-cut",
        PartialExport = "partial-export",
        LostObjects = "lost-objects",
        InvalidValue = "invalid-value",
        InvalidRule = "invalid-rule",
        ConflictingDefinition = "conflicting-definition",
        NoPolicies = "no-policies",
        UnknownCondition = "unknown-condition",
        UnknownLocation = "unknown-location",
        UnknownControl = "unknown-control",
        LostValue = "lost-value",
        IncompletePlan = "incomplete-plan",
        AmbiguousName = "ambiguous-name",
        UnknownName = "unknown-name",
        NoTrustedLocation = "no-trusted-location",
        UnknownAction = "unknown-action",
        EmbeddedStrength = "embedded-strength",
        UnreadableFormat = "unreadable-format",
        NothingEnabled = "nothing-enabled",
        HiddenTime = "hidden-time",
        GuessedEncoding = "guessed-encoding",
        NotLoaded = "not-loaded",
        Template = "template",
        MissingState = "missing-state",
        CopiesInFolders = "copies-in-folders",
        AgentContext = "agent-context",
        DuplicateKey = "duplicate-key",
        DuplicateId = "duplicate-id",
        GraphValidation = "graph-validation",
        UnregisteredEscapes = "unregistered-escapes",
        CompliantEqFalse = "compliant-eq-false",
        ConstantFilter = "constant-filter",
        MixedOperators = "mixed-operators",
        PartialPhysicalId = "partial-physical-id",
        SelfReportedAttributes = "self-reported-attributes",
        UnusualValue = "unusual-value",
        GatedAttribute = "gated-attribute",
        NeverApplies = "never-applies",
        MissingEmergencyExclusion = "missing-emergency-exclusion",
        Lockout = "lockout",
        RetiredControl = "retired-control", UnknownRole = "unknown-role",
        Placeholder = "placeholder",
        Shadowed = "shadowed",
        Redundant = "redundant",
        Undecided = "undecided",
        InvalidGateway = "invalid-gateway",
        GatewayGap = "gateway-gap",
        NestedApp = "nested-app",
    }
);

impl Code {
    pub(crate) fn of_doubt(cause: Cause) -> Self {
        match cause {
            Cause::NotUnderstood | Cause::Withheld => Self::UnknownCondition,
            Cause::Lost | Cause::LostInclude => Self::LostValue,
            Cause::MissingLocation => Self::UnknownLocation,
            Cause::MissingPlan | Cause::PlanConflict => Self::IncompletePlan,
            Cause::AmbiguousName => Self::AmbiguousName,
            Cause::NoTrustedLocation => Self::NoTrustedLocation,
            Cause::UnknownAction => Self::UnknownAction,
            Cause::MissingStrength | Cause::WithheldControl => Self::UnknownControl,
            Cause::EmbeddedStrength => Self::EmbeddedStrength,
            Cause::AgentContextOfPeople => Self::AgentContext,
        }
    }

    /// Whether a command that answers from the set should tell it too.
    pub(crate) fn may_change_answers(self) -> bool {
        Cause::ALL
            .iter()
            .any(|cause| Self::of_doubt(*cause) == self)
            || matches!(
                self,
                Self::NotLoaded
                    | Self::GuessedEncoding
                    | Self::UnknownName
                    | Self::CopiesInFolders
                    | Self::NothingEnabled
            )
    }

    /// An error is something that cannot be evaluated, and stops the set from loading.
    pub(crate) fn severity(self) -> Severity {
        match self {
            Self::UnreadableFile
            | Self::InvalidJson
            | Self::OverLimit
            | Self::DepthCut
            | Self::PartialExport
            | Self::LostObjects
            | Self::InvalidValue
            | Self::InvalidRule
            | Self::ConflictingDefinition
            | Self::UnreadableFormat
            | Self::InvalidGateway
            | Self::NoPolicies => Severity::Error,
            Self::GatedAttribute
            | Self::RetiredControl
            | Self::NothingEnabled
            | Self::Redundant
            | Self::Undecided => Severity::Note,
            _ => Severity::Warning,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Diagnostic {
    pub code: Code,
    pub message: String,
    pub help: String,
    pub place: Place,
    pub policy: Option<PolicyLabel>,
}

#[derive(Debug, Clone)]
pub(crate) struct PolicyLabel {
    pub id: String,
    pub name: String,
}

impl Diagnostic {
    pub(crate) fn new(
        code: Code,
        place: Place,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        Self {
            code,
            message: message.into(),
            help: help.into(),
            place,
            policy: None,
        }
    }

    pub(crate) fn about(self, policy: &Policy) -> Self {
        Self {
            policy: Some(PolicyLabel {
                id: policy.id.clone(),
                name: policy.name.clone(),
            }),
            ..self
        }
    }

    pub(crate) fn to_json(&self) -> serde_json::Value {
        let Place { source, span, path } = &self.place;
        let position = (!source.text.is_empty()).then(|| source.position(span.start));
        serde_json::json!({
            "severity": self.code.severity().name(),
            "code": self.code.name(),
            "message": self.message,
            "file": source.name,
            "policy": self.policy.as_ref().map(|policy| &policy.name),
            "policyId": self.policy.as_ref().map(|policy| &policy.id),
            "path": path,
            "line": position.map(|position| position.line),
            "column": position.map(|position| position.column),
            "help": self.help,
        })
    }

    pub(crate) fn is_error(&self) -> bool {
        self.code.severity() == Severity::Error
    }
}

/// One line, for logs and errors.
impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Place { source, span, path } = &self.place;
        f.write_str(&printable(&source.name))?;
        if !source.text.is_empty() {
            let position = source.position(span.start);
            write!(f, ":{}:{}", position.line, position.column)?;
        }
        if let Some(policy) = &self.policy {
            write!(f, ": policy {}", quote(&policy.name))?;
        }
        if !path.is_empty() {
            write!(f, ": {}", printable(path))?;
        }
        write!(
            f,
            ": {} [{}]; {}",
            printable(&self.message),
            self.code,
            printable(&self.help)
        )
    }
}
