//! What some files hold.

use super::Diagnostic;
use super::read::{Found, Settings};
use crate::model::{Id, Named, NamedLocation, Policy, Strength};

pub(super) const MAX_POLICIES: usize = 100_000;

/// What some files hold, before references between them are resolved.
#[derive(Debug, Clone, Default)]
pub(crate) struct Export {
    pub policies: Vec<Found<Policy>>,
    pub locations: Vec<Found<NamedLocation>>,
    pub strengths: Vec<Found<Strength>>,
    pub names: Vec<(Id, Named, String)>,
    pub settings: Settings,
    pub diagnostics: Vec<Diagnostic>,
}
