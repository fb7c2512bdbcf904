//! Loads a set that is fit to enforce, whole or not at all.

use std::collections::HashSet;
use std::fmt;
use std::path::{Path, PathBuf};

use crate::engine::PolicySet;
use crate::ingest::{self, Code, Diagnostic, Export, Loaded};
use crate::text::{counted, join, quote};

/// How many problems an error spells out.
const SHOWN: usize = 20;
const INCOMPLETE: &str =
    "an enabled policy is incomplete and could let people in or lock them out; mend it";
const EMPTY: &str = "no policies were found, so everything would be granted; check the path";

/// How to load a policy set. By default, an empty or incomplete set is refused.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Loader {
    /// Treat disabled and report-only policies as enabled.
    pub enforce_all: bool,
    /// Accept an enabled policy that is incomplete, such as one with an unknown condition or a missing named location.
    pub allow_incomplete: bool,
    /// Accept a set with no policies, which grants everything.
    pub allow_empty: bool,
}

/// Why a policy set was refused. Each problem names its file, policy and JSON path.
#[derive(Debug, Clone, thiserror::Error)]
pub struct LoadError(Refusal);

/// Where the command's message names a flag, this one names the field of `Loader`.
impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Refusal::Incomplete(faults) => write!(
                f,
                "{INCOMPLETE}, or set `allow_incomplete`:\n{}",
                listed(faults)
            ),
            Refusal::Empty => write!(f, "{EMPTY}, or set `allow_empty`"),
            other => write!(f, "{other}"),
        }
    }
}

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("the policy set has {}:\n{}", counted(.0.len(), "error", "errors"), listed(.0))]
    Invalid(Vec<Diagnostic>),
    #[error("{}, or pass --allow incomplete:\n{}", INCOMPLETE, listed(.0))]
    Incomplete(Vec<Diagnostic>),
    #[error("{}, or pass --allow empty", EMPTY)]
    Empty,
    #[error("the set does not keep its invariants:\n{0}")]
    Unproved(String),
    #[error("the directory gives {} the group or role {} by its name, and the policies list it by its id, so they would miss this user; give the id, or pass --allow incomplete", quote(.user), quote(.name))]
    Misnamed { user: String, name: String },
}

impl Refusal {
    pub(crate) fn of_errors(loaded: &Loaded) -> Result<(), Self> {
        let errors: Vec<Diagnostic> = loaded.errors().cloned().collect();
        if errors.is_empty() {
            Ok(())
        } else {
            Err(Self::Invalid(errors))
        }
    }
}

fn listed(diagnostics: &[Diagnostic]) -> String {
    join(diagnostics.iter().take(SHOWN), "\n")
}

impl Loader {
    /// Loads files, and folders recursively.
    pub fn load_paths<P: AsRef<Path>>(
        &self,
        paths: impl IntoIterator<Item = P>,
    ) -> Result<PolicySet, LoadError> {
        Ok(self.load_paths_with_warnings(paths)?.0)
    }

    /// Loads the contents of one export.
    pub fn load_bytes(&self, bytes: &[u8]) -> Result<PolicySet, LoadError> {
        Ok(self.load_bytes_with_warnings(bytes)?.0)
    }

    /// As [`load_paths`](Self::load_paths), with a line for each warning that a server would log.
    pub fn load_paths_with_warnings<P: AsRef<Path>>(
        &self,
        paths: impl IntoIterator<Item = P>,
    ) -> Result<(PolicySet, Vec<String>), LoadError> {
        let paths: Vec<PathBuf> = paths
            .into_iter()
            .map(|path| path.as_ref().to_owned())
            .collect();
        self.compile(ingest::read_paths(&paths))
    }

    /// As [`load_bytes`](Self::load_bytes), with a line for each warning that a server would log.
    pub fn load_bytes_with_warnings(
        &self,
        bytes: &[u8],
    ) -> Result<(PolicySet, Vec<String>), LoadError> {
        let mut export = Export::default();
        export.read_bytes("input", bytes);
        self.compile(export)
    }

    fn compile(&self, export: Export) -> Result<(PolicySet, Vec<String>), LoadError> {
        let mut loaded = ingest::assemble(export, self.enforce_all);
        self.admit(&loaded).map_err(LoadError)?;
        loaded.drop_allowed();
        let warnings = loaded
            .diagnostics
            .iter()
            .map(Diagnostic::to_string)
            .collect();
        Ok((PolicySet::compile(loaded.tenant), warnings))
    }

    /// The part of admission that needs nothing but the policies.
    pub(crate) fn admit(&self, loaded: &Loaded) -> Result<(), Refusal> {
        Refusal::of_errors(loaded)?;
        let policies = &loaded.tenant.policies;
        if policies.is_empty() && !self.allow_empty {
            return Err(Refusal::Empty);
        }
        let mut faults = faults(loaded).peekable();
        if self.allow_incomplete || faults.peek().is_none() {
            Ok(())
        } else {
            Err(Refusal::Incomplete(faults.cloned().collect()))
        }
    }
}

/// What makes enabled policies incomplete.
fn faults(loaded: &Loaded) -> impl Iterator<Item = &Diagnostic> {
    let enabled = loaded.tenant.enabled_policies();
    let doubts = enabled.flat_map(|policy| {
        policy
            .doubts
            .iter()
            .map(move |doubt| (policy.id.as_str(), doubt.cause))
    });
    let causes: HashSet<(&str, Code)> = doubts
        .filter(|(_, cause)| cause.makes_incomplete())
        .map(|(id, cause)| (id, Code::of_doubt(cause)))
        .collect();
    loaded.diagnostics.iter().filter(move |found| {
        found
            .policy
            .as_ref()
            .is_some_and(|policy| causes.contains(&(policy.id.as_str(), found.code)))
    })
}
