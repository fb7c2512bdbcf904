//! Decodes an `EvaluateRequest` from protobuf with less work than prost's general code does.
//!
//! A request is mostly short strings, and this copies each straight from the bytes. Every other field
//! is left to prost, and so is the whole message if anything about it is unusual or wrong.

use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint};
use prost::{DecodeError, Message};

use super::proto::{App, Device, EvaluateRequest, Satisfied, SignIn, User};

/// What a GUID takes in a list, with its key and its length.
const LISTED_GUID_BYTES: usize = 38;
/// Room is made in advance for no more groups than this, which is the most that a token holds.
const USUAL_GROUPS: usize = 200;

/// The result is always that of `EvaluateRequest::decode`.
pub(crate) fn decode_request(bytes: &[u8]) -> Result<Box<EvaluateRequest>, DecodeError> {
    let mut request = Box::<EvaluateRequest>::default();
    match merge(&mut *request, bytes) {
        Some(()) => Ok(request),
        None => Box::decode(bytes),
    }
}

trait Part: Message {
    /// Reads a string or a message by its number in `decision.proto`. `None` leaves the whole request to prost.
    fn read(&mut self, number: u32, content: Content<'_>) -> Option<()>;
}

/// The bytes of one field.
#[derive(Clone, Copy)]
struct Content<'a> {
    bytes: &'a [u8],
    /// The same, if they are already known to be text.
    checked: Option<&'a str>,
}

fn merge(part: &mut impl Part, message: &[u8]) -> Option<()> {
    // Keys and short lengths are ASCII, so a message of short strings is text as a whole. One check of that is far cheaper than one for each string.
    let as_text = str::from_utf8(message).ok();
    let mut bytes = message;
    while !bytes.is_empty() {
        let (number, wire_type) = decode_key(&mut bytes).ok()?;
        match wire_type {
            WireType::LengthDelimited => {
                let length = usize::try_from(decode_varint(&mut bytes).ok()?).ok()?;
                let (field, rest) = bytes.split_at_checked(length)?;
                let start = message.len() - bytes.len();
                let checked = as_text.and_then(|text| text.get(start..start + length));
                part.read(
                    number,
                    Content {
                        bytes: field,
                        checked,
                    },
                )?;
                bytes = rest;
            }
            WireType::Varint => part
                .merge_field(number, wire_type, &mut bytes, DecodeContext::default())
                .ok()?,
            _ => return None,
        }
    }
    Some(())
}

#[inline]
fn text(content: Content<'_>) -> Option<String> {
    content
        .checked
        .or_else(|| str::from_utf8(content.bytes).ok())
        .map(str::to_owned)
}

impl Part for EvaluateRequest {
    fn read(&mut self, number: u32, content: Content<'_>) -> Option<()> {
        match number {
            1 => {
                let user = self.user.get_or_insert_default();
                user.groups
                    .reserve(USUAL_GROUPS.min(content.bytes.len() / LISTED_GUID_BYTES));
                merge(user, content.bytes)
            }
            2 => merge(self.app.get_or_insert_default(), content.bytes),
            3 => merge(self.device.get_or_insert_default(), content.bytes),
            4 => merge(self.sign_in.get_or_insert_default(), content.bytes),
            5 => merge(self.satisfied.get_or_insert_default(), content.bytes),
            _ => None,
        }
    }
}

impl Part for User {
    fn read(&mut self, number: u32, content: Content<'_>) -> Option<()> {
        let value = text(content)?;
        match number {
            1 => self.id = value,
            2 => self.groups.push(value),
            3 => self.roles.push(value),
            4 => self.guest_type = value,
            5 => self.home_tenant_id = value,
            6 => self.risk = value,
            7 => self.insider_risk = value,
            _ => return None,
        }
        Some(())
    }
}

impl Part for App {
    fn read(&mut self, number: u32, content: Content<'_>) -> Option<()> {
        let value = text(content)?;
        match number {
            1 => self.id = value,
            2 => self.user_action = value,
            3 => self.auth_contexts.push(value),
            4 => self.additional_ids.push(value),
            _ => return None,
        }
        Some(())
    }
}

