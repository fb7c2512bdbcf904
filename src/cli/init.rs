//! `condgate init`

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use super::{Exit, Finished, output};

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
    /// The folder to write to. No file is overwritten
    #[arg(default_value = ".")]
    dir: PathBuf,
}

pub(super) fn run(Args { dir }: &Args) -> Finished {
    let files = FILES.map(|(name, content)| (dir.join(name), content));
    if let Some((taken, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
        return Err(format!("{} exists already, so nothing was written", taken.display()).into());
    }
    let mut out = output::stdout();
    for (path, content) in &files {
        let written = fs::create_dir_all(dir.join("policies"))
            .and_then(|()| fs::File::create_new(path)?.write_all(content.as_bytes()));
        written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        writeln!(out, "wrote {}", path.display())?;
    }
    let [policies, invariants] = ["policies", "invariants.yaml"].map(|name| dir.join(name).display().to_string());
    writeln!(out, "\nNext:\n  condgate test {}\n  condgate verify --policies {policies} {invariants}", dir.display())?;
    writeln!(out, "  condgate ui --policies {policies}\n  condgate serve --policies {policies}")?;
    Ok(Exit::Done)
}
