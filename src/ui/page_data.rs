//! One reading of the files, with everything that the page shows of it.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use serde_json::{Value, json};

use super::answers;
use super::catalog::catalog;
use crate::admission::{Admission, admit_directory};
use crate::analysis::Budget;
use crate::analysis::lint::lint;
use crate::analysis::verify::gaps;
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::ingest::{self, Diagnostic};
use crate::load::{Allow, Refusal, Waiver, load_directory};
use crate::model::{State, Vocabulary};

pub(crate) struct Sources {
    pub policies: Vec<PathBuf>,
    pub directory: Vec<PathBuf>,
    pub allow: Allow,
    pub enforce_all: bool,
}

impl Sources {
    /// The flags with which `condgate test` reads the same.
    fn flags(&self) -> Vec<String> {
        let mut flags = Vec::new();
        for (flag, paths) in [
            ("--policies", &self.policies),
            ("--directory", &self.directory),
        ] {
            for path in paths {
                flags.extend([flag.to_owned(), path.display().to_string()]);
            }
        }
        if self.enforce_all {
            flags.push("--enforce-all".to_owned());
        }
        for waiver in Waiver::ALL
            .iter()
            .filter(|waiver| self.allow.contains(**waiver))
        {
            flags.extend(["--allow".to_owned(), waiver.name().to_owned()]);
        }
        flags
    }
}

pub(crate) struct PageData {
    /// Differs for each reading, across restarts too.
    pub(super) version: String,
    pub(super) set: Arc<PolicySet>,
    pub(super) directory: Arc<Directory>,
    pub(super) allows_unknown_names: bool,
    flags: Vec<String>,
    catalog: Value,
    findings: Vec<Diagnostic>,
    /// Why the files cannot be loaded. The set is then the last good one.
    problem: Option<String>,
    gaps: OnceLock<Value>,
}

impl PageData {
    pub(crate) fn read(sources: &Sources, directory: Directory) -> Result<Self, Refusal> {
        let mut loaded =
            ingest::assemble(ingest::read_paths(&sources.policies), sources.enforce_all);
        Admission::for_questions(sources.enforce_all).admit_policies(&loaded)?;
        admit_directory(&directory, &loaded.tenant, sources.allow)?;
        let findings = lint(&loaded);
        loaded.diagnostics.extend(findings);
        loaded.drop_allowed();
        loaded
            .diagnostics
            .sort_by_key(|finding| finding.code.severity());
        Ok(Self {
            version: uuid::Uuid::new_v4().to_string(),
            catalog: catalog(&loaded.tenant, &directory),
            directory: Arc::new(directory),
            set: Arc::new(PolicySet::compile(loaded.tenant)),
            findings: loaded.diagnostics,
            flags: sources.flags(),
            allows_unknown_names: sources.allow.contains(Waiver::UnknownNames),
            problem: None,
            gaps: OnceLock::new(),
        })
    }

    /// The files as they are now, or else the last good data with what is wrong with the files.
    pub(crate) fn reread(&self, sources: &Sources) -> Self {
        let read = load_directory(&sources.directory, sources.allow)
            .map_err(|error| error.to_string())
            .and_then(|(directory, _)| {
                Self::read(sources, directory).map_err(|refusal| refusal.to_string())
            });
        read.unwrap_or_else(|problem| Self {
            version: uuid::Uuid::new_v4().to_string(),
            set: Arc::clone(&self.set),
            directory: Arc::clone(&self.directory),
            catalog: self.catalog.clone(),
            findings: self.findings.clone(),
            flags: self.flags.clone(),
            allows_unknown_names: self.allows_unknown_names,
            problem: Some(problem),
            gaps: self.gaps.clone(),
        })
    }

    pub(super) fn overview(&self) -> Value {
        json!({
            "version": self.version,
            "revision": self.set.revision(),
            "policies": self.set.policies().len(),
            "enabled": self.set.tenant.count(State::Enabled),
            "flags": self.flags,
            "problem": self.problem,
            "catalog": self.catalog,
            "findings": self.findings.iter().map(Diagnostic::to_json).collect::<Value>(),
        })
    }

    pub(super) fn gaps(&self) -> &Value {
        self.gaps.get_or_init(|| {
            let mut shown = Vec::new();
            for answer in gaps(&self.set, Budget::DEFAULT, None) {
                let mut entry = json!(answer);
                entry["label"] = json!(answers::result(&answer).text);
                shown.push(entry);
            }
            json!(shown)
        })
    }
}
