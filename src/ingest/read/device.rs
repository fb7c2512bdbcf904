//! A Graph device. A part that cannot be read is reported, and kept as unknown.

use std::borrow::Cow;

use super::fields::Fields;
use super::reader::{DEPTH_CUT_HELP, Reader};
use crate::filter::{Attribute, Attributes, Members};
use crate::ingest::Code;
use crate::ingest::dates::{self, Moment};
use crate::ingest::json::{Member, Node};
use crate::model::*;
use crate::text::quote;

/// Properties that no decision reads are dropped. `None` if it has no usable `deviceId`.
pub(crate) fn device(reader: &Reader<'_>) -> Option<DeviceRecord> {
    let mut fields = reader.fields(Some(reader.root));
    let mut unknown = Attributes::default();
    let mut parts: Vec<(DevicePart, Cow<'_, str>)> = Vec::with_capacity(DeviceField::ALL.len());
    for &field in DeviceField::ALL {
        let node = fields.take(field.name());
        match (field, reader.watching(|| value(reader, field, node?))) {
            (DeviceField::Unknown, _) => unknown.extend(
                reader
                    .flags(node)
                    .iter()
                    .filter_map(|(name, _)| Attribute::parse(name)),
            ),
            (DeviceField::DeviceId, (None, _)) => {
                reader.report(
                    Code::InvalidValue,
                    reader.root,
                    "the device has no `deviceId`",
                    "export devices with that property",
                );
                return None;
            }
            (DeviceField::ObjectId, (None, _)) => {
                parts.push((DevicePart::Field(field), parts.first()?.1.clone()))
            }
            // Whatever it was meant to say, it must not let the device in.
            (_, (None, true)) if can_refuse(field) => {
                parts.push((DevicePart::Field(field), "0".into()));
            }
            (_, (None, is_damaged)) if is_damaged => unknown.extend(Attribute::parse(field.name())),
            (_, (None, _)) => {}
            (_, (Some(text), _)) => parts.push((DevicePart::Field(field), text)),
        }
    }
    let (extensions, is_damaged) = reader.watching(|| extensions(reader, &mut fields));
    // The SDKs keep the extension attributes in their bag of other members.
    let has_cut_bag = reader.root.members().any(|member| {
        member.is_overflow() && member.node.as_text().is_some_and(|text| !text.is_empty())
    });
    let misspelt = fields.misspelt();
    if is_damaged || has_cut_bag || misspelt.contains(&"extensionAttributes") {
        unknown.extend((0..Attribute::EXTENSIONS).map(Attribute::Extension));
    }
    for meant in misspelt {
        unknown.extend(Attribute::parse(meant));
        match DeviceField::parse(meant) {
            Some(DeviceField::IsManaged) => unknown.extend([Attribute::MdmAppId]),
            Some(field) if can_refuse(field) => {
                parts.retain(|(part, _)| *part != DevicePart::Field(field));
                parts.push((DevicePart::Field(field), "0".into()));
            }
            _ => {}
        }
    }
    parts.sort_by_key(|(part, _)| *part);
    if !unknown.is_empty() {
        parts.push((
            DevicePart::Field(DeviceField::Unknown),
            unknown.0.to_string().into(),
        ));
    }
    parts.extend(
        extensions
            .into_iter()
            .map(|(index, text)| (DevicePart::Extension(index), text.into())),
    );
    Some(DeviceRecord::new(
        parts.iter().map(|(part, text)| (*part, &**text)),
    ))
}

fn value<'n>(reader: &Reader<'_>, field: DeviceField, node: &'n Node<'n>) -> Option<Cow<'n, str>> {
    match field {
        DeviceField::DeviceId | DeviceField::ObjectId => {
            Some(Id::new(plain(reader, node)?.trim()).to_string().into())
        }
        DeviceField::DisplayName
        | DeviceField::Manufacturer
        | DeviceField::Model
        | DeviceField::OperatingSystem
        | DeviceField::OperatingSystemVersion
        | DeviceField::EnrollmentProfileName
        | DeviceField::MdmAppId
        | DeviceField::ProfileType => plain(reader, node).map(Cow::from),
        DeviceField::Ownership => reader
            .choice::<Ownership>(Some(node))
            .map(|ownership| ownership.name().into()),
        DeviceField::TrustType => {
            let trust_type = node
                .as_text()
                .and_then(TrustType::of_label)
                .or_else(|| reader.choice(Some(node)));
            trust_type.map(|trust_type| trust_type.name().into())
        }
        DeviceField::IsCompliant | DeviceField::IsManaged | DeviceField::AccountEnabled => reader
            .flag(Some(node))
            .map(|flag| if flag { "1" } else { "0" }.into()),
        DeviceField::PhysicalIds | DeviceField::SystemLabels => {
            members(reader, node).map(Cow::from)
        }
        DeviceField::ComplianceExpiry | DeviceField::DeletedAt => {
            time(reader, node).map(|seconds| seconds.to_string().into())
        }
        DeviceField::Unknown => None,
    }
}

