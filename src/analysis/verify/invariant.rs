//! A file of invariants.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::selector::{Selector, Texts};
use crate::api::{self, RequestError};
use crate::engine::Outcome;
use crate::ingest::document::{self, DocumentError};
use crate::ingest::small_file::{self, FileError};
use crate::model::{PersistentBrowser, SessionControls, Vocabulary, vocabulary};
use crate::text::quote;

/// The questions of the gap report, as a file of invariants.
pub(crate) const USUAL: &str = include_str!("usual.yaml");

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct InvariantFile {
    #[serde(default)]
    ids: document::OneOrMany<String>,
    invariants: Vec<Value>,
    #[serde(default)]
    not_covered: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: String,
    #[serde(default)]
    when: Selector,
    #[serde(default)]
    unless: Vec<Selector>,
    always: Option<String>,
    never: Option<String>,
    require: Option<Texts>,
    policies: Option<String>,
    session: Option<String>,
    note: Option<String>,
    remedy: Option<String>,
}

#[derive(Debug, Clone)]
pub(super) struct Invariant {
    pub name: String,
    pub when: Selector,
    pub unless: Vec<Selector>,
    pub claim: Claim,
    /// Shown with the answer.
    pub notes: Vec<String>,
    /// Shown if it is refuted.
    pub remedy: Option<String>,
    /// It is a control of a baseline or of the gap report, and so gets a grade.
    pub is_graded: bool,
}

#[derive(Debug, Clone)]
pub(super) enum Claim {
    Always(Outcome),
    Never(Outcome),
    /// Nothing is blocked, or asked for what no prompt can supply.
    NeverLockedOut,
    /// Nothing is granted unless one of these controls is met.
    Require(Vec<String>),
    Policies(Applying),
    /// What is not blocked has this session control.
    Session(SessionNeed),
}

vocabulary!(
    /// How many enabled policies apply. The last asks only for one sign-in to each app.
    Applying { Some = "some", None = "none", SomeForEachApp = "someForEachApp" }
);

vocabulary!(SessionNeed {
    SignInFrequency = "signInFrequency",
    NoPersistentBrowser = "noPersistentBrowser",
    AppEnforcedRestrictions = "applicationEnforcedRestrictions",
});

