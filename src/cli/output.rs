//! Standard output.

use std::io::{self, BufWriter, StdoutLock, Write};

use crate::text::BidiEscaper;
use crate::ui::document::Block;
use crate::ui::terminal::terminal;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    #[default]
    Text,
    Json,
}

/// Discards its output once the reader has gone, so that `| head` changes no exit code.
pub(super) struct Stdout {
    inner: BidiEscaper<BufWriter<StdoutLock<'static>>>,
    pub is_closed: bool,
}

pub(super) fn stdout() -> Stdout {
    Stdout {
        inner: BidiEscaper(BufWriter::with_capacity(64 << 10, io::stdout().lock())),
        is_closed: false,
    }
}

impl Stdout {
    fn unless_closed<T>(&mut self, result: io::Result<T>, instead: T) -> io::Result<T> {
        self.is_closed |= result
            .as_ref()
            .is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe);
        if self.is_closed { Ok(instead) } else { result }
    }

    pub(super) fn document(&mut self, blocks: &[Block]) -> io::Result<()> {
        self.write_all(terminal(blocks).as_bytes())?;
        self.flush()
    }

    pub(super) fn json(&mut self, value: &impl serde::Serialize) -> io::Result<()> {
        serde_json::to_writer_pretty(&mut *self, value)?;
        writeln!(self)?;
        self.flush()
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let result = self.inner.write(bytes);
        self.unless_closed(result, bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let result = self.inner.flush();
        self.unless_closed(result, ())
    }
}

/// A line on standard error.
pub(super) fn notice(text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{text}");
}
