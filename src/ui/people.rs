//! Words for the users and devices behind an answer.

use crate::analysis::Participants;
use crate::text::{abridged, counted, quote};

/// A line for the users and one for the devices, each with a count and the first few names.
pub(super) fn name_participants(found: &Participants) -> Vec<String> {
    let line = |count: usize, one, many, names: &mut dyn Iterator<Item = (&str, &str)>| {
        (count > 0).then(|| {
            format!(
                "{}: {}",
                counted(count, one, many),
                abridged(names.map(|(_, name)| quote(name)), "and")
            )
        })
    };
    let users = line(found.users.len(), "user", "users", &mut found.user_names());
    users
        .into_iter()
        .chain(line(
            found.devices.len(),
            "device",
            "devices",
            &mut found.device_names(),
        ))
        .collect()
}
