//! How we write files, most of which hold personal data.

use std::fs::OpenOptions;

/// Options under which a new file cannot be read by everyone.
pub(crate) fn options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o640);
    options
}

/// Turns a write past `ulimit -f` into an error, where by default it ends the process.
/// It needs a tokio runtime.
pub(crate) fn survive_size_limit() -> std::io::Result<()> {
    // The handler stays in place after the stream is dropped.
    #[cfg(unix)]
    drop(tokio::signal::unix::signal(
        rustix::process::Signal::XFSZ.as_raw().into(),
    )?);
    Ok(())
}
