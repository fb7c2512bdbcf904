//! Standard output, and tables on it.

use std::io::{self, BufWriter, StdoutLock, Write};

use comfy_table::{ContentArrangement, Table, presets};

use crate::text::printable;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    #[default]
    Text,
    Json,
}

/// Discards its output once the reader has gone, so that `| head` changes no exit code.
pub(super) struct Stdout {
    inner: BufWriter<StdoutLock<'static>>,
    pub is_closed: bool,
}

pub(super) fn stdout() -> Stdout {
    Stdout { inner: BufWriter::new(io::stdout().lock()), is_closed: false }
}

impl Stdout {
    fn unless_closed<T>(&mut self, result: io::Result<T>, instead: T) -> io::Result<T> {
        self.is_closed |= result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe);
        if self.is_closed { Ok(instead) } else { result }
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

pub(super) fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut table = Table::new();
    table.load_style(presets::UTF8_HORIZONTAL_ONLY).set_header(header);
    // Piped output is not wrapped, so that it can be searched.
    if table.is_tty() {
        table.set_content_arrangement(ContentArrangement::Dynamic);
    } else {
        table.load_style(presets::NOTHING);
    }
    table.add_rows(rows.into_iter().map(|row| row.map(|cell| printable(&cell).into_owned())));
    table.trim_fmt()
}

/// A line on standard error.
pub(super) fn notice(text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{text}");
}
