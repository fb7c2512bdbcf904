//! What several commands read: policy sets, directories and streams.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::admission::AllowArgs;
use super::members::{GroupMembers, add_members};
use super::{Failure, diagnostics, output};
use crate::admission::{Admission, admit_directory, unmatched_groups};
use crate::analysis::Population;
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::ingest::{self, Code, Diagnostic, Export};
use crate::load::{Allow, Refusal, Waiver, load_directory};
use crate::model::Tenant;
use crate::text::{closest, printable, quote};

#[derive(clap::Args)]
pub(super) struct SetArgs {
    /// A policy file, or a folder to read recursively, in place of a plain PATH; may be repeated
    #[arg(long, value_name = "PATH")]
    pub policies: Vec<PathBuf>,
    /// Treat disabled and report-only policies as enabled
    #[arg(long)]
    pub enforce_all: bool,
}

impl SetArgs {
    /// The paths of the policies, and the plain paths that are left. Without `--policies`, the policies are
    /// the first `count` plain ones.
    pub(super) fn split<'a>(
        &'a self,
        plain: &'a [PathBuf],
        count: usize,
    ) -> Result<(&'a [PathBuf], &'a [PathBuf]), Failure> {
        if !self.policies.is_empty() {
            return Ok((&self.policies, plain));
        }
        match plain.split_at_checked(count.max(1)) {
            Some(parts) => Ok(parts),
            None => Err("give the policies: a file or a folder, as PATH or with --policies".into()),
        }
    }
}

#[derive(clap::Args)]
pub(super) struct EnableArgs {
    /// Treat this disabled or report-only policy as enabled, by its name or id; may be repeated
    #[arg(long, value_name = "POLICY")]
    enable: Vec<String>,
}

impl EnableArgs {
    pub(super) fn apply(&self, set: PolicySet) -> Result<PolicySet, Failure> {
        if self.enable.is_empty() {
            return Ok(set);
        }
        let mut tenant = set.tenant;
        for word in &self.enable {
            if !tenant.enable(word) {
                let meant = closest(word, tenant.policies.iter().map(|policy| &policy.name));
                let advice = meant
                    .map(|name| format!("; did you mean {}?", quote(name)))
                    .unwrap_or_default();
                return Err(format!(
                    "--enable: no policy has the name or id {}{advice}",
                    quote(word)
                )
                .into());
            }
        }
        Ok(PolicySet::compile(tenant))
    }
}

#[derive(clap::Args)]
pub(super) struct DirectoryArgs {
    /// Exported users, devices and groups: a file, or a folder to read recursively; may be repeated
    #[arg(long, value_name = "PATH")]
    pub directory: Vec<PathBuf>,
    /// A group, by name or id, and the portal's download of all its members; may be repeated. An empty group needs no file
    #[arg(long, value_name = "GROUP=FILE")]
    pub members: Vec<GroupMembers>,
    #[command(flatten)]
    allow: AllowArgs,
}

impl DirectoryArgs {
    pub(super) fn allow(&self) -> Allow {
        self.allow.allow(&[])
    }

    pub(super) fn allows_unknown_names(&self) -> bool {
        self.allow().contains(Waiver::UnknownNames)
    }

    /// Loads the directory, and admits it beside each of these sets.
    pub(super) fn load(&self, tenants: &[&Tenant]) -> Result<LoadedDirectory, Failure> {
        let (directory, warnings) = load_directory(&self.directory, self.allow())?;
        for warning in &warnings {
            output::notice(format_args!("warning: {warning}"));
        }
        add_members(&directory, &self.members, tenants, self.allow())?;
        for tenant in tenants {
            admit_directory(&directory, tenant, self.allow())?;
            if let Some(warning) = unmatched_groups(&directory, tenant) {
                output::notice(format_args!("warning: {warning}"));
            }
        }
        Ok(LoadedDirectory {
            directory,
            is_cut: !warnings.is_empty(),
        })
    }

    /// `None` without the flag.
    pub(super) fn load_if_given(
        &self,
        tenants: &[&Tenant],
    ) -> Result<Option<LoadedDirectory>, Failure> {
        if self.directory.is_empty() && self.members.is_empty() {
            return Ok(None);
        }
        self.load(tenants).map(Some)
    }
}

pub(super) struct LoadedDirectory {
    pub directory: Directory,
    is_cut: bool,
}

impl LoadedDirectory {
    pub(super) fn population(&self) -> Population<'_> {
        Population::new(&self.directory, self.is_cut)
    }
}

/// Loads a set to ask questions of. Unlike the server, it accepts an incomplete one, with a warning.
pub(super) fn load(paths: &[PathBuf], enforce_all: bool) -> Result<PolicySet, Failure> {
    compile(
        ingest::read_paths(paths),
        &Admission::for_questions(enforce_all),
    )
}

pub(super) fn compile(export: Export, admission: &Admission) -> Result<PolicySet, Failure> {
    let admitted = admission
        .admit(export, &[], None)
        .map_err(explain_refusal)?;
    warn(&admitted.warnings);
    Ok(admitted.set)
}

/// Tells those that may change an answer, on one line for each kind. `check` has the rest.
pub(super) fn warn(diagnostics: &[Diagnostic]) {
    let mut by_code: BTreeMap<Code, Vec<&Diagnostic>> = BTreeMap::new();
    for warning in diagnostics
        .iter()
        .filter(|warning| warning.code.may_change_answers())
    {
        by_code.entry(warning.code).or_default().push(warning);
    }
    for (code, alike) in by_code {
        let first = alike[0];
        let place = match &first.policy {
            Some(policy) => format!("policy {}", quote(&policy.name)),
            None => printable(&first.place.source.name).into_owned(),
        };
        let more = match alike.len() - 1 {
            0 => String::new(),
            others => format!(", and {others} more like it"),
        };
        output::notice(format_args!(
            "warning: {place}: {} [{code}]{more}; see `condgate check`",
            printable(&first.message)
        ));
    }
}

/// Prints the errors in full, and gives a one-line summary.
pub(super) fn explain_refusal(refusal: Refusal) -> Failure {
    match refusal {
        Refusal::Invalid(errors) => {
            let _ = diagnostics::write_text(
                &mut io::stderr().lock(),
                &errors,
                io::IsTerminal::is_terminal(&io::stderr()),
            );
            "the policies cannot be loaded".into()
        }
        other => other.into(),
    }
}

pub(super) fn open(path: &Path) -> Result<Box<dyn Read>, Failure> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).map_err(|error| {
        format!("cannot read {}: {error}", path.display())
    })?))
}
