//! The device attributes that a rule can name, and the operators that each allows.

use std::fmt;

use serde::Serialize;

/// A device attribute.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub(crate) enum Attribute {
    DeviceId,
    MdmAppId,
    DisplayName,
    Manufacturer,
    Model,
    OperatingSystem,
    OperatingSystemVersion,
    EnrollmentProfileName,
    DeviceOwnership,
    IsCompliant,
    ProfileType,
    TrustType,
    PhysicalIds,
    SystemLabels,
    /// `extensionAttribute1` to `extensionAttribute15`, counted from zero.
    Extension(u8),
}

/// What an attribute holds, which settles its operators.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AttributeKind {
    Guid,
    Text,
    /// One of the documented values.
    Choice(&'static [&'static str]),
    Boolean,
    Set,
}

const NAMED: [(Attribute, &str); 14] = [
    (Attribute::DeviceId, "deviceId"),
    (Attribute::MdmAppId, "mdmAppId"),
    (Attribute::DisplayName, "displayName"),
    (Attribute::Manufacturer, "manufacturer"),
    (Attribute::Model, "model"),
    (Attribute::OperatingSystem, "operatingSystem"),
    (Attribute::OperatingSystemVersion, "operatingSystemVersion"),
    (Attribute::EnrollmentProfileName, "enrollmentProfileName"),
    (Attribute::DeviceOwnership, "deviceOwnership"),
    (Attribute::IsCompliant, "isCompliant"),
    (Attribute::ProfileType, "profileType"),
    (Attribute::TrustType, "trustType"),
    (Attribute::PhysicalIds, "physicalIds"),
    (Attribute::SystemLabels, "systemLabels"),
];

/// What dynamic-group rules call the same attributes.
const GROUP_RULE_NAMES: [(Attribute, &str); 7] = [
    (Attribute::OperatingSystem, "deviceOSType"),
    (Attribute::OperatingSystemVersion, "deviceOSVersion"),
    (Attribute::TrustType, "deviceTrustType"),
    (Attribute::Manufacturer, "deviceManufacturer"),
    (Attribute::Model, "deviceModel"),
    (Attribute::PhysicalIds, "devicePhysicalIds"),
    (Attribute::MdmAppId, "deviceManagementAppId"),
];

const EXTENSION: &str = "extensionAttribute";

impl Attribute {
    pub(crate) const EXTENSIONS: u8 = 15;

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let named = NAMED.iter().map(|(attribute, _)| *attribute);
        named.chain((0..Self::EXTENSIONS).map(Self::Extension))
    }

    /// The attribute of this name, in any letter case.
    pub(crate) fn parse(name: &str) -> Option<Self> {
        lookup(&NAMED, name).or_else(|| {
            let (prefix, digits) = name.split_at_checked(EXTENSION.len())?;
            if digits.starts_with(['0', '+']) {
                return None;
            }
            let number: u8 = digits.parse().ok()?;
            (prefix.eq_ignore_ascii_case(EXTENSION) && number <= Self::EXTENSIONS)
                .then(|| Self::Extension(number - 1))
        })
    }

    pub(super) fn from_group_rule_name(name: &str) -> Option<Self> {
        lookup(&GROUP_RULE_NAMES, name)
    }

    pub(crate) fn kind(self) -> AttributeKind {
        match self {
            Self::DeviceId | Self::MdmAppId => AttributeKind::Guid,
            Self::DisplayName
            | Self::Manufacturer
            | Self::Model
            | Self::OperatingSystem
            | Self::OperatingSystemVersion
            | Self::EnrollmentProfileName
            | Self::Extension(_) => AttributeKind::Text,
            Self::DeviceOwnership => AttributeKind::Choice(&["Personal", "Company"]),
            Self::ProfileType => {
                AttributeKind::Choice(&["RegisteredDevice", "SecureVM", "Printer", "Shared", "IoT"])
            }
            Self::TrustType => AttributeKind::Choice(&["AzureAD", "ServerAD", "Workplace"]),
            Self::IsCompliant => AttributeKind::Boolean,
            Self::PhysicalIds | Self::SystemLabels => AttributeKind::Set,
        }
    }

    pub(crate) fn request_path(self) -> String {
        match self {
            Self::Extension(_) => format!("device.extensionAttributes.{self}"),
            _ => format!("device.{self}"),
        }
    }

    /// Whether the device's own user can set it.
    pub(crate) fn is_self_reported(self) -> bool {
        matches!(self, Self::DisplayName | Self::Manufacturer | Self::Model)
    }
}

fn lookup(table: &[(Attribute, &str)], name: &str) -> Option<Attribute> {
    table
        .iter()
        .find(|(_, known)| known.eq_ignore_ascii_case(name))
        .map(|(attribute, _)| *attribute)
}

impl fmt::Display for Attribute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Extension(index) => write!(f, "{EXTENSION}{}", index + 1),
            _ => f.write_str(
                NAMED
                    .iter()
                    .find(|(known, _)| known == self)
                    .map_or("", |(_, name)| name),
            ),
        }
    }
}

/// A set of attributes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Attributes(pub u32);

impl Attributes {
    fn bit(attribute: Attribute) -> u32 {
        match attribute {
            Attribute::Extension(index) => 1 << (NAMED.len() + usize::from(index)),
            _ => NAMED
                .iter()
                .position(|(named, _)| *named == attribute)
                .map_or(0, |position| 1 << position),
        }
    }

    pub(crate) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(crate) fn contains(self, attribute: Attribute) -> bool {
        self.0 & Self::bit(attribute) != 0
    }

    pub(crate) fn remove(&mut self, attribute: Attribute) {
        self.0 &= !Self::bit(attribute);
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Attribute> {
        Attribute::all().filter(move |attribute| self.contains(*attribute))
    }
}

impl Extend<Attribute> for Attributes {
    fn extend<I: IntoIterator<Item = Attribute>>(&mut self, attributes: I) {
        self.0 = attributes
            .into_iter()
            .fold(self.0, |bits, attribute| bits | Self::bit(attribute));
    }
}
