//! `condgate ui`

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use tokio::net::TcpListener;

use super::{Exit, Finished, input, output};
use crate::ingest::directory::list_files;
use crate::state::reload::{Part, Reloads};
use crate::ui::{self, PageData, Sources};

const SETTLE_TIME: Duration = Duration::from_millis(300);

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
    if !directory.members.is_empty() {
        return Err(
            "the page does not read --members; give it a --directory that has the groups".into(),
        );
    }
    let policies = [paths, policies].concat();
    let files = Part::new([&policies[..], &directory.directory].concat(), list_files);
    let sources = Sources {
        policies,
        directory: directory.directory.clone(),
        allow: directory.allow(),
        enforce_all,
    };
    let read = move |previous: Option<&PageData>| match previous {
        Some(page_data) => Ok(page_data.reread(&sources)),
        None => {
            PageData::read(&sources, directory.load(&[])?.directory).map_err(input::explain_refusal)
        }
    };
    let page_data = Reloads::new(SETTLE_TIME).keep("page".to_owned(), files, read)?;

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
    axum::serve(listener, ui::routes(page_data)).await?;
    Ok(Exit::Done)
}
