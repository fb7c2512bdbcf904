//! Standard output, and tables on it.

use std::borrow::Cow;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::sync::LazyLock;

use comfy_table::{ContentArrangement, Table, presets};
use unicode_width::UnicodeWidthStr;

use crate::text::{BidiEscaper, printable};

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

pub(super) fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    static IS_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());
    let as_text = |cell: String| {
        if let Cow::Owned(escaped) = printable(&cell) {
            escaped
        } else {
            cell
        }
    };
    let rows = rows.into_iter().map(|row| row.map(as_text));
    if !*IS_TERMINAL {
        return columns(&Vec::from_iter(
            [header.map(str::to_owned)].into_iter().chain(rows),
        ));
    }
    let mut table = Table::new();
    table
        .load_style(presets::UTF8_HORIZONTAL_ONLY)
        .set_content_arrangement(ContentArrangement::Dynamic);
    table.set_header(header).add_rows(rows).trim_fmt()
}

/// Piped output is not wrapped, so that it can be searched.
fn columns<const N: usize>(rows: &[[String; N]]) -> String {
    let width = |cell: &str| {
        if cell.is_ascii() {
            cell.len()
        } else {
            cell.width()
        }
    };
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| width(&row[column]))
            .max()
            .unwrap_or(0)
    });
    let mut text = String::with_capacity(rows.len() * (widths.iter().sum::<usize>() + 2 * N));
    for row in rows {
        let mut gap = 1;
        for (cell, column_width) in row.iter().zip(widths) {
            text.extend(std::iter::repeat_n(' ', gap));
            text.push_str(cell);
            gap = column_width - width(cell) + 2;
        }
        text.truncate(text.trim_end_matches(' ').len());
        text.push('\n');
    }
    text.pop();
    text
}

/// A line on standard error.
pub(super) fn notice(text: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{text}");
}
