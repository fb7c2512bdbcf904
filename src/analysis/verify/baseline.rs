//! The baselines that ship with the program, and the exclusions that a tenant has approved.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde_json::{Value, json};

use super::invariant::{Invariant, InvariantError, Invariants};
use super::selector::Selector;
use crate::api;
use crate::ingest::document::{self, OneOrMany};
use crate::ingest::small_file::FileError;
use crate::model::vocabulary;
use crate::text::{closest, counted, quote};

vocabulary!(Baseline { Scuba = "scuba", Maester = "maester" });

/// ScubaGear reads no applications for the first, and nothing else for the second.
const ABOUT_AN_ACTION: &str = "MS.AAD.3.8";
const ABOUT_AGENTS: &str = "MS.AAD.9.1";

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "PascalCase")]
struct CapExclusions {
    #[serde(default)]
    users: OneOrMany<String>,
    #[serde(default)]
    groups: OneOrMany<String>,
    #[serde(default)]
    applications: OneOrMany<String>,
    #[serde(default)]
    guest_user_types: OneOrMany<String>,
    /// This one is ours. ScubaGear approves no role.
    #[serde(default)]
    roles: OneOrMany<String>,
}

/// What the configuration files of ScubaGear and Maester approve.
#[derive(Default)]
pub(crate) struct Approvals {
    /// By control id, in upper case.
    by_control: BTreeMap<String, Vec<Selector>>,
    emergency_accounts: Vec<Selector>,
    /// The ids or principal names of the same.
    emergency_words: Vec<String>,
    /// Keys that are near `CapExclusions`, and so approve nothing.
    pub misspelt_keys: Vec<String>,
}

pub(super) fn selector(key: &str, values: &[String]) -> Result<Option<Selector>, InvariantError> {
    // ScubaGear's samples hold "" where nothing is approved.
    let values: Vec<&String> = values
        .iter()
        .filter(|value| !value.trim().is_empty())
        .collect();
    if let Some(all) = values
        .iter()
        .find(|value| value.eq_ignore_ascii_case("all"))
    {
        return Err(InvariantError::UnknownWord {
            text: all.to_string(),
            choices: "an exclusion that can be approved".to_owned(),
        });
    }
    Ok((!values.is_empty())
        .then(|| api::from_value(json!({key: values})))
        .transpose()?)
}

fn member<'v>(value: &'v Value, key: &str) -> Option<&'v Value> {
    value
        .as_object()?
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(key))
        .map(|(_, member)| member)
}

impl Approvals {
    pub(crate) fn read(paths: &[impl AsRef<Path>]) -> Result<Self, FileError> {
        let mut approvals = Self::default();
        for path in paths.iter().map(AsRef::as_ref) {
            let bytes = std::fs::read(path).map_err(|error| FileError::new(path, error))?;
            match approvals.add(&bytes) {
                Ok(true) => {}
                Ok(false) => {
                    return Err(FileError::new(
                        path,
                        "it has neither ScubaGear's `Aad` nor Maester's `GlobalSettings`",
                    ));
                }
                Err(cause) => return Err(FileError::new(path, cause)),
            }
        }
        Ok(approvals)
    }

    /// Says whether the file is such a configuration at all.
    fn add(&mut self, bytes: &[u8]) -> Result<bool, InvariantError> {
        let file = document::parse(bytes)?;
        let (controls, settings) = (member(&file, "Aad"), member(&file, "GlobalSettings"));
        for (id, control) in controls.and_then(Value::as_object).into_iter().flatten() {
            let Some(written) = member(control, "CapExclusions") else {
                let keys = control
                    .as_object()
                    .into_iter()
                    .flat_map(|members| members.keys());
                self.misspelt_keys.extend(
                    keys.filter(|key| closest(key, ["CapExclusions".to_owned()]).is_some())
                        .cloned(),
                );
                continue;
            };
            let id = id.to_ascii_uppercase();
            let selectors = exclusions(&id, written).map_err(|cause| InvariantError::In {
                label: quote(&id),
                cause: cause.into(),
            })?;
            self.by_control.entry(id).or_default().extend(selectors);
        }
        let accounts =
            settings.and_then(|settings| member(settings, "EmergencyAccessAccounts")?.as_array());
        for account in accounts.into_iter().flatten() {
            let text = |key| member(account, key).and_then(Value::as_str);
            let key = if text("Type").is_some_and(|kind| kind.eq_ignore_ascii_case("group")) {
                "groups"
            } else {
                "users"
            };
            let id = text("Id")
                .or(text("UserPrincipalName"))
                .ok_or(InvariantError::EmptyKey {
                    path: "EmergencyAccessAccounts.Id".to_owned(),
                })?;
            self.emergency_words.push(id.to_owned());
            self.emergency_accounts
                .extend(selector(key, &[id.to_owned()])?);
        }
        Ok(controls.or(settings).is_some())
    }

