//! What every tenant has: built-in roles, first-party apps, app groups and strengths.

use std::sync::LazyLock;

use super::{Flags, Id, Method, Strength};

/// The app groups that policies name by keyword.
pub(crate) const APP_GROUP_KEYWORDS: [&str; 2] = ["Office365", "MicrosoftAdminPortals"];

/// The id that an app or app group goes by. A built-in group's keyword may be in any letter case.
pub(crate) fn app_entry(text: &str) -> Id {
    Id::new(APP_GROUP_KEYWORDS.into_iter().find(|keyword| keyword.eq_ignore_ascii_case(text)).unwrap_or(text))
}

/// The location that stands for a tenant's legacy MFA trusted IPs. It is empty unless defined.
pub(crate) const MFA_TRUSTED_IPS: &str = "00000000-0000-0000-0000-000000000000";

fn rows(table: &'static str) -> impl Iterator<Item = [&'static str; 3]> {
    table.lines().filter(|line| !line.starts_with('#')).map(|line| {
        let mut cells = line.split('\t');
        std::array::from_fn(|_| cells.next().unwrap_or_default())
    })
}

/// Template id and name.
pub(crate) fn roles() -> impl Iterator<Item = (&'static str, &'static str)> {
    rows(include_str!("tables/roles.tsv")).map(|[id, name, _]| (id, name))
}

/// App id and name.
pub(crate) fn apps() -> impl Iterator<Item = (&'static str, &'static str)> {
    rows(include_str!("tables/apps.tsv")).map(|[id, name, _]| (id, name))
}

/// App group and member.
pub(crate) fn app_group_members() -> impl Iterator<Item = (&'static str, &'static str)> {
    rows(include_str!("tables/apps.tsv"))
        .flat_map(|[id, _, groups]| groups.split_terminator(',').map(move |group| (group, id)))
}

/// The three built-in strengths and their names, with MFA first.
pub(crate) static STRENGTHS: LazyLock<[(Strength, &str); 3]> = LazyLock::new(|| {
    use Method::*;
    let alone = |methods: &[Method]| methods.iter().map(|method| Flags::from_iter([*method])).collect::<Vec<_>>();
    let phishing_resistant = alone(&[WindowsHello, Fido2, CertificateMultiFactor]);
    let passwordless = [phishing_resistant.clone(), alone(&[DeviceBasedPush])].concat();
    let mut mfa =
        [passwordless.clone(), alone(&[AccessPassOneTime, AccessPassMultiUse, FederatedMultiFactor])].concat();
    for second in [Sms, Voice, AuthenticatorPush, SoftwareOath, HardwareOath] {
        mfa.extend([Password, FederatedSingleFactor].map(|first| Flags::from_iter([first, second])));
    }
    mfa.push(Flags::from_iter([Password, CertificateSingleFactor]));
    [
        (Strength::MFA_ID, mfa, "Multifactor authentication"),
        ("00000000-0000-0000-0000-000000000003", passwordless, "Passwordless MFA"),
        ("00000000-0000-0000-0000-000000000004", phishing_resistant, "Phishing-resistant MFA"),
    ]
    .map(|(id, mut combinations, name)| {
        combinations.sort();
        (Strength { id: Id::new(id), combinations: Some(combinations), restrictions: Vec::new() }, name)
    })
});

/// The strength that the `mfa` control equals.
pub(crate) fn mfa_strength() -> &'static Strength {
    &STRENGTHS[0].0
}
