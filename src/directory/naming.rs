//! Finds users and devices by the words that people have for them.

use super::{Directory, Records};
use crate::model::{DeviceRecord, Id, Meaning, NameSource, Named, Names, Resolver, UserRecord};
use crate::text::{closest, fold, is_guid};

impl NameSource for Directory {
    fn names(&self) -> &Names {
        &self.names
    }

    fn users_called(&self, word: &str) -> Vec<Id> {
        if let Some(user) = Records::find_user(&[self], word) {
            return vec![Id::new(&user.id)];
        }
        let wanted = fold(word);
        let mut ids = Vec::new();
        for user in self.users() {
            if user
                .display_name
                .as_deref()
                .is_some_and(|name| fold(name) == wanted)
            {
                ids.push(Id::new(&user.id));
            }
        }
        ids
    }

    fn closest_user(&self, word: &str) -> Option<String> {
        // Principal names share their domain, so only a slip or two counts as near.
        let is_near = |name: &String| {
            name.len().abs_diff(word.len()) <= 2
                && strsim::osa_distance(&fold(name), &fold(word)) <= 2
        };
        let names = self.users().filter_map(|user| user.principal_name.clone());
        names.filter(is_near).min()
    }
}

impl Directory {
    /// The device that has this device id or object id, or else those that have this name.
    pub(crate) fn devices_called(&self, word: &str) -> Vec<DeviceRecord> {
        if let Some(device) = self.device(word).or_else(|| self.device_by_object_id(word)) {
            return vec![device];
        }
        if is_guid(word) {
            return Vec::new();
        }
        let wanted = fold(word);
        self.devices()
            .filter(|device| fold(device.name()) == wanted)
            .collect()
    }

    pub(crate) fn closest_device(&self, word: &str) -> Option<String> {
        closest(word, self.devices().map(|device| device.name().to_owned()))
    }
}

/// A group or role that this record gives by name, where the policies list it by id alone.
/// A decision compares ids, so those policies would miss the user.
pub(crate) fn misnamed_membership<'u>(
    user: &'u UserRecord,
    resolver: &Resolver<'_>,
) -> Option<&'u str> {
    for (kind, recorded) in [(Named::Group, &user.groups), (Named::Role, &user.roles)] {
        // A partial list leaves every other membership open already.
        let Some(recorded) = recorded.as_ref().filter(|list| !list.is_partial) else {
            continue;
        };
        for word in recorded.ids.iter().filter(|word| !is_guid(word)) {
            let meaning = resolver.meaning(kind, word);
            if matches!(meaning, Meaning::Id(_)) || resolver.lists(kind, &Id::new(word)) {
                continue;
            }
            let is_missed = |id: &Id| {
                resolver.lists(kind, id) && !recorded.ids.iter().any(|held| id.matches(held))
            };
            if meaning.into_named().iter().any(is_missed) {
                return Some(word);
            }
        }
    }
    None
}
