//! Any export as one compact file that reads as the same set.

use std::collections::HashSet;
use std::path::PathBuf;

use serde_json::Value;

use super::assemble::{Loaded, assemble};
use super::export::Export;
use super::policies::read_paths_into;
use crate::text::fold;

/// No decision or message depends on these.
const UNUSED: [&str; 4] = [
    "createdDateTime",
    "modifiedDateTime",
    "description",
    "@odata.id",
];

/// What the files hold, and their bundle. There is none if it would not read the same.
pub(crate) fn bundle(paths: &[PathBuf]) -> (Loaded, Option<Vec<u8>>) {
    let mut export = read_paths_into(
        paths,
        &Export {
            kept: Some(Vec::new()),
            ..Export::default()
        },
    );
    let mut objects = export.kept.take().unwrap_or_default();
    let loaded = assemble(export, false);
    drop_unmentioned_names(&mut objects);
    let mut seen = HashSet::new();
    objects.retain(|object| seen.insert(object.to_string()));
    // Null and `[]` mostly say nothing, but now and then they tell a lost list from an empty one.
    let trimmings: [fn(&Value) -> bool; 3] = [
        |value| value.is_null() || value.as_array().is_some_and(Vec::is_empty),
        Value::is_null,
        |_| false,
    ];
    let bundle = trimmings.into_iter().find_map(|is_dropped| {
        let mut trimmed = Value::from(objects.clone());
        trim(&mut trimmed, is_dropped);
        Some(format!("{trimmed}\n").into_bytes()).filter(|bytes| reads_the_same(bytes, &loaded))
    });
    (loaded, bundle)
}

fn reads_the_same(bytes: &[u8], original: &Loaded) -> bool {
    let mut export = Export::default();
    export.read_bytes("the bundle", bytes);
    let copy = assemble(export, false);

    copy.errors().next().is_none() && copy.tenant.fingerprint == original.tenant.fingerprint
}

fn trim(value: &mut Value, is_dropped: fn(&Value) -> bool) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| trim(item, is_dropped)),
        Value::Object(members)
            if members.len() <= 2 && members.get("cidrAddress").is_some_and(Value::is_string) =>
        {
            *value = members["cidrAddress"].take();
        }
        Value::Object(members) => members.retain(|key, member| {
            trim(member, is_dropped);
            let is_annotation = key.starts_with('#')
                || key.split_once('@').is_some_and(|(name, kind)| {
                    !name.is_empty()
                        && [
                            "odata.type",
                            "odata.context",
                            "odata.associationLink",
                            "odata.navigationLink",
                        ]
                        .contains(&kind)
                });
            !is_annotation
                && !UNUSED.contains(&key.as_str())
                && (key == "rules" || !is_dropped(member))
        }),
        _ => {}
    }
}

/// A whole directory may lie among the files.
fn drop_unmentioned_names(objects: &mut Vec<Value>) {
    let mut mentioned = HashSet::new();
    let mut pending = Vec::from_iter(
        objects
            .iter()
            .filter(|object| object.get("named").is_none()),
    );
    while let Some(value) = pending.pop() {
        match value {
            Value::Object(members) => pending.extend(members.values()),
            Value::Array(items) => pending.extend(items),
            Value::String(text) => drop(mentioned.insert(fold(text.trim()).into_owned())),
            _ => {}
        }
    }
    objects.retain_mut(|object| {
        let Some(named) = object.get_mut("named").map(Value::take) else {
            return true;
        };
        *object = named;
        let mut texts = object
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(key, _)| !key.starts_with('@'))
            .filter_map(|(_, value)| value.as_str());
        texts.any(|text| mentioned.contains(&*fold(text.trim())))
    });
}
