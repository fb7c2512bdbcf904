//! The operator's own settings, in a `{"condgate": …}` file beside the policies.

use std::str::FromStr;

use super::Reader;
use crate::ingest::json::Node;
use crate::ingest::{Code, Diagnostic, Severity};
use crate::model::{Id, SyncTime, Vocabulary, builtin};
use crate::text::{closest, quote};

#[derive(Debug, Clone, Default)]
pub(crate) struct Settings {
    /// An app group, and one more member of it.
    pub app_groups: Vec<(Id, Id)>,
    pub allowances: Vec<Allowance>,
    pub emergency_access: Option<Vec<String>>,
    pub is_given: bool,
    /// The tenant has none, so `AllTrusted` is no doubt.
    pub no_trusted_locations: bool,
    /// The oldest that a sync has left.
    pub sync: Option<SyncTime>,
}

/// Silences one code, for one policy or for all: `CODE` or `CODE=POLICY`.
#[derive(Debug, Clone)]
pub(crate) struct Allowance {
    code: Code,
    /// An id or a display name.
    policy: Option<String>,
}

impl Allowance {
    pub(crate) fn covers(&self, diagnostic: &Diagnostic) -> bool {
        let is_named = |wanted: &String| {
            diagnostic
                .policy
                .as_ref()
                .is_some_and(|policy| policy.name == *wanted || Id::new(&policy.id).matches(wanted))
        };
        self.code == diagnostic.code && self.policy.as_ref().is_none_or(is_named)
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum NotAllowable {
    #[error("`{0}` is an error, which cannot be allowed")]
    Error(Code),
    #[error("{} is not a code; did you mean `{meant}`?", quote(.written))]
    Misspelt {
        written: String,
        meant: &'static str,
    },
    #[error("{} is not a code", quote(.0))]
    Unknown(String),
}

impl FromStr for Allowance {
    type Err = NotAllowable;

    fn from_str(text: &str) -> Result<Self, NotAllowable> {
        let (name, policy) = text.split_once('=').map_or((text, None), |(name, policy)| {
            (name, Some(policy.to_owned()))
        });
        match Code::parse(name) {
            Some(code)
                if code.severity() == Severity::Error
                    && !matches!(code, Code::UnreadableFormat | Code::LostObjects) =>
            {
                Err(NotAllowable::Error(code))
            }
            Some(code) => Ok(Self { code, policy }),
            None => Err(
                match closest(name, Code::ALL.iter().map(|code| code.name())) {
                    Some(meant) => NotAllowable::Misspelt {
                        written: name.to_owned(),
                        meant,
                    },
                    None => NotAllowable::Unknown(name.to_owned()),
                },
            ),
        }
    }
}

impl Settings {
    pub(crate) fn read(&mut self, reader: &Reader<'_>, node: &Node<'_>) {
        let mut fields = reader.fields(Some(node));
        for group in reader.fields(fields.take("appGroups")).rest() {
            let id = builtin::app_entry(&group.key);
            self.app_groups.extend(
                reader
                    .ids(Some(&group.node))
                    .into_iter()
                    .map(|(app, _)| (id.clone(), builtin::app_entry(app))),
            );
        }
        if node.states("emergencyAccess") {
            let accounts = reader
                .texts(fields.take("emergencyAccess"))
                .into_iter()
                .map(|(word, _)| word.trim().to_owned());
            self.emergency_access
                .get_or_insert_default()
                .extend(accounts);
        }
        self.is_given = true;
        self.no_trusted_locations |= reader.boolean(fields.take("noTrustedLocations"));
        let [synced_at, next_sync_by] = ["syncedAt", "nextSyncBy"].map(|key| {
            let node = fields.take(key)?;
            let time = reader.text(Some(node))?.parse().ok();
            if time.is_none() {
                reader.report(
                    Code::InvalidValue,
                    node,
                    "this is not a time",
                    "write it as `2026-01-31T08:00:00Z`",
                );
            }
            time
        });
        let sync = synced_at.map(|synced_at| SyncTime {
            synced_at,
            next_sync_by: next_sync_by.unwrap_or(synced_at),
        });
        self.sync = self.sync.into_iter().chain(sync).min();
        for (text, item) in reader.texts(fields.take("allow")) {
            match text.parse::<Allowance>() {
                Ok(allowance) => self.allowances.push(allowance),
                Err(error) => reader.report(
                    Code::InvalidValue,
                    item,
                    error.to_string(),
                    "write `CODE` or `CODE=POLICY`",
                ),
            }
        }
        for member in fields.rest() {
            let message = format!("{} is not a setting", quote(&member.key));
            reader.report(
                Code::InvalidValue,
                &member.node,
                message,
                "the settings are `appGroups`, `allow`, `emergencyAccess` and `noTrustedLocations`",
            );
        }
    }
}
