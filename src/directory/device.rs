//! A device, packed into one allocation so that a million of them fit in little memory.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use crate::filter::{Attribute, Members};
use crate::ingest::json::{Json, Node};
use crate::model::{Device, Id, MAX_TEXT_BYTES, Ownership, TrustType, Vocabulary};

/// The Graph properties that decisions read. In a record, a field's tag is its position here.
const FIELDS: [&str; 17] = [
    "deviceId",
    "id",
    "displayName",
    "manufacturer",
    "model",
    "operatingSystem",
    "operatingSystemVersion",
    "enrollmentProfileName",
    "mdmAppId",
    "profileType",
    "deviceOwnership",
    "trustType",
    "isCompliant",
    "isManaged",
    "accountEnabled",
    "physicalIds",
    "systemLabels",
];
const FLAGS: std::ops::Range<usize> = 12..15;
const FIRST_TAG: u8 = b'A';
const END: char = '\0';

/// Fields in order, each a tag, its text and `END`. Extension attributes follow `FIELDS`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct DeviceRecord(Arc<str>);

fn name_of(position: usize) -> String {
    FIELDS
        .get(position)
        .map_or_else(|| Attribute::Extension((position - FIELDS.len()) as u8).to_string(), |name| (*name).to_owned())
}

impl DeviceRecord {
    pub(crate) const PROPERTIES: [&str; 17] = FIELDS;

    /// Reads a Graph device in any key case. Properties that no decision reads are dropped.
    pub(crate) fn read(node: &Node<'_>) -> Result<Self, String> {
        let device_id = node.text_of("deviceId").ok_or("deviceId: is required")?;
        let mut packed = String::new();
        for position in 0..FIELDS.len() + usize::from(Attribute::EXTENSIONS) {
            let holder = if position < FIELDS.len() { Some(node) } else { node.get("extensionAttributes") };
            let Some(holder) = holder else { break };
            let name = name_of(position);
            let text = match (position, holder.get(&name)) {
                (0 | 1, id) => Id::new(plain(&name, id.and_then(Node::as_text).or(Some(device_id)))?).to_string(),
                (_, None) => continue,
                (_, Some(value)) if FLAGS.contains(&position) => match value.value {
                    Json::Boolean(flag) => u8::from(flag).to_string(),
                    _ => return Err(format!("{name}: expected true or false")),
                },
                (15 | 16, Some(list)) => {
                    let members = list
                        .items()
                        .iter()
                        .map(|item| Ok(format!("{}{}", plain(&name, item.as_text())?, Members::END)));
                    members.collect::<Result<String, String>>()?
                }
                (10, Some(value)) => member::<Ownership>(&name, value)?,
                (11, Some(value)) => member::<TrustType>(&name, value)?,
                (_, Some(value)) => plain(&name, value.as_text())?.to_owned(),
            };
            packed.push(char::from(FIRST_TAG + position as u8));
            packed.push_str(&text);
            packed.push(END);
        }
        Ok(Self(packed.into()))
    }

    fn fields(&self) -> impl Iterator<Item = (usize, &str)> {
        self.0
            .split_terminator(END)
            .filter_map(|field| Some((usize::from(field.bytes().next()? - FIRST_TAG), field.get(1..)?)))
    }

    pub(super) fn packed(&self) -> &str {
        &self.0
    }

    pub(crate) fn device_id(&self) -> &str {
        self.fields().next().map_or("", |(_, id)| id)
    }

    pub(crate) fn object_id(&self) -> &str {
        self.fields().nth(1).map_or("", |(_, id)| id)
    }

    pub(super) fn view(&self) -> Device<'_> {
        let mut device = Device::default();
        for (position, text) in self.fields() {
            match position {
                0 => device.device_id = Some(text),
                1 => {}
                2 => device.display_name = Some(text),
                3 => device.manufacturer = Some(text),
                4 => device.model = Some(text),
                5 => device.operating_system = Some(text),
                6 => device.operating_system_version = Some(text),
                7 => device.enrollment_profile_name = Some(text),
                8 => device.mdm_app_id = Some(text),
                9 => device.profile_type = Some(text),
                10 => device.ownership = Ownership::parse(text),
                11 => device.trust_type = TrustType::parse(text),
                12 => device.is_compliant = text == "1",
                13 => device.is_managed = Some(text == "1"),
                14 => device.is_disabled = text == "0",
                15 => device.physical_ids = Members::packed(text),
                16 => device.system_labels = Members::packed(text),
                _ => device.extensions[position - FIELDS.len()] = Some(text),
            }
        }
        device
    }

    pub(crate) fn to_json(&self) -> Value {
        let (mut device, mut extensions) = (Map::new(), Map::new());
        for (position, text) in self.fields() {
            let value = match position {
                _ if FLAGS.contains(&position) => json!(text == "1"),
                15 | 16 => Members::packed(text).iter().collect(),
                _ => json!(text),
            };
            (if position < FIELDS.len() { &mut device } else { &mut extensions }).insert(name_of(position), value);
        }
        device.insert("extensionAttributes".to_owned(), extensions.into());
        device.into()
    }
}

fn plain<'a>(name: &str, text: Option<&'a str>) -> Result<&'a str, String> {
    let text = text.ok_or_else(|| format!("{name}: expected a string"))?;
    if text.len() > MAX_TEXT_BYTES || text.contains([END, Members::END]) {
        return Err(format!("{name}: is over {} bytes, or holds a NUL or unit separator", MAX_TEXT_BYTES));
    }
    Ok(text)
}

fn member<T: Vocabulary>(name: &str, value: &Node<'_>) -> Result<String, String> {
    value
        .as_text()
        .and_then(T::parse)
        .map(|member| member.to_string())
        .ok_or_else(|| format!("{name}: use one of {}", T::choices()))
}
