//! `condgate bundle`

use std::path::PathBuf;

use super::{Exit, Finished, input, output};
use crate::admission::Admission;
use crate::ingest;
use crate::state::folder;
use crate::text::counted;

const CONFIG_MAP_BYTES: usize = 1 << 20;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Policy files, or folders to read recursively
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub(super) fn run(Args { paths, out }: &Args) -> Finished {
    let real = |path: &PathBuf| path.canonicalize().ok();
    let place = std::path::absolute(out)?
        .parent()
        .and_then(|folder| folder.canonicalize().ok());
    let is_inside = |path: &PathBuf| {
        real(path)
            .zip(place.as_ref())
            .is_some_and(|(path, place)| place.starts_with(path))
    };
    if paths.iter().any(is_inside) {
        return Err(
            "the bundle would lie among its own sources, and keep policies that they drop; write it elsewhere".into()
        );
    }
    let (loaded, bundle) = ingest::bundle(paths);
    Admission::for_questions(false)
        .admit_policies(&loaded)
        .map_err(input::explain_refusal)?;
    input::warn(&loaded.diagnostics);
    let bundle = bundle.ok_or(
        "one file would not read the same as these; `condgate check` shows what is odd in them",
    )?;
    folder::write_shared_file(out, &bundle)?;
    let policies = counted(loaded.tenant.policies.len(), "policy", "policies");
    output::notice(format_args!(
        "wrote {policies} in {} bytes, with the revision {}",
        bundle.len(),
        loaded.tenant.revision
    ));
    if bundle.len() > CONFIG_MAP_BYTES {
        output::notice(
            "warning: a ConfigMap holds 1 MiB; give the chart `policies.volume`, or use a store",
        );
    }
    Ok(Exit::Done)
}
