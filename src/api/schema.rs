//! The fields of each message, taken from the proto, so that no list of them can fall behind it.

/// Each field's JSON name, and the name of the message that it holds, if any.
type ProtoFields = &'static [(&'static str, &'static str)];

const MESSAGES: &[(&str, ProtoFields)] = include!(concat!(env!("OUT_DIR"), "/fields.rs"));

/// The JSON names of the fields at a dotted path in a request. `None` if there is no such path.
pub(crate) fn request_fields(path: &str) -> Option<Vec<&'static str>> {
    let of = |message: &str| {
        MESSAGES
            .iter()
            .find(|(name, _)| *name == message)
            .map_or(&[][..], |(_, fields)| fields)
    };
    let inner = |fields: ProtoFields, key: &str| {
        fields
            .iter()
            .find(|(name, _)| *name == key)
            .map(|(_, message)| of(message))
    };
    let fields = path
        .split_terminator('.')
        .try_fold(of("EvaluateRequest"), inner)?;
    Some(fields.iter().map(|(name, _)| *name).collect())
}
