//! What a proof found, as data.

use serde::Serialize;

use crate::analysis::symbolic::{Class, Lit, Participants};
use crate::api::{EvaluateRequest, EvaluateResponse};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Verdict {
    Proved,
    Refuted,
    Unknown,
}

/// What a gap says about its tenant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum GapKind {
    /// No policy for the purpose reaches these sign-ins; or, for emergency access, one locks them out.
    Hole,
    /// A group or user is excluded from the policy for the purpose, and from another too.
    SharedExclusion,
    /// The policy for the purpose excludes them, or accepts something else of them.
    Deliberate,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Answer {
    pub name: String,
    pub result: Verdict,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grade: Option<Grade>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exclusions: Option<Exclusions>,
    /// Why it is unknown, or why there may be more counterexamples.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub notes: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remedy: Option<String>,
    pub counterexamples: Vec<Counterexample>,
}

#[derive(Serialize)]
pub(crate) struct Counterexample {
    /// In a gap report alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<GapKind>,
    /// The class of sign-ins, in words.
    pub who: String,
    pub causes: Vec<String>,
    pub request: EvaluateRequest,
    pub response: EvaluateResponse,
    /// Those in the directory who can make such a sign-in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub affected: Option<Participants>,
    #[serde(skip)]
    pub(super) class: Class,
    /// Every sign-in that breaks the invariant for the same reason.
    #[serde(skip)]
    pub(super) alike: Lit,
    /// Why the nearest policy does not apply, without its name. Several gaps may share that reason.
    #[serde(skip)]
    pub exception: Option<String>,
    #[serde(skip)]
    pub(super) nearest: Option<Nearest>,
}

/// The policy that came nearest to stopping a sign-in, or that is at fault for stopping it.
pub(super) struct Nearest {
    pub name: String,
    pub applies: bool,
}

impl Answer {
    pub(crate) fn has_hole(&self) -> bool {
        self.counterexamples
            .iter()
            .any(|gap| gap.kind == Some(GapKind::Hole))
    }
}

/// How well a tenant keeps a control of a baseline, or of the gap report.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Grade {
    Fails,
    Unknown,
    /// It holds for all but some users, groups, roles, guests or apps that its policies exclude.
    HoldsExceptExclusions,
    Holds,
}

/// The ids that a control must leave out in order to hold. None of them could be spared.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Exclusions {
    pub users: Vec<String>,
    pub groups: Vec<String>,
    pub roles: Vec<String>,
    pub guest_user_types: Vec<String>,
    pub applications: Vec<String>,
}

impl Exclusions {
    /// Each list under its key in ScubaGear's configuration.
    pub(crate) fn lists(&self) -> [(&'static str, &[String]); 5] {
        [
            ("Users", &self.users),
            ("Groups", &self.groups),
            ("Roles", &self.roles),
            ("GuestUserTypes", &self.guest_user_types),
            ("Applications", &self.applications),
        ]
    }
}
