//! `condgate init`

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use super::{Exit, Finished, input, output};
use crate::admission::Admission;
use crate::analysis::starter;
use crate::ingest::{self, Diagnostic};

macro_rules! starter {
    ($($name:literal),+) => { [$(($name, include_str!(concat!("../../examples/starter/", $name)))),+] };
}

const FILES: [(&str, &str); 5] = starter!(
    "policies/require-mfa.json",
    "policies/block-legacy-clients.json",
    "policies/admins-need-workstations.json",
    "tests.yaml",
    "invariants.yaml"
);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder to write to. If it holds an export, only tests and invariants are added. No file is overwritten
    #[arg(default_value = ".")]
    dir: PathBuf,
}

pub(super) fn run(Args { dir }: &Args) -> Finished {
    let export = dir
        .is_dir()
        .then(|| ingest::read_paths(std::slice::from_ref(dir)));
    // What cannot be read may be an export too, and starter policies beside it would be taken for the tenant's.
    let export = export
        .filter(|export| export.count() > 0 || export.diagnostics.iter().any(Diagnostic::is_error));
    let (files, policies) = match export {
        None => (
            FILES
                .map(|(name, content)| (name, content.to_owned()))
                .into(),
            dir.join("policies"),
        ),
        Some(export) => {
            let set = input::compile(export, &Admission::for_questions(false))?;
            let (invariants, proved) = starter::invariants(&set);
            if proved == 0 {
                output::notice(
                    "warning: none of the usual invariants is proved of these policies, so `verify` will fail",
                );
            }
            (
                vec![
                    ("tests.yaml", starter::tests(&set)),
                    ("invariants.yaml", invariants),
                ],
                dir.clone(),
            )
        }
    };
    if let Some(taken) = files
        .iter()
        .map(|(name, _)| dir.join(name))
        .find(|path| path.symlink_metadata().is_ok())
    {
        return Err(format!("{} exists already, so nothing was written", taken.display()).into());
    }
    let mut out = output::stdout();
    for (name, content) in &files {
        let path = dir.join(name);
        let written = fs::create_dir_all(&policies)
            .and_then(|()| fs::File::create_new(&path)?.write_all(content.as_bytes()));
        written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        writeln!(out, "wrote {}", path.display())?;
    }
    let (policies, invariants) = (policies.display(), dir.join("invariants.yaml"));
    writeln!(
        out,
        "\nNext:\n  condgate test {}\n  condgate verify {policies} {}",
        dir.display(),
        invariants.display()
    )?;
    writeln!(out, "  condgate ui {policies}\n  condgate serve {policies}")?;
    Ok(Exit::Done)
}
