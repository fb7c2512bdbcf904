//! Streams the records of a file, JSON or CSV, in any encoding. A broken record fails alone.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::ControlFlow;

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::cutter::{Cut, Cutter};
use super::encoding::{self, EncodingError};
use super::json::{Node, Values};
use super::table::{self, IsHeader};

const MAX_RECORD_BYTES: usize = 64 << 20;
/// How much is searched for a table's header.
const HEAD_BYTES: u64 = 64 << 10;

pub(crate) enum Piece<'a> {
    Record(&'a Node<'a>),
    /// A table's row, with the header's names as its keys.
    Row(&'a Node<'a>),
    /// A page, as far as it has come before its records.
    PageStart(&'a Node<'a>),
    /// A whole page, without its records.
    PageEnd(&'a Node<'a>),
    Broken(String),
    /// All the input that has arrived so far has been given.
    Pause,
}

/// Gives each piece with its line, until `each` breaks. Without `is_header`, the input is JSON alone,
/// and nothing is read ahead.
pub(crate) fn for_each(
    input: impl Read,
    is_header: Option<IsHeader>,
    mut each: impl FnMut(usize, Piece<'_>) -> ControlFlow<()>,
) -> io::Result<()> {
    let mut input = without_utf16(input)?;
    let mut head = Vec::new();
    if let Some(is_header) = is_header {
        input.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        if let Some(header) = table::find_header(&head, is_header) {
            let row = |line, row: Result<&Node<'_>, table::BrokenRow>| {
                each(
                    line,
                    row.map_or_else(|broken| Piece::Broken(broken.to_string()), Piece::Row),
                )
            };
            return table::for_each_row(header.rest_of(&head).chain(input), &header, row);
        }
    }
    let mut input = BufReader::with_capacity(64 << 10, head.chain(input));
    let (mut cutter, mut flow) = (Cutter::default(), ControlFlow::Continue(()));
    while flow.is_continue() {
        let mut emit = |line: usize, cut: Cut<'_>| {
            flow = if flow.is_break() {
                flow
            } else {
                parse(line, &cut, &mut each)
            }
        };
        let chunk = input.fill_buf()?;
        if chunk.is_empty() {
            cutter.end(&mut emit);
            break;
        }
        cutter.feed(chunk, &mut emit);
        let length = chunk.len();
        input.consume(length);
        if cutter.held_bytes() > MAX_RECORD_BYTES {
            return Err(io::Error::other(format!(
                "the record at line {} is over {} MiB",
                cutter.record_line(),
                MAX_RECORD_BYTES >> 20
            )));
        }
        flow = if flow.is_break() {
            flow
        } else {
            each(0, Piece::Pause)
        };
    }
    Ok(())
}

pub(crate) fn has_table(head: &str, is_header: IsHeader) -> bool {
    table::find_header(head.as_bytes(), is_header).is_some()
}

/// The input as UTF-8, or in the code page that it has.
fn without_utf16<'a>(mut input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let mut start = Vec::new();
    input.by_ref().take(4).read_to_end(&mut start)?;
    let marked = encoding::marked(&start).map_err(io::Error::other)?;
    let input = io::Cursor::new(start.split_off(marked.map_or(0, |(_, mark)| mark))).chain(input);
    Ok(
        match marked.filter(|(encoding, _)| *encoding != encoding_rs::UTF_8) {
            Some((encoding, _)) => Box::new(
                DecodeReaderBytesBuilder::new()
                    .encoding(Some(encoding))
                    .build(input),
            ),
            None => Box::new(input),
        },
    )
}

fn parse(
    line: usize,
    cut: &Cut<'_>,
    each: &mut impl FnMut(usize, Piece<'_>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let (Cut::Record(bytes) | Cut::Opened(bytes) | Cut::Closed(bytes)) = *cut else {
        return each(
            line,
            Piece::Broken("a list or page is cut short".to_owned()),
        );
    };
    let text: Result<Cow<'_, str>, EncodingError> = match std::str::from_utf8(bytes) {
        Ok(text) if !text.contains('\0') => Ok(text.into()),
        _ => encoding::decode(bytes).map(|decoded| decoded.text.into()),
    };
    let text = match text {
        Ok(text) => text,
        Err(error) => return each(line, Piece::Broken(error.to_string())),
    };
    match (Values::new(&text).next(), cut) {
        (None, _) => ControlFlow::Continue(()),
        (Some(Ok(node)), Cut::Opened(_)) => each(line, Piece::PageStart(&node)),
        (Some(Ok(node)), Cut::Closed(_)) => each(line, Piece::PageEnd(&node)),
        (Some(Ok(node)), _) => each(line, Piece::Record(&node)),
        (Some(Err(error)), _) => {
            let lines_before = |offset: usize| {
                text.as_bytes()[..offset]
                    .iter()
                    .filter(|byte| **byte == b'\n')
                    .count()
            };
            // A line that was cut where a value belongs has taken the next record for that value.
            let swallowed = text.find('\n').filter(|end| {
                text[end + 1..]
                    .trim_start_matches(['\r', '\n'])
                    .starts_with('{')
                    && matches!(cut, Cut::Record(_))
            });
            let place = swallowed.map_or_else(
                || lines_before(error.span.start.min(text.trim_end().len())),
                |_| 0,
            );
            each(
                line + place,
                Piece::Broken(format!("invalid JSON: {error}")),
            )?;
            let rest = swallowed.map_or("", |end| &text[end + 1..]);
            (line + 1..)
                .zip(rest.lines())
                .try_for_each(|(line, text)| parse(line, &Cut::Record(text.as_bytes()), each))
        }
    }
}
