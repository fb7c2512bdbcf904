//! Decisions by app. A caller may name any app, so the number of labels is bounded.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arc_swap::ArcSwap;
use hashbrown::HashMap;

use crate::engine::Outcome;
use crate::model::Id;

const MAX_APPS: usize = 200;
const MAX_ID_BYTES: usize = 128;
/// The label of the apps that came too late for one of their own, and of user actions.
const OTHER: &str = "(other)";

type ByOutcome = [AtomicU64; 3];

#[derive(Default)]
pub(super) struct AppCounts {
    /// By id. It is replaced only when an app is first seen.
    apps: ArcSwap<HashMap<String, Arc<ByOutcome>>>,
    other: ByOutcome,
}

impl AppCounts {
    pub(super) fn count(&self, app: &str, outcome: Outcome) {
        let add_to = |counts: &ByOutcome| counts[outcome as usize].fetch_add(1, Ordering::Relaxed);
        let apps = self.apps.load();
        if let Some(counts) = apps.get(app).or_else(|| apps.get(Id::new(app).as_str())) {
            add_to(counts);
        } else if apps.len() >= MAX_APPS
            || app.is_empty()
            || app.len() > MAX_ID_BYTES
            || app == OTHER
        {
            add_to(&self.other);
        } else {
            self.introduce(Id::new(app).as_str());
            self.count(app, outcome);
        }
    }

    fn introduce(&self, id: &str) {
        self.apps.rcu(|apps| {
            let mut apps = HashMap::clone(apps);
            if apps.len() < MAX_APPS {
                apps.entry_ref(id).or_default();
            }
            apps
        });
    }

    /// Each app with its counts, in the order of the outcomes.
    pub(super) fn read(&self) -> Vec<(String, [u64; 3])> {
        let read =
            |counts: &ByOutcome| counts.each_ref().map(|count| count.load(Ordering::Relaxed));
        let mut apps = vec![(OTHER.to_owned(), read(&self.other))];
        for (id, counts) in self.apps.load().iter() {
            apps.push((id.clone(), read(counts)));
        }
        apps
    }
}
