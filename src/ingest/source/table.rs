//! CSV, however a spreadsheet saved it: any separator, a title above the header, and empty rows.

use std::borrow::Cow;
use std::io::{self, Read};
use std::ops::ControlFlow;

use csv::{ByteRecord, ReaderBuilder};
use encoding_rs::WINDOWS_1252;

use super::json::Node;

const SEPARATORS: [u8; 4] = *b",;\t|";
const MAX_ROW_BYTES: usize = 2 << 20;
const MAX_TITLE_LINES: usize = 20;
/// Put after the input. It reads as an empty row, unless an open quote takes it into a cell.
const END: &[u8] = b"\n\x1a\n";

/// Says whether a row, given with its cells as keys, is the header of a table that the caller reads.
pub(crate) type IsHeader = fn(&Node<'_>) -> bool;

pub(super) struct Header {
    separator: u8,
    /// Where its line starts, and how many come before it.
    offset: usize,
    lines_before: usize,
}

impl Header {
    pub(super) fn rest_of<'a>(&self, head: &'a [u8]) -> &'a [u8] {
        &head[self.offset..]
    }
}

fn reader<R: Read>(input: R, separator: u8) -> csv::Reader<R> {
    ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(input)
}

fn decoded(cell: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(cell).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(cell).0,
        Cow::from,
    )
}

fn names(row: &ByteRecord) -> Vec<String> {
    row.iter()
        .map(|cell| {
            decoded(cell)
                .trim_matches([' ', '\u{feff}', '\u{a0}', '"'])
                .to_owned()
        })
        .collect()
}

pub(super) fn find_header(head: &[u8], is_header: IsHeader) -> Option<Header> {
    let (mut offset, mut lines_before) = (0, 0);
    let lines = head.split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
    for line in lines
        .take_while(|line| !line.trim_ascii_start().starts_with(b"{"))
        .take(2 * MAX_TITLE_LINES)
    {
        let fits = |separator: &u8| {
            let row = reader(line, *separator)
                .byte_records()
                .next()
                .and_then(Result::ok)
                .unwrap_or_default();
            row.len() > 1
                && is_header(&Node::object(
                    names(&row).into_iter().map(|name| (name, Node::text("x"))),
                ))
        };
        if let Some(separator) = SEPARATORS.into_iter().find(fits) {
            return Some(Header {
                separator,
                offset,
                lines_before,
            });
        }
        offset += line.len();
        lines_before += usize::from(line.ends_with(b"\n"));
    }
    None
}

#[derive(Debug, thiserror::Error)]
pub(super) enum BrokenRow {
    #[error(
        "the row has {cells} cells, and the header {width}; look for a cut row or a stray quote"
    )]
    Uneven { cells: usize, width: usize },
    #[error("a quote in this row is never closed, so the rest of the file cannot be read")]
    OpenQuote,
}

fn has_open_quote(row: &ByteRecord) -> bool {
    row.as_slice().ends_with(END)
}

/// `input` starts with the header.
pub(super) fn for_each_row(
    input: impl Read,
    header: &Header,
    mut each: impl FnMut(usize, Result<&Node<'_>, BrokenRow>) -> ControlFlow<()>,
) -> io::Result<()> {
    let mut rows = reader(
        RowLimit {
            input: input.chain(END),
            bytes: 0,
        },
        header.separator,
    );
    let mut row = ByteRecord::new();
    rows.read_byte_record(&mut row)?;
    if has_open_quote(&row) {
        let _ = each(header.lines_before + 1, Err(BrokenRow::OpenQuote));
        return Ok(());
    }
    let columns = names(&row);
    let width = columns
        .iter()
        .rposition(|name| !name.is_empty())
        .map_or(0, |last| last + 1);
    // The reader counts a line before it has passed the second half of a Windows line end.
    let has_windows_ends = rows.position().line() == 1;
    while rows.read_byte_record(&mut row)? {
        rows.get_mut().bytes = 0;
        let line = header.lines_before
            + row.position().map_or(0, |start| start.line() as usize)
            + usize::from(has_windows_ends);
        let is_filled = |cell: &[u8]| !cell.trim_ascii().is_empty() && cell != b"\x1a";
        let repeats_header = || {
            row.get(1)
                .is_some_and(|cell| decoded(cell).trim() == columns[1])
                && names(&row) == columns
        };
        if !row.iter().any(is_filled) || repeats_header() {
            continue;
        }
        let flow = if has_open_quote(&row) {
            each(line, Err(BrokenRow::OpenQuote))
        } else if row.len() < width || row.iter().skip(width).any(is_filled) {
            each(
                line,
                Err(BrokenRow::Uneven {
                    cells: row.len(),
                    width,
                }),
            )
        } else {
            let cells = columns
                .iter()
                .zip(&row)
                .map(|(name, cell)| (name.as_str(), Node::text(decoded(cell.trim_ascii()))));
            each(line, Ok(&Node::object(cells)))
        };
        if flow.is_break() {
            break;
        }
    }
    Ok(())
}

/// Ends a row that would take too much memory. Whoever reads the rows resets it after each.
struct RowLimit<R> {
    input: R,
    bytes: usize,
}

impl<R: Read> Read for RowLimit<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes > MAX_ROW_BYTES {
            let limit = MAX_ROW_BYTES >> 20;
            return Err(io::Error::other(format!(
                "a row is over the limit of {limit} MiB; look for a quote that is never closed, or for lost line ends"
            )));
        }
        let length = self.input.read(buffer)?;
        self.bytes += length;
        Ok(length)
    }
}
