//! What a token shows of how its user signed in.

use serde_json::Value;

use super::config::{IssuerConfig, StepUp};
use crate::api::Satisfied;
use crate::model::Method;

/// `None` unless it is a string or a list of nothing but strings.
pub(super) fn strings(value: &Value) -> Option<Vec<String>> {
    let items = value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice);
    items
        .iter()
        .map(|item| item.as_str().map(str::to_owned))
        .collect()
}

/// Envoy passes numbers as doubles.
pub(super) fn whole_number(value: &Value) -> Option<i64> {
    value.as_f64().map(|number| number as i64)
}

/// One reading, or two where the token does not say which kind of access pass was used.
pub(super) fn readings(issuer: &IssuerConfig, claims: &Value) -> Vec<Satisfied> {
    let amr = strings(&claims["amr"]).unwrap_or_default();
    let has = |name: &str| amr.iter().any(|value| value == name);
    let did_mfa = has("mfa") || has("ngcmfa");
    // In v1, `rsa` is also Authenticator, and `otp` also a texted code.
    let is_v2 = claims["ver"] == "2.0";
    let first_factors = [
        (
            Method::CertificateSingleFactor,
            is_v2 && has("rsa") && has("x509") && !has("hwk") && !has("swk") && !has("ngcmfa"),
        ),
        (Method::Password, has("pwd")),
        (Method::Sms, has("sms")),
    ];
    let further_factors = [
        (Method::Fido2, has("fido")),
        (Method::Voice, has("tel")),
        (Method::SoftwareOath, has("totp")),
        (Method::HardwareOath, has("hotp")),
        (Method::WindowsHello, is_v2 && has("hwk") && has("ngcmfa")),
        (
            Method::CertificateMultiFactor,
            is_v2 && has("hwk") && has("rsa") && !has("ngcmfa"),
        ),
        (Method::DeviceBasedPush, is_v2 && has("swk") && has("rsa")),
        (
            Method::AuthenticatorPush,
            is_v2 && has("rsa") && has("ngcmfa"),
        ),
    ];
    let used = |(method, is_used): &(Method, bool)| is_used.then(|| method.to_string());
    // Two methods together could pass for MFA, which only the issuer may state.
    let methods = if did_mfa && issuer.external_mfa {
        Vec::new()
    } else if did_mfa {
        first_factors
            .iter()
            .chain(&further_factors)
            .filter_map(used)
            .collect()
    } else {
        Vec::from_iter(first_factors.iter().find_map(used))
    };
    let mut satisfied = Satisfied {
        controls: Vec::from_iter(did_mfa.then(|| "mfa".to_owned())),
        methods,
        auth_time: whole_number(&claims["auth_time"])
            .map(|seconds| pbjson_types::Timestamp { seconds, nanos: 0 }),
        ..Satisfied::default()
    };
    let reached = ["acr", "acrs"]
        .map(|name| strings(&claims[name]).unwrap_or_default())
        .concat();
    for level in issuer
        .step_up
        .iter()
        .filter(|level| reached.contains(&level.acr))
    {
        level.add_to(&mut satisfied);
    }
    if !(is_v2 && did_mfa && has("otp")) || issuer.external_mfa {
        return vec![satisfied];
    }
    let with_pass = |pass: Method| Satisfied {
        methods: [&satisfied.methods[..], &[pass.to_string()]].concat(),
        ..satisfied.clone()
    };
    [Method::AccessPassOneTime, Method::AccessPassMultiUse]
        .map(with_pass)
        .into()
}

impl StepUp {
    pub(super) fn add_to(&self, satisfied: &mut Satisfied) {
        satisfied.controls.extend(self.controls.iter().cloned());
        satisfied.methods.extend(self.methods.iter().cloned());
    }
}
