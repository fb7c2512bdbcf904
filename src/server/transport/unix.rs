//! Unix sockets, where the system has them.

use std::io;
use std::path::Path;

#[cfg(unix)]
pub(super) type UnixListener = tokio::net::UnixListener;
/// Never made.
#[cfg(not(unix))]
pub(super) type UnixListener = tokio::net::TcpListener;

/// Takes the place of a socket that a crashed server has left.
#[cfg(unix)]
pub(super) fn bind(path: &Path) -> io::Result<UnixListener> {
    use std::os::unix::fs::FileTypeExt;
    let is_refused = || {
        std::os::unix::net::UnixStream::connect(path)
            .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
    };
    if path
        .symlink_metadata()
        .is_ok_and(|found| found.file_type().is_socket())
        && is_refused()
    {
        std::fs::remove_file(path)?;
    }
    UnixListener::bind(path)
}

#[cfg(not(unix))]
pub(super) fn bind(_: &Path) -> io::Result<UnixListener> {
    Err(io::Error::new(
        io::ErrorKind::Unsupported,
        "this system has no Unix sockets; write HOST:PORT",
    ))
}
