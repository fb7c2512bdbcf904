//! What filters see: a registered device, or a set of custom security attributes.

use super::{DeviceState, Ownership, TrustType, Vocabulary};
use crate::filter::{
    Attribute, Attributes, Expr, FoldedTexts, Members, Observed, Properties, Property,
};

/// Intune, and Intune with Configuration Manager.
pub(crate) const INTUNE_APP_IDS: [&str; 2] = [
    "0000000a-0000-0000-c000-000000000000",
    "54b943f8-d761-4f8d-951e-9cea1846db5a",
];

/// The `profileType` of a registered device that states none.
pub(crate) const DEFAULT_PROFILE: &str = "RegisteredDevice";

/// A registered device. An unregistered one is `None`, whose attributes are all null.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Device<'a> {
    pub device_id: Option<&'a str>,
    pub mdm_app_id: Option<&'a str>,
    pub display_name: Option<&'a str>,
    pub manufacturer: Option<&'a str>,
    pub model: Option<&'a str>,
    pub operating_system: Option<&'a str>,
    pub operating_system_version: Option<&'a str>,
    pub enrollment_profile_name: Option<&'a str>,
    pub profile_type: Option<&'a str>,
    pub ownership: Option<Ownership>,
    pub trust_type: Option<TrustType>,
    pub is_compliant: bool,
    pub is_managed: Option<bool>,
    pub is_disabled: bool,
    pub physical_ids: Members<'a>,
    pub system_labels: Members<'a>,
    pub extensions: [Option<&'a str>; Attribute::EXTENSIONS as usize],
    /// What its source does not have, such as a missing column. Absent is not the same as null.
    pub unknown: Attributes,
    pub folded: FoldedTexts,
}

impl Device<'_> {
    pub(crate) fn is_in_state(&self, state: DeviceState) -> bool {
        match state {
            DeviceState::Compliant => self.is_compliant,
            DeviceState::DomainJoined => self.trust_type == Some(TrustType::ServerAd),
        }
    }

    fn is_intune_managed(&self) -> bool {
        match self.mdm_app_id {
            Some(id) => {
                self.is_managed != Some(false)
                    && INTUNE_APP_IDS
                        .iter()
                        .any(|known| known.eq_ignore_ascii_case(id))
            }
            None => self.is_managed == Some(true),
        }
    }

    /// Entra shows extension attributes to a filter only on a device that someone vouches for.
    pub(crate) fn shows_extensions(&self) -> bool {
        self.is_compliant || self.is_in_state(DeviceState::DomainJoined) || self.is_intune_managed()
    }

    /// For a device that is described in part: whatever it does not give is unknown, and not null.
    /// Its compliance stays as it is, since a device is not compliant unless someone says so.
    pub(crate) fn leave_the_rest_unknown(&mut self) {
        for attribute in Attribute::all() {
            let is_given = match attribute {
                Attribute::ProfileType => self.profile_type.is_some(),
                Attribute::Extension(index) => self.extension(index).is_some(),
                _ => self.observe(&Property::Device(attribute)) != Observed::Null,
            };
            if !is_given {
                self.unknown.extend([attribute]);
            }
        }
    }

    pub(crate) fn knows(&self, attribute: Attribute) -> bool {
        let Attribute::Extension(index) = attribute else {
            return !self.unknown.contains(attribute);
        };
        let vouchers = [
            Attribute::IsCompliant,
            Attribute::TrustType,
            Attribute::MdmAppId,
        ];
        let is_gate_known = self.is_compliant
            || self.is_in_state(DeviceState::DomainJoined)
            || !vouchers
                .iter()
                .any(|voucher| self.unknown.contains(*voucher));
        if self.unknown.contains(attribute) {
            is_gate_known && !self.shows_extensions()
        } else {
            is_gate_known || self.extension(index).is_none()
        }
    }

    /// A rule's result, unless it turns on an attribute that is not known.
    pub(crate) fn settles(&self, rule: &Expr) -> Option<bool> {
        if self.unknown.is_empty() {
            return Some(rule.holds(self));
        }
        rule.settle(&|comparison| match comparison.property {
            Property::Device(attribute) if !self.knows(attribute) => None,
            _ => Some(comparison.holds(self)),
        })
    }

    pub(crate) fn extension(&self, index: u8) -> Option<&str> {
        self.extensions.get(usize::from(index)).copied().flatten()
    }
}

impl Properties for Device<'_> {
    fn folded_texts(&self) -> Option<&FoldedTexts> {
        Some(&self.folded)
    }

    fn observe(&self, property: &Property) -> Observed<'_> {
        let Property::Device(attribute) = property else {
            return Observed::Null;
        };
        let text = match attribute {
            Attribute::DeviceId => self.device_id,
            Attribute::MdmAppId => self.mdm_app_id,
            Attribute::DisplayName => self.display_name,
            Attribute::Manufacturer => self.manufacturer,
            Attribute::Model => self.model,
            Attribute::OperatingSystem => self.operating_system,
            Attribute::OperatingSystemVersion => self.operating_system_version,
            Attribute::EnrollmentProfileName => self.enrollment_profile_name,
            Attribute::DeviceOwnership => self.ownership.map(Ownership::name),
            Attribute::ProfileType => self.profile_type.or(Some(DEFAULT_PROFILE)),
            Attribute::TrustType => self.trust_type.map(TrustType::name),
            Attribute::Extension(index) => {
                if self.shows_extensions() {
                    self.extension(*index)
                } else {
                    None
                }
            }
            Attribute::IsCompliant => return Observed::Boolean(self.is_compliant),
            Attribute::PhysicalIds => return self.physical_ids.into(),
            Attribute::SystemLabels => return self.system_labels.into(),
        };
        text.map_or(Observed::Null, Observed::Text)
    }
}

/// The custom security attributes of an app or identity: folded `<set>_<name>`, and its values.
#[derive(Debug, Clone, Default)]
pub(crate) struct SecurityAttributes(
    pub std::collections::BTreeMap<String, Vec<String>>,
    FoldedTexts,
);

impl Properties for SecurityAttributes {
    fn folded_texts(&self) -> Option<&FoldedTexts> {
        Some(&self.1)
    }

    fn observe(&self, property: &Property) -> Observed<'_> {
        let Property::SecurityAttribute(name) = property else {
            return Observed::Null;
        };
        self.0
            .get(&*name.folded)
            .map_or(Observed::Null, |values| Members::listed(values).into())
    }
}
