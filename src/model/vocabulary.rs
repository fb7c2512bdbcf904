//! Graph's closed sets of values, and small sets of them.

use std::fmt;
use std::marker::PhantomData;

use serde::Serialize;

use crate::text::join;

/// A closed set whose members are spelled as Graph spells them.
pub(crate) trait Vocabulary: Copy + Eq + fmt::Display + 'static {
    const ALL: &'static [Self];

    fn name(self) -> &'static str;

    /// The position in `ALL`.
    fn index(self) -> usize;

    /// The member with this name or a former one, in any letter case.
    fn parse(text: &str) -> Option<Self>;

    /// The name as a request holds it, where "absent" is the empty string.
    fn spelled(member: Option<Self>) -> String {
        member.map_or("", Self::name).to_owned()
    }

    /// Every name, for an error message.
    fn choices() -> String {
        join(Self::ALL, ", ")
    }
}

macro_rules! vocabulary {
    ($(#[$meta:meta])* $name:ident { $($variant:ident = $text:literal $(| $alias:literal)*),+ $(,)? }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
        pub(crate) enum $name { $($variant),+ }

        impl $crate::model::Vocabulary for $name {
            const ALL: &'static [Self] = &[$(Self::$variant),+];

            fn name(self) -> &'static str {
                match self { $(Self::$variant => $text),+ }
            }

            fn index(self) -> usize {
                self as usize
            }

            fn parse(text: &str) -> Option<Self> {
                $(if text.eq_ignore_ascii_case($text) $(|| text.eq_ignore_ascii_case($alias))* {
                    return Some(Self::$variant);
                })+
                None
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str($crate::model::Vocabulary::name(*self))
            }
        }
    };
}
pub(crate) use vocabulary;

vocabulary!(State { Enabled = "enabled", ReportOnly = "enabledForReportingButNotEnforced", Disabled = "disabled" });
vocabulary!(Mode { Include = "include", Exclude = "exclude" });
vocabulary!(Operator { And = "AND", Or = "OR" });
vocabulary!(GuestType {
    InternalGuest = "internalGuest",
    B2bCollaborationGuest = "b2bCollaborationGuest",
    B2bCollaborationMember = "b2bCollaborationMember",
    B2bDirectConnectUser = "b2bDirectConnectUser",
    OtherExternalUser = "otherExternalUser",
    ServiceProvider = "serviceProvider",
});
vocabulary!(WorkloadKind {
    ServicePrincipal = "servicePrincipal",
    Agent = "agent",
    ManagedIdentity = "managedIdentity",
    MultiTenantApp = "multiTenantApp",
});
vocabulary!(UserAction {
    RegisterSecurityInfo = "urn:user:registersecurityinfo" | "registerSecurityInformation",
    RegisterDevice = "urn:user:registerdevice" | "registerOrJoinDevices",
    AccountRecovery = "urn:user:accountrecovery",
});
vocabulary!(ClientApp {
    Browser = "browser",
    Modern = "mobileAppsAndDesktopClients" | "modern",
    ExchangeActiveSync = "exchangeActiveSync" | "easUnsupported",
    Other = "other",
});
vocabulary!(Platform {
    Unknown = "unknown",
    Android = "android",
    Ios = "iOS",
    Windows = "windows",
    WindowsPhone = "windowsPhone",
    MacOs = "macOS",
    Linux = "linux",
});
vocabulary!(Risk { None = "none", Low = "low", Medium = "medium", High = "high", Hidden = "hidden" });
vocabulary!(InsiderRisk { None = "none", Minor = "minor", Moderate = "moderate", Elevated = "elevated" });
vocabulary!(Flow { None = "none", DeviceCode = "deviceCodeFlow", Transfer = "authenticationTransfer" });
vocabulary!(TrustType { Workplace = "Workplace", AzureAd = "AzureAd" | "EntraID", ServerAd = "ServerAd" });
vocabulary!(Ownership { Unknown = "unknown", Company = "company" | "corporate", Personal = "personal" });
vocabulary!(
    /// The device states of the deprecated device conditions.
    DeviceState { Compliant = "Compliant", DomainJoined = "DomainJoined" }
);
vocabulary!(Method {
    Password = "password",
    Voice = "voice",
    HardwareOath = "hardwareOath",
    SoftwareOath = "softwareOath",
    Sms = "sms",
    Fido2 = "fido2",
    WindowsHello = "windowsHelloForBusiness",
    AuthenticatorPush = "microsoftAuthenticatorPush",
    DeviceBasedPush = "deviceBasedPush",
    AccessPassOneTime = "temporaryAccessPassOneTime",
    AccessPassMultiUse = "temporaryAccessPassMultiUse",
    Email = "email",
    CertificateSingleFactor = "x509CertificateSingleFactor",
    CertificateMultiFactor = "x509CertificateMultiFactor",
    FederatedSingleFactor = "federatedSingleFactor",
    FederatedMultiFactor = "federatedMultiFactor",
    QrCodePin = "qrCodePin",
});

