//! Named locations.

use std::collections::BTreeSet;
use std::fmt;
use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net};
use serde::Serialize;

use super::{Fact, Id, builtin};

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct NamedLocation {
    pub id: Id,
    pub name: String,
    pub trusted: bool,
    pub area: Area,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) enum Area {
    /// With the host bits cleared.
    Ranges(BTreeSet<IpNet>),
    Countries {
        countries: BTreeSet<Country>,
        by_gps: bool,
    },
    /// Global Secure Access. A sign-in is outside it unless the caller says otherwise.
    CompliantNetwork,
    /// A private link or service tag. It is undecided unless the caller asserts it.
    Asserted,
    /// The export lost its ranges or countries, so it is as good as missing.
    Lost,
}

impl NamedLocation {
    pub(crate) fn is_trusted(&self) -> bool {
        self.trusted || self.id.matches(builtin::MFA_TRUSTED_IPS)
    }
}

impl Area {
    /// The fact without which a sign-in may or may not be in it.
    pub(crate) fn needs(&self) -> Option<Fact> {
        match self {
            Self::Ranges(ranges) => (!ranges.is_empty()).then_some(Fact::Ip),
            Self::Countries { by_gps: true, .. } => Some(Fact::GpsCountry),
            Self::Countries { by_gps: false, .. } => Some(Fact::Country),
            Self::CompliantNetwork => None,
            Self::Asserted | Self::Lost => Some(Fact::NamedLocations),
        }
    }
}

/// A CIDR range or one address, with its host bits cleared. `::ffff:a.b.c.d` is IPv4, as in a request.
pub(crate) fn parse_range(text: &str) -> Option<IpNet> {
    let range = text
        .parse()
        .ok()
        .or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))?;
    let IpNet::V6(wide) = range else {
        return Some(range.trunc());
    };
    let narrow = wide
        .addr()
        .to_ipv4_mapped()
        .zip(wide.prefix_len().checked_sub(96));
    Some(
        narrow
            .and_then(|(address, length)| Ipv4Net::new(address, length).ok())
            .map_or(range, IpNet::V4)
            .trunc(),
    )
}

/// The result of looking up a country.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub(crate) enum Country {
    /// Two capital letters.
    Code([u8; 2]),
    Unknown,
}

impl Country {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        match *text.as_bytes() {
            [a, b] if a.is_ascii_alphabetic() && b.is_ascii_alphabetic() => {
                Some(match &[a.to_ascii_uppercase(), b.to_ascii_uppercase()] {
                    b"UK" => Self::Code(*b"GB"),
                    b"XK" => Self::Code(*b"XK"),
                    // ISO 3166 gives these to no country, and providers write them where they found none.
                    b"AA" | b"ZZ" | b"EU" | b"AP" | [b'X', _] | [b'Q', b'M'..=b'Z'] => {
                        Self::Unknown
                    }
                    code => Self::Code(*code),
                })
            }
            _ => text
                .eq_ignore_ascii_case("unknown")
                .then_some(Self::Unknown),
        }
    }
}

impl fmt::Display for Country {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Code([a, b]) => write!(f, "{}{}", char::from(a), char::from(b)),
            Self::Unknown => f.write_str("unknown"),
        }
    }
}
