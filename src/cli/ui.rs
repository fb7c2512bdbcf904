//! `condgate ui`

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::net::TcpListener;

use super::{Exit, Finished, input, output};
use crate::ingest::directory::list_files;
use crate::state::watch::Watch;
use crate::ui::{self, Sources, Study};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Policy files, or folders to read recursively
    #[arg(value_name = "PATH", required_unless_present = "policies")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    set: input::SetArgs,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// Where to serve the page: a loopback address, since it has no login
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8085", value_parser = loopback)]
    listen: SocketAddr,
}

fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    let address = text
        .replacen("localhost:", "127.0.0.1:", 1)
        .parse::<SocketAddr>()
        .ok();
    address
        .filter(|address| address.ip().is_loopback())
        .ok_or("give a loopback address and a port, such as 127.0.0.1:8085")
}

#[tokio::main]
pub(super) async fn run(
    Args {
        paths,
        set: input::SetArgs {
            policies,
            enforce_all,
        },
        directory,
        listen,
    }: Args,
) -> Finished {
    let policies = [paths, policies].concat();
    let watch = Watch::new(
        [&policies[..], &directory.directory].concat(),
        list_files,
        std::time::Duration::from_millis(300),
    );
    let sources = Sources {
        policies,
        directory: directory.directory.clone(),
        directory_loader: directory.loader(),
        allows_unknown_names: directory.allows_unknown_names(),
        enforce_all,
    };
    let first = Study::read(&sources, directory.load()?).map_err(input::explain_refusal)?;
    let study = Arc::new(ArcSwap::from_pointee(first));
    let watched = Arc::clone(&study);
    watch.spawn(move |_| {
        watched.store(Arc::new(watched.load().reread(&sources)));
        true
    })?;

    let listener = TcpListener::bind(listen)
        .await
        .map_err(|error| format!("cannot listen on {listen}: {error}; pass --listen"))?;
    let mut out = output::stdout();
    writeln!(
        out,
        "Open http://{}/ in a browser. Press Ctrl+C to stop.",
        listener.local_addr()?
    )?;
    out.flush()?;
    axum::serve(listener, ui::routes(study)).await?;
    Ok(Exit::Done)
}
