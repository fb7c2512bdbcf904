//! Any export as one compact file, or as the contents of a store, that reads as the same set.

use std::path::PathBuf;

use serde_json::Value;

use super::Definitions;
use super::assemble::{Loaded, assemble};
use super::export::Export;
use super::kept::{Kept, drop_needless};
use super::policies::read_paths_into;

/// No decision or message depends on these.
const UNUSED: [&str; 4] = [
    "createdDateTime",
    "modifiedDateTime",
    "description",
    "@odata.id",
];

/// What the files hold, and their bundle. There is none if it would not read the same.
pub(crate) fn bundle(paths: &[PathBuf]) -> (Loaded, Option<Vec<u8>>) {
    let (loaded, kept) = read_and_keep(paths);
    let objects = Vec::from_iter(kept.into_iter().map(Kept::standing_alone));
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

/// What the files hold, and the same as a store holds it. There is none if it would not read the same.
pub(crate) fn for_store(paths: &[PathBuf]) -> (Loaded, Option<Definitions>) {
    let (loaded, kept) = read_and_keep(paths);
    let definitions = Definitions::of_objects(kept);
    let is_same = reads_the_same(&definitions.to_bytes(), &loaded);
    (loaded, is_same.then_some(definitions))
}

fn read_and_keep(paths: &[PathBuf]) -> (Loaded, Vec<Kept>) {
    let keeping = Export {
        kept: Some(Vec::new()),
        ..Export::default()
    };
    let mut export = read_paths_into(paths, &keeping);
    let mut kept = export.kept.take().unwrap_or_default();
    drop_needless(&mut kept);
    (assemble(export, false), kept)
}

fn reads_the_same(bytes: &[u8], original: &Loaded) -> bool {
    let mut export = Export::default();
    export.read_bytes("the bundle", bytes);
    let copy = assemble(export, false);

    copy.errors().next().is_none()
        && copy.tenant.fingerprint == original.tenant.fingerprint
        && copy.tenant.emergency_access == original.tenant.emergency_access
}

fn trim(value: &mut Value, is_dropped: fn(&Value) -> bool) {
    match value {
        Value::Array(items) => {
            for item in items.iter_mut() {
                trim(item, is_dropped);
            }
        }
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
