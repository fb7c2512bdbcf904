//! Authentication strengths: which combinations of methods are good enough.

use super::{Flags, Id, Method, Satisfied};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Strength {
    pub id: Id,
    /// All the methods of one combination must have been used. `None` if only the id is known.
    pub combinations: Option<Vec<Flags<Method>>>,
    pub restrictions: Vec<Restriction>,
}

/// Narrows some combinations to certain keys or certificates. Each list that is not empty must match.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Restriction {
    pub applies_to: Vec<Flags<Method>>,
    pub aaguids: Vec<String>,
    pub issuer_skis: Vec<String>,
    pub policy_oids: Vec<String>,
}

impl Strength {
    pub(crate) const MFA_ID: &str = "00000000-0000-0000-0000-000000000002";

    pub(crate) fn is_met(&self, satisfied: &Satisfied<'_>) -> bool {
        let allowed = |combination: &Flags<Method>| {
            let mut restrictions = self.restrictions.iter().filter(|rule| rule.applies_to.contains(combination));
            combination.is_subset(satisfied.methods) && restrictions.all(|rule| rule.is_met(satisfied))
        };
        self.combinations.iter().flatten().any(allowed) || (satisfied.claims_mfa && self.id.matches(Self::MFA_ID))
    }
}

impl Restriction {
    fn is_met(&self, satisfied: &Satisfied<'_>) -> bool {
        let lists = |allowed: &[String], value: &str| allowed.iter().any(|known| known.eq_ignore_ascii_case(value));
        (self.aaguids.is_empty() || lists(&self.aaguids, satisfied.fido2_aaguid))
            && (self.issuer_skis.is_empty() || lists(&self.issuer_skis, satisfied.certificate_issuer_ski))
            && (self.policy_oids.is_empty()
                || satisfied.certificate_policy_oids.iter().any(|oid| lists(&self.policy_oids, oid)))
    }
}
