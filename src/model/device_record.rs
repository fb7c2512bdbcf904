//! A device in the directory, packed so that a million of them fit in little memory.

use internment::ArcIntern;
use triomphe::ThinArc;

use super::{Device, Flags, Ownership, TrustType, Vocabulary, vocabulary};
use crate::filter::{Attribute, Attributes, Members};

vocabulary!(
    /// The properties of Graph's device that a record keeps, besides the extension attributes.
    DeviceField {
        DeviceId = "deviceId",
        ObjectId = "id",
        DisplayName = "displayName",
        Manufacturer = "manufacturer",
        Model = "model",
        OperatingSystem = "operatingSystem",
        OperatingSystemVersion = "operatingSystemVersion",
        EnrollmentProfileName = "enrollmentProfileName",
        MdmAppId = "mdmAppId",
        ProfileType = "profileType",
        Ownership = "deviceOwnership",
        TrustType = "trustType",
        IsCompliant = "isCompliant",
        IsManaged = "isManaged",
        AccountEnabled = "accountEnabled",
        PhysicalIds = "physicalIds",
        SystemLabels = "systemLabels",
        ComplianceExpiry = "complianceExpirationDateTime",
        DeletedAt = "deletedDateTime",
        Unknown = "unknownAttributes",
    }
);

/// Where a value stands in a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DevicePart {
    Field(DeviceField),
    Extension(u8),
}

const FIRST_TAG: u8 = b'A';
/// No value may hold it.
pub(crate) const END_OF_VALUE: char = '\0';

/// Values in order, each a tag, its text and `END_OF_VALUE`. A flag is `0` or `1`, a time is in seconds
/// since 1970, and a list is packed `Members`. The values that a fleet repeats are held once for all who have them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct DeviceRecord(ThinArc<ArcIntern<String>, u8>);

impl DevicePart {
    fn is_individual(self) -> bool {
        use DeviceField::*;
        matches!(
            self,
            Self::Field(
                DeviceId | ObjectId | DisplayName | PhysicalIds | ComplianceExpiry | DeletedAt
            ) | Self::Extension(_)
        )
    }
}

fn unpack(packed: &str) -> impl Iterator<Item = (DevicePart, &str)> {
    packed.split_terminator(END_OF_VALUE).filter_map(|value| {
        let position = usize::from(value.bytes().next()? - FIRST_TAG);
        let extension = || DevicePart::Extension((position - DeviceField::ALL.len()) as u8);
        Some((
            DeviceField::ALL
                .get(position)
                .copied()
                .map_or_else(extension, DevicePart::Field),
            value.get(1..)?,
        ))
    })
}

impl DeviceField {
    /// Those that Graph has.
    pub(crate) fn of_graph() -> Flags<Self> {
        Flags::all().without(Flags::from_iter([Self::Unknown]))
    }
}

impl DeviceRecord {
    /// The parts must come in order, and start with both ids.
    pub(crate) fn new<'a>(parts: impl IntoIterator<Item = (DevicePart, &'a str)>) -> Self {
        let [mut common, mut individual] = [(); 2].map(|()| String::with_capacity(256));
        for (part, text) in parts {
            let packed = if part.is_individual() {
                &mut individual
            } else {
                &mut common
            };
            let position = match part {
                DevicePart::Field(field) => field.index() as u8,
                DevicePart::Extension(index) => DeviceField::ALL.len() as u8 + index,
            };
            packed.push(char::from(FIRST_TAG + position));
            packed.push_str(text);
            packed.push(END_OF_VALUE);
        }
        Self(ThinArc::from_header_and_slice(
            ArcIntern::from_ref(common.as_str()),
            individual.as_bytes(),
        ))
    }

    /// The common values, and the individual ones.
    pub(crate) fn packed(&self) -> [&str; 2] {
        [
            &self.0.header.header,
            std::str::from_utf8(&self.0.slice).unwrap_or_default(),
        ]
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = (DevicePart, &str)> {
        let mut parts = Vec::from_iter(self.packed().into_iter().flat_map(unpack));
        parts.sort_unstable();
        parts.into_iter()
    }

    fn individual(&self, field: DeviceField) -> Option<&str> {
        unpack(self.packed()[1])
            .find(|(part, _)| *part == DevicePart::Field(field))
            .map(|(_, text)| text)
    }

    pub(crate) fn device_id(&self) -> &str {
        self.individual(DeviceField::DeviceId).unwrap_or_default()
    }

    pub(crate) fn object_id(&self) -> &str {
        self.individual(DeviceField::ObjectId).unwrap_or_default()
    }

    /// The best name for people.
    pub(crate) fn name(&self) -> &str {
        self.individual(DeviceField::DisplayName)
            .unwrap_or_else(|| self.device_id())
    }

    /// When it stops being compliant, in seconds since 1970.
    pub(crate) fn compliance_expiry(&self) -> Option<i64> {
        self.individual(DeviceField::ComplianceExpiry)?.parse().ok()
    }

    pub(crate) fn is_deleted(&self) -> bool {
        self.individual(DeviceField::DeletedAt).is_some()
    }

    /// The device as it is at this time, in seconds since 1970.
    pub(crate) fn view(&self, time: i64) -> Device<'_> {
        let mut device = Device::default();
        // An expiry or a deletion is individual, so it comes after the flag that it overrules.
        for (part, text) in self.packed().into_iter().flat_map(unpack) {
            let field = match part {
                DevicePart::Field(field) => field,
                DevicePart::Extension(index) => {
                    device.extensions[usize::from(index.min(Attribute::EXTENSIONS - 1))] =
                        Some(text);
                    continue;
                }
            };
            match field {
                DeviceField::DeviceId => device.device_id = Some(text),
                DeviceField::ObjectId => {}
                DeviceField::DisplayName => device.display_name = Some(text),
                DeviceField::Manufacturer => device.manufacturer = Some(text),
                DeviceField::Model => device.model = Some(text),
                DeviceField::OperatingSystem => device.operating_system = Some(text),
                DeviceField::OperatingSystemVersion => device.operating_system_version = Some(text),
                DeviceField::EnrollmentProfileName => device.enrollment_profile_name = Some(text),
                DeviceField::MdmAppId => device.mdm_app_id = Some(text),
                DeviceField::ProfileType => device.profile_type = Some(text),
                DeviceField::Ownership => device.ownership = Ownership::parse(text),
                DeviceField::TrustType => device.trust_type = TrustType::parse(text),
                DeviceField::IsCompliant => device.is_compliant = text == "1",
                DeviceField::IsManaged => device.is_managed = Some(text == "1"),
                DeviceField::AccountEnabled => device.is_disabled = text == "0",
                DeviceField::PhysicalIds => device.physical_ids = Members::packed(text),
                DeviceField::SystemLabels => device.system_labels = Members::packed(text),
                DeviceField::ComplianceExpiry => {
                    device.is_compliant &= text.parse().is_ok_and(|expiry| time < expiry)
                }
                DeviceField::DeletedAt => device.is_disabled = true,
                DeviceField::Unknown => {
                    device.unknown = Attributes(text.parse().unwrap_or(u32::MAX))
                }
            }
        }
        device
    }
}
