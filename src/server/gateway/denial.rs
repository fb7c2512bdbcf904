//! Why a gateway denies a request.

#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::server) enum Denial {
    NotConfigured,
    NoToken,
    InvalidToken(&'static str),
    /// With the value of `WWW-Authenticate`.
    StepUp(String),
    UnknownApp,
    Unreadable(&'static str),
    Unavailable,
    Unmet,
    Blocked,
}

impl Denial {
    /// A stable code and a sentence, neither with any detail of a policy.
    pub(in crate::server) fn reason(&self) -> (&'static str, &'static str) {
        match self {
            Self::NotConfigured => ("not_configured", "this door is not configured"),
            Self::NoToken => ("missing_token", "a bearer token is required"),
            Self::InvalidToken(cause) => ("invalid_token", cause),
            Self::StepUp(_) => ("insufficient_user_authentication", "a stronger or more recent sign-in is required"),
            Self::UnknownApp => ("unknown_app", "the request is for no known app"),
            Self::Unreadable(cause) => ("unreadable_request", cause),
            Self::Unavailable => ("unavailable", "no decision can be made right now"),
            Self::Unmet => ("requirements_unmet", "the device or client does not meet the access requirements"),
            Self::Blocked => ("blocked", "access is blocked by policy"),
        }
    }

    pub(super) fn challenge(&self) -> Option<String> {
        match self {
            Self::NoToken => Some("Bearer".to_owned()),
            Self::InvalidToken(cause) => Some(format!("Bearer error=\"invalid_token\", error_description=\"{cause}\"")),
            Self::StepUp(challenge) => Some(challenge.clone()),
            _ => None,
        }
    }
}
