//! What every tenant has: built-in roles, first-party apps, app groups and strengths.

use std::sync::LazyLock;

use super::{Flags, Id, Method, Strength};

/// The app groups that policies name by keyword.
pub(crate) const APP_GROUP_KEYWORDS: [&str; 2] = ["Office365", "MicrosoftAdminPortals"];

/// The id that an app or app group goes by. A built-in group's keyword may be in any letter case.
pub(crate) fn app_entry(text: &str) -> Id {
    Id::new(
        APP_GROUP_KEYWORDS
            .into_iter()
            .find(|keyword| keyword.eq_ignore_ascii_case(text))
            .unwrap_or(text),
    )
}

/// The location that stands for a tenant's legacy MFA trusted IPs. It is empty unless defined.
pub(crate) const MFA_TRUSTED_IPS: &str = "00000000-0000-0000-0000-000000000000";

/// The resource behind the user action of registering a device.
pub(crate) const DEVICE_REGISTRATION: &str = "01cb2876-7ebd-4aa4-9cc9-d28bd4d359a9";

fn rows(table: &'static str) -> impl Iterator<Item = [&'static str; 4]> {
    table
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| {
            let mut cells = line.split('\t');
            std::array::from_fn(|_| cells.next().unwrap_or_default())
        })
}

fn app_rows() -> impl Iterator<Item = [&'static str; 4]> {
    rows(include_str!("tables/apps.tsv"))
}

/// Template id and name.
pub(crate) fn roles() -> impl Iterator<Item = (&'static str, &'static str)> {
    rows(include_str!("tables/roles.tsv")).map(|[id, name, ..]| (id, name))
}

/// Template id, and a name that the role once had.
pub(crate) fn former_role_names() -> impl Iterator<Item = (&'static str, &'static str)> {
    rows(include_str!("tables/roles.tsv"))
        .flat_map(|[id, _, names, _]| names.split_terminator(',').map(move |name| (id, name)))
}

/// The resources of the well-known client that has this app id or everyday name. The list is empty
/// for a client that signs in to anything, such as a browser.
pub(crate) fn resources_of_client(word: &str) -> Option<Vec<Id>> {
    for [ids, names, resources, _] in rows(include_str!("tables/clients.tsv")) {
        let mut spellings = ids.split(',').chain(names.split_terminator(','));
        if spellings.any(|known| known.eq_ignore_ascii_case(word.trim())) {
            return Some(resources.split_terminator(',').map(Id::new).collect());
        }
    }
    None
}

/// The id and name of each first-party app, and of each app group that has a keyword.
pub(crate) fn apps() -> impl Iterator<Item = (&'static str, &'static str)> {
    app_rows().map(|[id, name, ..]| (id, name))
}

/// App id, and a label of the portal or an everyday word for it.
pub(crate) fn app_short_names() -> impl Iterator<Item = (&'static str, &'static str)> {
    app_rows().flat_map(|[id, _, _, names]| names.split_terminator(',').map(move |name| (id, name)))
}

/// App group and member.
pub(crate) fn app_group_members() -> impl Iterator<Item = (&'static str, &'static str)> {
    app_rows()
        .flat_map(|[id, _, groups, _]| groups.split_terminator(',').map(move |group| (group, id)))
}

/// App id, and the early-bound resources whose policies a sign-in to it must meet too.
pub(crate) static DEPENDENCIES: LazyLock<Vec<(&str, Vec<&str>)>> = LazyLock::new(|| {
    rows(include_str!("tables/dependencies.tsv"))
        .map(|[app, resources, ..]| (app, resources.split(',').collect()))
        .collect()
});

#[inline]
pub(crate) fn dependencies(app: &str) -> &'static [&'static str] {
    // This runs for every decision, so the first digits rule most ids out.
    let start = |id: &str| {
        id.as_bytes()
            .first_chunk()
            .map(|digits| u64::from_ne_bytes(*digits) | 0x2020_2020_2020_2020)
    };
    let wanted = start(app);
    let found = DEPENDENCIES
        .iter()
        .find(|(id, _)| start(id) == wanted && id.eq_ignore_ascii_case(app));
    found.map_or(&[], |(_, resources)| resources)
}

/// The three built-in strengths and their names, with MFA first.
pub(crate) static STRENGTHS: LazyLock<[(Strength, &str); 3]> = LazyLock::new(|| {
    use Method::*;
    let alone = |methods: &[Method]| {
        methods
            .iter()
            .map(|method| Flags::from_iter([*method]))
            .collect::<Vec<_>>()
    };
    let phishing_resistant = alone(&[WindowsHello, Fido2, CertificateMultiFactor]);
    let passwordless = [phishing_resistant.clone(), alone(&[DeviceBasedPush])].concat();
    let mut mfa = [
        passwordless.clone(),
        alone(&[AccessPassOneTime, AccessPassMultiUse, FederatedMultiFactor]),
    ]
    .concat();
    for second in [Sms, Voice, AuthenticatorPush, SoftwareOath, HardwareOath] {
        mfa.extend(
            [Password, FederatedSingleFactor].map(|first| Flags::from_iter([first, second])),
        );
    }
    mfa.push(Flags::from_iter([Password, CertificateSingleFactor]));
    [
        (Strength::MFA_ID, mfa, "Multifactor authentication"),
        (
            "00000000-0000-0000-0000-000000000003",
            passwordless,
            "Passwordless MFA",
        ),
        (
            "00000000-0000-0000-0000-000000000004",
            phishing_resistant,
            "Phishing-resistant MFA",
        ),
    ]
    .map(|(id, mut combinations, name)| {
        combinations.sort();
        (
            Strength {
                combinations: Some(combinations),
                states_restrictions: true,
                ..Strength::by_id(id)
            },
            name,
        )
    })
});

/// The strength that the `mfa` control equals.
pub(crate) fn mfa_strength() -> &'static Strength {
    &STRENGTHS[0].0
}

/// Whether Microsoft lists an app of this name in Office 365.
pub(crate) fn is_office_365_name(name: &str) -> bool {
    let mut listed = include_str!("tables/office-365.txt")
        .lines()
        .filter(|line| !line.starts_with('#'));
    listed.any(|listed| listed.trim().eq_ignore_ascii_case(name.trim()))
}