    /// The controls that have approvals and are in none of these files, as when a version differs.
    pub(crate) fn unused<'a>(
        &'a self,
        files: &'a [Invariants],
    ) -> impl Iterator<Item = &'a String> {
        let is_used = |id: &String| {
            files
                .iter()
                .flat_map(|file| &file.all)
                .any(|control| id_of(control) == *id)
        };
        self.by_control
            .iter()
            .filter(move |(id, approved)| !approved.is_empty() && !is_used(id))
            .map(|(id, _)| id)
    }
}

fn exclusions(id: &str, written: &Value) -> Result<Vec<Selector>, InvariantError> {
    let CapExclusions {
        users,
        groups,
        applications,
        guest_user_types,
        roles,
    } = api::from_value(written.clone())?;
    let lists = [
        ("users", users),
        ("groups", groups),
        ("apps", applications),
        ("guestTypes", guest_user_types),
        ("roles", roles),
    ];
    let is_read = |key: &str| {
        !id.starts_with(if key == "apps" {
            ABOUT_AN_ACTION
        } else {
            ABOUT_AGENTS
        })
    };
    lists
        .iter()
        .filter(|(key, _)| is_read(key))
        .filter_map(|(key, values)| selector(key, values).transpose())
        .collect()
}

fn id_of(control: &Invariant) -> String {
    control
        .name
        .split(' ')
        .next()
        .unwrap_or_default()
        .to_ascii_uppercase()
}

impl Baseline {
    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Scuba => "CISA SCuBA",
            Self::Maester => "Maester",
        }
    }

    /// How a proof differs from the tool's own check.
    pub(crate) fn caution(self) -> &'static str {
        match self {
            Self::Scuba => {
                "A proof is stricter than ScubaGear, which passes a policy that holds for only some platforms, clients or places."
            }
            Self::Maester => {
                "A proof is stricter than Maester, which passes a policy whatever it excludes and whatever else it accepts."
            }
        }
    }

    /// Its file of invariants.
    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::Scuba => include_str!("../../../baselines/scuba.yaml"),
            Self::Maester => include_str!("../../../baselines/maester.yaml"),
        }
    }

    pub(crate) fn invariants(self, approvals: &Approvals) -> Result<Invariants, InvariantError> {
        let mut file = Invariants::parse(self.text().as_bytes())?;
        let emergency = if self == Self::Maester {
            &approvals.emergency_accounts[..]
        } else {
            &[]
        };
        for control in &mut file.all {
            let mut approved = approvals
                .by_control
                .get(&id_of(control))
                .cloned()
                .unwrap_or_default();
            match control.when.emergency_access {
                None if !control.claim.fears_denial() => approved.extend_from_slice(emergency),
                Some(true) if !emergency.is_empty() => control
                    .when
                    .emergency_accounts
                    .clone_from(&approvals.emergency_words),
                _ => {}
            }
            control.is_graded = true;
            if !approved.is_empty() {
                control.notes.push(format!(
                    "This leaves out {}.",
                    counted(
                        approved.len(),
                        "approved list of exclusions",
                        "approved lists of exclusions"
                    )
                ));
            }
            control.unless.extend(approved);
        }
        Ok(file)
    }
}