#[derive(Debug)]
pub(crate) struct Invariants {
    pub(super) all: Vec<Invariant>,
    /// Ids that are neither GUIDs nor known to the policies, and would otherwise be taken for typos.
    pub(super) ids: Vec<String>,
    /// What the file says that it leaves out.
    pub not_covered: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum InvariantError {
    #[error(transparent)]
    Document(#[from] DocumentError),
    #[error(transparent)]
    Shape(#[from] RequestError),
    #[error("the file needs a list of `invariants`, with at least one")]
    NoInvariants,
    #[error("{path}: is empty; give a value, or leave the key out")]
    EmptyKey { path: String },
    #[error("{} is not {choices}", quote(.text))]
    UnknownWord { text: String, choices: String },
    #[error("give exactly one of `always`, `never`, `require`, `policies` and `session`")]
    NotOneClaim,
    #[error("{label}: {cause}")]
    In { label: String, cause: Box<Self> },
}

impl SessionNeed {
    pub(super) fn is_met_by(self, session: &SessionControls) -> bool {
        match self {
            Self::SignInFrequency => session.sign_in_frequency.is_some(),
            Self::NoPersistentBrowser => {
                session.persistent_browser == Some(PersistentBrowser::Never)
            }
            Self::AppEnforcedRestrictions => session.application_enforced_restrictions,
        }
    }
}

impl Claim {
    /// Whether it is a policy that breaks it, and not the lack of one.
    pub(super) fn fears_denial(&self) -> bool {
        match self {
            Self::Always(outcome) => *outcome != Outcome::Block,
            Self::Never(outcome) => *outcome != Outcome::Grant,
            Self::NeverLockedOut => true,
            Self::Policies(applying) => *applying == Applying::None,
            Self::Require(_) | Self::Session(_) => false,
        }
    }
}

impl Invariants {
    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        let bytes = small_file::read_small(path)?;
        Self::parse(&bytes).map_err(|cause| FileError::new(path, cause))
    }

    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, InvariantError> {
        let document = document::parse_with_nulls(bytes)?;
        if document["invariants"].as_array().is_none_or(Vec::is_empty) {
            return Err(InvariantError::NoInvariants);
        }
        let InvariantFile {
            ids,
            invariants,
            not_covered,
        } = api::from_value(document)?;
        let invariant = |(number, value): (usize, Value)| {
            let label = value["name"]
                .as_str()
                .map_or_else(|| format!("invariant {number}"), quote);
            Invariant::new(value).map_err(|cause| InvariantError::In {
                label,
                cause: cause.into(),
            })
        };
        let all = (1..)
            .zip(invariants)
            .map(invariant)
            .collect::<Result<_, _>>()?;
        Ok(Self {
            all,
            ids: ids.to_vec(),
            not_covered,
        })
    }

    fn selectors(&self) -> impl Iterator<Item = &Selector> {
        self.all
            .iter()
            .flat_map(|invariant| std::iter::once(&invariant.when).chain(&invariant.unless))
    }

    pub(super) fn speak_of_emergency_access(&self) -> bool {
        self.selectors()
            .any(|selector| selector.emergency_access.is_some())
    }

    /// The ids and names of the users that it speaks of.
    pub(crate) fn users(&self) -> Vec<&str> {
        let lists = self.selectors().flat_map(|selector| &selector.users);
        let emergency = self
            .selectors()
            .flat_map(|selector| &selector.emergency_accounts);
        lists
            .flat_map(|users| &users.0)
            .chain(emergency)
            .map(String::as_str)
            .collect()
    }

    /// The ids and names of the users, groups, roles, workloads and apps that it speaks of.
    pub(super) fn words(&self) -> Vec<&str> {
        let mut words = Vec::new();
        for selector in self.selectors() {
            let lists = [
                &selector.users,
                &selector.groups,
                &selector.roles,
                &selector.workloads,
                &selector.apps,
            ];
            for list in lists.into_iter().flatten() {
                words.extend(list.0.iter().map(|word| word.trim()));
            }
        }
        words
    }
}

impl Invariant {
    pub(super) fn of(name: &str, when: Selector, claim: Claim) -> Self {
        Self {
            name: name.to_owned(),
            when,
            unless: Vec::new(),
            claim,
            notes: Vec::new(),
            remedy: None,
            is_graded: false,
        }
    }

    fn new(mut value: Value) -> Result<Self, InvariantError> {
        if let Some(path) = empty_key(&value) {
            return Err(InvariantError::EmptyKey { path });
        }
        if let Some(lone) = value.get_mut("unless").filter(|unless| unless.is_object()) {
            *lone = Value::Array(vec![lone.take()]);
        }
        let Written {
            name,
            when,
            unless,
            always,
            never,
            require,
            policies,
            session,
            note,
            remedy,
        } = api::from_value(value)?;
        let outcome = |text: String| {
            Outcome::parse(&text).ok_or(InvariantError::UnknownWord {
                text,
                choices: "grant, challenge or block, or after `never` also lockout".to_owned(),
            })
        };
        let claims = [
            always.map(|text| outcome(text).map(Claim::Always)),
            never.map(|text| {
                if is_lockout(&text) {
                    Ok(Claim::NeverLockedOut)
                } else {
                    outcome(text).map(Claim::Never)
                }
            }),
            require.map(|Texts(controls)| Ok(Claim::Require(controls))),
            policies.map(|text| word(text).map(Claim::Policies)),
            session.map(|text| word(text).map(Claim::Session)),
        ];
        let mut claims = claims.into_iter().flatten();
        match (claims.next(), claims.next()) {
            (Some(claim), None) => Ok(Self {
                name,
                when,
                unless,
                claim: claim?,
                notes: Vec::from_iter(note),
                remedy,
                is_graded: false,
            }),
            _ => Err(InvariantError::NotOneClaim),
        }
    }
}

fn is_lockout(text: &str) -> bool {
    ["lockout", "lockedOut"]
        .iter()
        .any(|word| word.eq_ignore_ascii_case(text))
}

fn word<T: Vocabulary>(text: String) -> Result<T, InvariantError> {
    T::parse(&text).ok_or(InvariantError::UnknownWord {
        text,
        choices: format!("one of {}", T::choices()),
    })
}

/// The path of a key without a value. Passing over it would change what is claimed.
fn empty_key(value: &Value) -> Option<String> {
    let members = value.as_object().into_iter().flatten();
    let mut inside = members.filter_map(|(key, member)| match member {
        Value::Null => Some(key.clone()),
        _ => Some(format!("{key}.{}", empty_key(member)?)),
    });
    inside
        .next()
        .or_else(|| value.as_array()?.iter().find_map(empty_key))
}
