//! A policy, and a plan of rules.

use super::{Conditions, Doubt, Grant, SessionControls, State};

/// A policy; or a plan's rule, combined with the plan's shared conditions.
#[derive(Debug, Clone)]
pub(crate) struct Policy {
    /// As the export spells it.
    pub id: String,
    pub name: String,
    pub state: State,
    /// As they are enforced: a doubtful include matches, and a doubtful exclude does not.
    pub conditions: Conditions,
    /// With every doubt read the other way, if there is one. The truth lies between the two.
    pub narrowest: Option<Box<Conditions>>,
    pub grant: Grant,
    pub session: SessionControls,
    pub doubts: Vec<Doubt>,
    /// The name of the plan that it is a rule of.
    pub plan: Option<String>,
}

/// A plan as it was written. Its rules are among the tenant's policies too, combined with it.
#[derive(Debug, Clone)]
pub(crate) struct Plan {
    pub id: String,
    pub name: String,
    pub shared: Conditions,
    pub rules: Vec<Policy>,
}

impl Policy {
    /// The name of a policy that has neither a name nor an id, until it is named after its file.
    pub(crate) const UNNAMED: &str = "(unnamed)";

    pub(crate) fn narrowest(&self) -> &Conditions {
        self.narrowest.as_deref().unwrap_or(&self.conditions)
    }

    /// Call this before widening `conditions`.
    pub(crate) fn narrowest_mut(&mut self) -> &mut Conditions {
        self.narrowest
            .get_or_insert_with(|| Box::new(self.conditions.clone()))
    }

    /// Whether Entra may apply it less often than we do.
    pub(crate) fn has_doubtful_reach(&self) -> bool {
        self.doubts.iter().any(Doubt::bears_on_reach)
    }

    /// Whether enforcing it needs the operator's consent.
    pub(crate) fn is_incomplete(&self) -> bool {
        self.doubts
            .iter()
            .any(|doubt| doubt.cause.makes_incomplete())
    }
}