/// A device reports these itself, so no text in them is taken for a sign of damage.
fn plain<'n>(reader: &Reader<'_>, node: &'n Node<'n>) -> Option<&'n str> {
    let text = node.as_text().or_else(|| reader.text(Some(node)))?;
    if text.len() > MAX_TEXT_BYTES || text.contains([END_OF_VALUE, Members::END]) {
        let message =
            format!("the text is over {MAX_TEXT_BYTES} bytes, or holds a NUL or unit separator");
        reader.report(Code::InvalidValue, node, message, "shorten or mend it");
        return None;
    }
    Some(text)
}

fn members(reader: &Reader<'_>, node: &Node<'_>) -> Option<String> {
    // A lone id may hold spaces, but not a second tag. A label holds none.
    let is_joined =
        |text: &str| text.contains(' ') && (!text.starts_with('[') || text.contains(" ["));
    if node.as_text().is_some() && is_joined(reader.text(Some(node))?) {
        let message =
            "several entries are joined in one string, as ConvertTo-Json does at its depth limit";
        reader.report(Code::DepthCut, node, message, DEPTH_CUT_HELP);
        return None;
    }
    let entries = node
        .items()
        .iter()
        .filter(|item| item.as_text() != Some(""));
    entries
        .map(|item| Some(format!("{}{}", plain(reader, item)?, Members::END)))
        .collect()
}

/// In seconds since 1970. Windows PowerShell may write a date as an object with a `value`.
pub(super) fn time(reader: &Reader<'_>, node: &Node<'_>) -> Option<i64> {
    let text = reader.text(node.get("value").or(Some(node)))?;
    let problem = match dates::moment(text) {
        Some(Moment::Certain(seconds)) => return Some(seconds),
        Some(Moment::Either(..)) => "is ambiguous: it may have the day or the month first",
        None => "is not a date",
    };
    reader.report(
        Code::InvalidValue,
        node,
        format!("{} {problem}", quote(text)),
        "write it as 2026-03-02T12:00:00Z",
    );
    None
}

/// In order. They are nested in Graph's device, and flat where a tool has spread them out.
fn extensions<'n>(reader: &Reader<'_>, fields: &mut Fields<'_, 'n>) -> Vec<(u8, &'n str)> {
    let index = |member: &Member<'_>| match member
        .key
        .starts_with(['e', 'E'])
        .then(|| Attribute::parse(&member.key.replace('_', "")))?
    {
        Some(Attribute::Extension(index)) => Some(index),
        _ => None,
    };
    let nested: Vec<&Member<'_>> = reader.fields(fields.take("extensionAttributes")).rest();
    for member in nested.iter().filter(|member| index(member).is_none()) {
        let message = format!("{} is not an extension attribute", quote(&member.key));
        reader.report(
            Code::InvalidValue,
            &member.node,
            message,
            "they are extensionAttribute1 to extensionAttribute15",
        );
    }
    let flat = fields.take_where(|member| index(member).is_some());
    let given = nested
        .into_iter()
        .chain(flat)
        .filter(|member| !member.node.is_empty());
    let mut values: Vec<(u8, &str)> = given
        .filter_map(|member| Some((index(member)?, plain(reader, &member.node)?)))
        .collect();
    values.sort_unstable();
    values.dedup();
    if values.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        reader.report(
            Code::DuplicateKey,
            reader.root,
            "an extension attribute is given twice with different values",
            "remove one of them",
        );
    }
    values
}

/// Whether this field can keep a device out. A damaged one is read as zero, which does so.
fn can_refuse(field: DeviceField) -> bool {
    matches!(
        field,
        DeviceField::AccountEnabled | DeviceField::DeletedAt | DeviceField::ComplianceExpiry
    )
}
