//! Cuts a stream of JSON into records without holding it whole: lines, lists, Graph's pages,
//! Azure Monitor's batches and the tables of its query API.

/// The members whose list holds records, and is therefore streamed.
const STREAMED: [&[u8]; 4] = [b"\"value\"", b"\"records\"", b"\"tables\"", b"\"rows\""];

pub(super) enum Cut<'a> {
    /// One record, or text that is no JSON.
    Record(&'a [u8]),
    /// An object up to its list of records, closed so that it can be parsed.
    Opened(&'a [u8]),
    /// The same object whole, with that list emptied.
    Closed(&'a [u8]),
    /// A list or a page ends too soon.
    Unfinished,
}

enum Frame {
    List,
    /// A list whose records are lists.
    Rows,
    /// The text around a list, with the open brackets in it.
    Wrapper(Vec<u8>, Vec<u8>),
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Lexing {
    #[default]
    Structure,
    Text,
    Escape,
    Slash,
    LineComment,
    BlockComment,
    BlockCommentStar,
}

#[derive(Default)]
pub(super) struct Cutter {
    record: Vec<u8>,
    /// The open brackets of the record. Without any, it is text that is no JSON object.
    brackets: Vec<u8>,
    /// The record is the rest of a wrapper.
    is_wrapper: bool,
    around: Vec<Frame>,
    lexing: Lexing,
    line: usize,
    first_line: usize,
}

impl Cutter {
    pub(super) fn held_bytes(&self) -> usize {
        self.record.len() + self.around.len()
    }

    /// Counted from one.
    pub(super) fn record_line(&self) -> usize {
        self.first_line + 1
    }

    pub(super) fn feed(&mut self, mut bytes: &[u8], emit: &mut impl FnMut(usize, Cut<'_>)) {
        while let Some((&byte, rest)) = bytes.split_first() {
            bytes = rest;
            self.take(byte, emit);
            if self.lexing == Lexing::Text {
                let plain = bytes
                    .iter()
                    .position(|byte| matches!(byte, b'"' | b'\\' | b'\n'))
                    .unwrap_or(bytes.len());
                self.record.extend_from_slice(&bytes[..plain]);
                bytes = &bytes[plain..];
            }
        }
    }

    pub(super) fn end(&mut self, emit: &mut impl FnMut(usize, Cut<'_>)) {
        self.finish(emit);
        if !std::mem::take(&mut self.around).is_empty() {
            emit(self.line + 1, Cut::Unfinished);
        }
    }

    #[inline]
    fn take(&mut self, byte: u8, emit: &mut impl FnMut(usize, Cut<'_>)) {
        use Lexing::*;
        self.lexing = match (self.lexing, byte) {
            (_, b'\n') => return self.end_line(emit),
            (Slash, b'/') | (LineComment, _) => LineComment,
            (Slash, b'*') => BlockComment,
            (BlockComment | BlockCommentStar, b'*') => BlockCommentStar,
            (BlockCommentStar, b'/') => Structure,
            (BlockComment | BlockCommentStar, _) => BlockComment,
            (Structure, b'/') => Slash,
            (Slash, _) => {
                self.take_structure(b'/', emit);
                self.lexing = Structure;
                return self.take(byte, emit);
            }
            (Structure, _) => {
                self.take_structure(byte, emit);
                if byte == b'"' { Text } else { Structure }
            }
            (Text | Escape, _) => {
                self.record.push(byte);
                match (self.lexing, byte) {
                    (Text, b'"') => Structure,
                    (Text, b'\\') => Escape,
                    _ => Text,
                }
            }
        };
    }

    fn end_line(&mut self, emit: &mut impl FnMut(usize, Cut<'_>)) {
        // No string spans lines, so one that does was cut short.
        if self.brackets.is_empty() || matches!(self.lexing, Lexing::Text | Lexing::Escape) {
            self.finish(emit);
        } else {
            self.record.push(b'\n');
        }
        let is_in_comment = matches!(self.lexing, Lexing::BlockComment | Lexing::BlockCommentStar);
        self.lexing = if is_in_comment {
            Lexing::BlockComment
        } else {
            Lexing::Structure
        };
        self.line += 1;
    }

    fn take_structure(&mut self, byte: u8, emit: &mut impl FnMut(usize, Cut<'_>)) {
        if byte == b'{' && self.record.last() == Some(&b'\n') && !self.awaits_value() {
            self.finish(emit);
        }
        if self.record.is_empty() && !self.starts_record(byte) {
            return;
        }
        let is_json = self.record.is_empty() || !self.brackets.is_empty();
        match byte {
            b'[' if self.brackets == b"{" && self.streamed_key().is_some() => {
                return self.open_list(emit);
            }
            b'{' | b'[' if is_json => self.brackets.push(byte),
            b'}' | b']' if self.brackets.len() == 1 => {
                self.record.push(byte);
                if std::mem::take(&mut self.is_wrapper) {
                    emit(self.line + 1, Cut::Closed(&self.record));
                    self.record.clear();
                }
                return self.finish(emit);
            }
            b'}' | b']' => drop(self.brackets.pop()),
            _ => {}
        }
        self.record.push(byte);
    }

    /// Follows the brackets between records.
    fn starts_record(&mut self, byte: u8) -> bool {
        self.first_line = self.line;
        match (byte, self.around.last()) {
            (b'[', Some(Frame::Rows)) | (b']', None) => return true,
            (b'[', _) => self.around.push(Frame::List),
            (b']', _) => {
                self.around.pop();
                if let Some(Frame::Wrapper(text, brackets)) = self
                    .around
                    .pop_if(|frame| matches!(frame, Frame::Wrapper(..)))
                {
                    self.record = text;
                    self.brackets = brackets;
                    self.is_wrapper = true;
                }
            }
            // Joined files leave byte-order marks between records, and DOS a byte at the end.
            _ => return !byte.is_ascii_whitespace() && !b",\x1a\xef\xbb\xbf".contains(&byte),
        }
        false
    }

    /// Whether an object at the start of this line can be a part of the record.
    fn awaits_value(&self) -> bool {
        match self.record.trim_ascii_end().last() {
            Some(b':' | b'[') => true,
            Some(b',') => self.brackets.last() == Some(&b'['),
            _ => false,
        }
    }

    fn streamed_key(&self) -> Option<&'static [u8]> {
        let key = self
            .record
            .trim_ascii_end()
            .strip_suffix(b":")?
            .trim_ascii_end();
        STREAMED.into_iter().find(|name| {
            key.len() >= name.len() && key[key.len() - name.len()..].eq_ignore_ascii_case(name)
        })
    }

    fn open_list(&mut self, emit: &mut impl FnMut(usize, Cut<'_>)) {
        let frame = if self.streamed_key() == Some(b"\"rows\"") {
            Frame::Rows
        } else {
            Frame::List
        };
        self.record.extend_from_slice(b"[]}");
        emit(self.first_line + 1, Cut::Opened(&self.record));
        self.record.pop();
        self.is_wrapper = false;
        self.around.extend([
            Frame::Wrapper(
                std::mem::take(&mut self.record),
                std::mem::take(&mut self.brackets),
            ),
            frame,
        ]);
    }

    fn finish(&mut self, emit: &mut impl FnMut(usize, Cut<'_>)) {
        if std::mem::take(&mut self.is_wrapper) {
            emit(self.first_line + 1, Cut::Unfinished);
        } else if !self.record.is_empty() {
            emit(self.first_line + 1, Cut::Record(&self.record));
        }
        self.record.clear();
        self.brackets.clear();
    }
}
