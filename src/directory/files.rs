//! Loads a directory from exported files, whole or not at all.

use std::path::PathBuf;
use std::sync::Arc;

use super::{DeviceRecord, Directory, UserRecord};
use crate::ingest::files::Listing;
use crate::ingest::json::{Json, Node, Values};
use crate::ingest::{Source, encoding};
use crate::text::quote;

impl Directory {
    pub(crate) fn read(paths: &[PathBuf]) -> Result<Self, String> {
        let (directory, listing) = (Self::default(), Listing::of(paths));
        if let Some(failure) = listing.failures().next() {
            return Err(failure.to_string());
        }
        for file in listing.files().filter(|file| file.is_json()) {
            let bytes = file.read().map_err(|diagnostic| diagnostic.to_string())?;
            let text = encoding::decode(&bytes).map_err(|error| format!("{}: {error}", file.name()))?.text;
            drop(bytes);
            let source = Source::new(file.name(), text);
            let placed =
                |(offset, cause): (usize, String)| format!("{}:{}: {cause}", source.name, source.position(offset).line);
            if source.text.trim().is_empty() {
                return Err(placed((0, "the file is empty".to_owned())));
            }
            for value in Values::new(&source.text) {
                value
                    .map_err(|error| (error.span.start, error.message))
                    .and_then(|node| directory.add_all(&node))
                    .map_err(placed)?;
            }
        }
        if !Listing::of(paths).has_same_inputs(&listing) {
            return Err("the directory files changed while they were read".to_owned());
        }
        Ok(directory)
    }

    fn add_all(&self, node: &Node<'_>) -> Result<(), (usize, String)> {
        let here = |cause: String| (node.span.start, cause);
        let twice = |id: &str| Err(here(format!("{} is defined twice, differently", quote(id))));
        if let Json::List(items) = &node.value {
            items.iter().try_for_each(|item| self.add_all(item))
        } else if node.has("deviceId") {
            let new = DeviceRecord::read(node).map_err(here)?;
            if self.set_device(new.device_id(), Some(new.clone())).is_some_and(|old| old != new) {
                twice(new.device_id())
            } else {
                Ok(())
            }
        } else if UserRecord::is_one(node) {
            let new = Arc::new(UserRecord::read(node).map_err(here)?);
            if self.set_user(&new.id, Some(Arc::clone(&new))).is_some_and(|old| old != new) {
                twice(&new.id)
            } else {
                Ok(())
            }
        } else if node.get("@odata.nextLink").is_some() {
            Err(here(
                "this page still has `@odata.nextLink`, so the export is incomplete; join all its pages".to_owned(),
            ))
        } else if node.has("value") {
            node.get("value").map_or(Ok(()), |page| self.add_all(page))
        } else {
            Err(here("this is neither a device (with `deviceId`) nor a user (with `id` and memberships)".to_owned()))
        }
    }
}