// The next three run from the laxest to the strictest, so that merging is `max`.
vocabulary!(PersistentBrowser { Always = "always", Never = "never" });
vocabulary!(CloudAppSecurity { MonitorOnly = "monitorOnly", McasConfigured = "mcasConfigured", BlockDownloads = "blockDownloads" });
vocabulary!(ContinuousEvaluation { Disabled = "disabled", StrictEnforcement = "strictEnforcement", StrictLocation = "strictLocation" });

impl ClientApp {
    pub(crate) fn is_legacy(self) -> bool {
        matches!(self, Self::ExchangeActiveSync | Self::Other)
    }
}

impl TrustType {
    /// The type behind a label of the portal or of a sign-in log, such as "Hybrid Azure AD joined".
    pub(crate) fn of_label(label: &str) -> Option<Self> {
        const WORDS: [(&str, TrustType); 5] = [
            ("hybrid", TrustType::ServerAd),
            ("domain", TrustType::ServerAd),
            ("registered", TrustType::Workplace),
            ("workplace", TrustType::Workplace),
            ("joined", TrustType::AzureAd),
        ];
        Self::parse(label).or_else(|| {
            let label = label.to_ascii_lowercase();
            WORDS
                .iter()
                .find(|(word, _)| label.contains(word))
                .map(|(_, trust_type)| *trust_type)
        })
    }
}

impl Platform {
    /// The platform of an operating system, as the directory or a sign-in log names it.
    pub(crate) fn of_operating_system(name: &str) -> Self {
        const PREFIXES: [(&str, Platform); 11] = [
            ("windows phone", Platform::WindowsPhone),
            ("windowsphone", Platform::WindowsPhone),
            ("windows mobile", Platform::WindowsPhone),
            ("windows", Platform::Windows),
            ("ios", Platform::Ios),
            ("iphone", Platform::Ios),
            ("ipad", Platform::Ios),
            ("android", Platform::Android),
            ("mac", Platform::MacOs),
            ("os x", Platform::MacOs),
            ("linux", Platform::Linux),
        ];
        let starts_with = |prefix: &str| {
            name.get(..prefix.len())
                .is_some_and(|head| head.eq_ignore_ascii_case(prefix))
        };
        PREFIXES
            .iter()
            .find(|(prefix, _)| starts_with(prefix))
            .map_or(Self::Unknown, |(_, platform)| *platform)
    }
}

/// A set of the members of a vocabulary.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub(crate) struct Flags<T>(u64, PhantomData<T>);

impl<T> Default for Flags<T> {
    fn default() -> Self {
        Self(0, PhantomData)
    }
}

impl<T: Vocabulary> Flags<T> {
    pub(crate) fn all() -> Self {
        T::ALL.iter().copied().collect()
    }

    pub(crate) fn insert(&mut self, member: T) {
        self.0 |= 1 << member.index();
    }

    pub(crate) fn contains(self, member: T) -> bool {
        self.0 >> member.index() & 1 == 1
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn is_subset(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }

    pub(crate) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0, PhantomData)
    }

    pub(crate) fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0, PhantomData)
    }

    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0, PhantomData)
    }

    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    pub(crate) fn from_bits(bits: u64) -> Self {
        Self(bits, PhantomData).intersection(Self::all())
    }

    pub(crate) fn remove(&mut self, member: T) {
        self.0 &= !(1 << member.index());
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = T> {
        T::ALL
            .iter()
            .copied()
            .filter(move |member| self.contains(*member))
    }
}

impl<T: Vocabulary> FromIterator<T> for Flags<T> {
    fn from_iter<I: IntoIterator<Item = T>>(members: I) -> Self {
        Self(
            members
                .into_iter()
                .fold(0, |bits, member| bits | 1 << member.index()),
            PhantomData,
        )
    }
}

impl<T: Vocabulary> Extend<T> for Flags<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, members: I) {
        *self = self.union(members.into_iter().collect());
    }
}
