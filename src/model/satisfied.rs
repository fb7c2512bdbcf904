//! What a user has already done.

use super::{Flags, Method};

#[derive(Debug, Clone, Default)]
pub(crate) struct Satisfied<'a> {
    pub controls: &'a [String],
    /// `controls` names `mfa`.
    pub claims_mfa: bool,
    pub methods: Flags<Method>,
    /// Seconds since the last authentication.
    pub auth_age: Option<i64>,
    /// Seconds since the last MFA.
    pub mfa_age: Option<i64>,
    pub fido2_aaguid: &'a str,
    pub certificate_issuer_ski: &'a str,
    pub certificate_policy_oids: &'a [String],
}