impl Part for Device {
    fn read(&mut self, number: u32, content: Content<'_>) -> Option<()> {
        match number {
            1 => self.device_id = Some(text(content)?),
            2 => self.trust_type = Some(text(content)?),
            5 => self.operating_system = Some(text(content)?),
            6 => self.operating_system_version = Some(text(content)?),
            7 => self.system_labels.push(text(content)?),
            8 => self
                .extension_attributes
                .get_or_insert_default()
                .merge(content.bytes)
                .ok()?,
            9 => self.display_name = Some(text(content)?),
            10 => self.manufacturer = Some(text(content)?),
            11 => self.model = Some(text(content)?),
            12 => self.device_ownership = Some(text(content)?),
            13 => self.enrollment_profile_name = Some(text(content)?),
            14 => self.mdm_app_id = Some(text(content)?),
            15 => self.profile_type = Some(text(content)?),
            16 => self.physical_ids.push(text(content)?),
            _ => return None,
        }
        Some(())
    }
}

impl Part for SignIn {
    fn read(&mut self, number: u32, content: Content<'_>) -> Option<()> {
        match number {
            1 => self.ip = text(content)?,
            2 => self.country = text(content)?,
            3 => self.platform = text(content)?,
            4 => self.client_app = text(content)?,
            5 => self.risk = text(content)?,
            6 => self.authentication_flow = text(content)?,
            7 => self.named_locations.push(text(content)?),
            8 => self
                .time
                .get_or_insert_default()
                .merge(content.bytes)
                .ok()?,
            9 => self.gps_country = text(content)?,
            _ => return None,
        }
        Some(())
    }
}

impl Part for Satisfied {
    fn read(&mut self, number: u32, content: Content<'_>) -> Option<()> {
        match number {
            1 => self.controls.push(text(content)?),
            2 => self.methods.push(text(content)?),
            3 => self
                .auth_time
                .get_or_insert_default()
                .merge(content.bytes)
                .ok()?,
            4 => self
                .mfa_time
                .get_or_insert_default()
                .merge(content.bytes)
                .ok()?,
            _ => return None,
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use prost::encoding::{encode_key, encode_varint};

    use super::*;

    fn delimited(number: u32, content: &[u8]) -> Vec<u8> {
        let mut field = Vec::new();
        encode_key(number, WireType::LengthDelimited, &mut field);
        encode_varint(content.len() as u64, &mut field);
        [&field, content].concat()
    }

    /// Fields of any number and kind, so that some are unknown, repeated or of the wrong type.
    fn fields(
        content: impl Strategy<Value = Vec<u8>>,
        numbers: u32,
    ) -> impl Strategy<Value = Vec<u8>> {
        let field = prop_oneof![
            12 => (1..=numbers, content).prop_map(|(number, content)| delimited(number, &content)),
            2 => (1..20u8, 0..3u8).prop_map(|(number, value)| vec![number << 3 & 0x7f, value]),
            1 => prop::collection::vec(any::<u8>(), 0..3),
        ];
        prop::collection::vec(field, 0..4).prop_map(|fields| fields.concat())
    }

    fn leaf() -> impl Strategy<Value = Vec<u8>> {
        prop_oneof![
            8 => "[a-cé]{0,3}".prop_map(String::into_bytes),
            2 => Just(vec![8, 5]),
            2 => Just(delimited(1, b"x")),
            1 => prop::collection::vec(any::<u8>(), 0..4),
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(20_000))]

        #[test]
        fn any_message_is_read_as_prost_reads_it(bytes in fields(fields(leaf(), 19), 8), cut in 0..200usize) {
            for message in [&bytes[..], &bytes[..cut.min(bytes.len())]] {
                prop_assert_eq!(decode_request(message), Box::decode(message));
            }
        }
    }

    #[test]
    fn every_field_that_is_read_here_goes_where_prost_puts_it() {
        let mut read_here = 0;
        for outer in 1..=8 {
            for inner in 1..=20 {
                for content in [&b"text"[..], &[8, 5], &delimited(1, b"x")] {
                    let bytes = delimited(outer, &delimited(inner, content)).repeat(2);
                    let mut request = EvaluateRequest::default();
                    if merge(&mut request, &bytes).is_some() {
                        assert_eq!(
                            Ok(request),
                            EvaluateRequest::decode(&bytes[..]),
                            "{outer}.{inner}"
                        );
                        read_here += 1;
                    }
                }
            }
        }
        assert!(read_here > 100, "{read_here}");
    }
}
