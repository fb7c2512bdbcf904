//! Why a request is denied.

use crate::model::{Control, Outcome};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::server) enum Denial {
    NotConfigured,
    /// The proxy or service that asks is not among `--callers`.
    UnknownCaller,
    CallerNotAllowed,
    NoToken,
    InvalidToken(&'static str),
    StepUp(Box<Challenge>),
    /// With the scopes that would do.
    MissingScope(String),
    WorkloadNotAllowed,
    UnknownApp,
    Unreadable(&'static str),
    Unavailable,
    /// With the alternatives of each requirement that no sign-in can meet.
    Unmet(Vec<Vec<Control>>),
    Blocked,
}

/// How to ask for a better sign-in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::server) struct Challenge {
    /// For an API client: the value of `WWW-Authenticate`.
    pub header: String,
    /// For a browser that can be redirected: the parameters of the authorization request.
    pub parameters: Vec<(&'static str, String)>,
    /// The alternatives of each requirement that is not met.
    pub unmet: Vec<Vec<Control>>,
}

pub(in crate::server) const STEP_UP: (&str, &str) = (
    "insufficient_user_authentication",
    "a stronger or more recent sign-in is required",
);

impl Denial {
    /// A stable code and a sentence, neither with any detail of a policy.
    pub(in crate::server) fn reason(&self) -> (&'static str, &'static str) {
        match self {
            Self::NotConfigured => (
                "not_configured",
                "the server has no --gateway file, so it cannot check tokens",
            ),
            Self::UnknownCaller => (
                "unknown_caller",
                "the service that asks has no valid key or certificate",
            ),
            Self::CallerNotAllowed => (
                "caller_not_allowed",
                "the service that asks may not ask about this app",
            ),
            Self::NoToken => ("missing_token", "a bearer token is required"),
            Self::InvalidToken(cause) => ("invalid_token", cause),
            Self::StepUp(_) => STEP_UP,
            Self::MissingScope(_) => (
                "insufficient_scope",
                "the token lacks a scope that this route needs",
            ),
            Self::WorkloadNotAllowed => (
                "workload_not_allowed",
                "an app-only token needs a role, or its client must be listed",
            ),
            Self::UnknownApp => ("unknown_app", "the request is for no known app"),
            Self::Unreadable(cause) => ("unreadable_request", cause),
            Self::Unavailable => ("unavailable", "no decision can be made right now"),
            Self::Unmet(_) => (
                "requirements_unmet",
                "the device or client does not meet the access requirements",
            ),
            Self::Blocked => ("blocked", "access is blocked by policy"),
        }
    }

    /// What the policies decided. It is `None` if the request was refused before any was read.
    pub(super) fn decided_outcome(&self) -> Option<Outcome> {
        match self {
            Self::StepUp(_) | Self::Unmet(_) => Some(Outcome::Challenge),
            Self::Blocked => Some(Outcome::Block),
            _ => None,
        }
    }

    /// As the decision log has it.
    pub(in crate::server) fn outcome(&self) -> &'static str {
        self.decided_outcome().map_or("refused", Outcome::name)
    }

    /// Whether a new sign-in can cure it.
    pub(in crate::server) fn is_curable(&self) -> bool {
        matches!(
            self,
            Self::NoToken | Self::InvalidToken(_) | Self::StepUp(_)
        )
    }

    /// For a proxy, which may turn any status but these two into an error of its own.
    pub(in crate::server) fn status(&self) -> u16 {
        if self.is_curable() || *self == Self::UnknownCaller {
            401
        } else {
            403
        }
    }

    /// The value of `WWW-Authenticate`.
    pub(in crate::server) fn challenge(&self) -> Option<String> {
        match self {
            Self::NoToken => Some("Bearer".to_owned()),
            Self::InvalidToken(cause) => Some(format!(
                "Bearer error=\"invalid_token\", error_description=\"{cause}\""
            )),
            Self::StepUp(challenge) => Some(challenge.header.clone()),
            Self::MissingScope(scopes) => Some(format!(
                "Bearer error=\"insufficient_scope\", scope=\"{scopes}\""
            )),
            _ => None,
        }
    }
}
