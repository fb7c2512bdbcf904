//! Authentication strengths: which combinations of methods are good enough.

use serde::Serialize;

use super::{Flags, Id, Method, Satisfied};

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Strength {
    pub id: Id,
    /// All the methods of one combination must have been used. `None` if only the id is known.
    pub combinations: Option<Vec<Flags<Method>>>,
    pub restrictions: Vec<Restriction>,
    /// It may allow more than can be read of it. This and the next count only as doubts.
    #[serde(skip)]
    pub is_partial: bool,
    /// Graph often leaves the restrictions out of the copy inside a policy.
    #[serde(skip)]
    pub states_restrictions: bool,
}

/// Narrows some combinations to certain keys or certificates. Each list that is not empty must match.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Restriction {
    /// If it is empty, every combination that has a key or a certificate.
    pub applies_to: Vec<Flags<Method>>,
    pub aaguids: Vec<String>,
    pub issuer_skis: Vec<String>,
    pub policy_oids: Vec<String>,
    /// The export lost its list, so nothing meets it.
    pub is_lost: bool,
}

impl Strength {
    pub(crate) const MFA_ID: &str = "00000000-0000-0000-0000-000000000002";

    pub(crate) fn by_id(id: &str) -> Self {
        Self {
            id: Id::new(id),
            combinations: None,
            restrictions: Vec::new(),
            is_partial: false,
            states_restrictions: false,
        }
    }

    /// Whether a restriction could narrow it.
    pub(crate) fn has_keys_or_certificates(&self) -> bool {
        let anything = Restriction {
            is_lost: true,
            ..Restriction::default()
        };
        self.combinations
            .iter()
            .flatten()
            .any(|combination| anything.binds(*combination))
    }

    pub(crate) fn is_met(&self, satisfied: &Satisfied<'_>) -> bool {
        let allowed = |combination: &Flags<Method>| {
            let mut restrictions = self
                .restrictions
                .iter()
                .filter(|rule| rule.binds(*combination));
            combination.is_subset(satisfied.methods)
                && restrictions.all(|rule| rule.is_met(satisfied))
        };
        self.combinations.iter().flatten().any(allowed)
            || (satisfied.claims_mfa && self.id.matches(Self::MFA_ID))
    }
}

impl Restriction {
    pub(crate) fn binds(&self, combination: Flags<Method>) -> bool {
        if !self.applies_to.is_empty() {
            return self.applies_to.contains(&combination);
        }
        let has_certificate = [
            Method::CertificateSingleFactor,
            Method::CertificateMultiFactor,
        ]
        .iter()
        .any(|method| combination.contains(*method));
        let limits_certificates =
            self.is_lost || !self.issuer_skis.is_empty() || !self.policy_oids.is_empty();
        (combination.contains(Method::Fido2) && (self.is_lost || !self.aaguids.is_empty()))
            || (has_certificate && limits_certificates)
    }

    fn is_met(&self, satisfied: &Satisfied<'_>) -> bool {
        let lists = |allowed: &[String], value: &str| {
            allowed
                .iter()
                .any(|known| known.eq_ignore_ascii_case(value))
        };
        !self.is_lost
            && (self.aaguids.is_empty() || lists(&self.aaguids, satisfied.fido2_aaguid))
            && (self.issuer_skis.is_empty()
                || lists(&self.issuer_skis, satisfied.certificate_issuer_ski))
            && (self.policy_oids.is_empty()
                || satisfied
                    .certificate_policy_oids
                    .iter()
                    .any(|oid| lists(&self.policy_oids, oid)))
    }
}
