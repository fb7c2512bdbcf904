//! Cuts a log into its records without holding it whole: JSON lines, an array, Graph's pages or
//! Azure Monitor's batches.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

const MAX_RECORD_BYTES: usize = 16 << 20;

/// Calls `each` with the line number and text of every record. A broken one reaches it as it is,
/// a broken list or page as `None`, and the next that starts a line is read afresh.
pub(crate) fn for_each_record(input: impl Read, mut each: impl FnMut(usize, Option<&str>)) -> io::Result<()> {
    let mut input = BufReader::new(DecodeReaderBytesBuilder::new().strip_bom(true).build(input));
    let mut cutter = Cutter::default();
    let mut emit = |line: usize, bytes: Option<&[u8]>| each(line + 1, bytes.map(String::from_utf8_lossy).as_deref());
    loop {
        let chunk = input.fill_buf()?;
        if chunk.is_empty() {
            cutter.finish(&mut emit);
            cutter.abandon_wrapper(&mut emit);
            return Ok(());
        }
        chunk.iter().for_each(|byte| cutter.take(*byte, &mut emit));
        let length = chunk.len();
        input.consume(length);
        if cutter.record.len() > MAX_RECORD_BYTES {
            let line = cutter.first_line + 1;
            return Err(io::Error::other(format!("the record at line {line} is over {} MiB", MAX_RECORD_BYTES >> 20)));
        }
    }
}

#[derive(Default)]
struct Cutter {
    record: Vec<u8>,
    line: usize,
    first_line: usize,
    /// Open brackets in the record. At zero with a record, it is text that is no JSON object.
    depth: usize,
    in_string: bool,
    is_escaped: bool,
    starts_line: bool,
    /// Open brackets around the records, with whether each is a list.
    around: Vec<bool>,
}

impl Cutter {
    fn take(&mut self, byte: u8, emit: &mut impl FnMut(usize, Option<&[u8]>)) {
        if byte == b'\n' {
            self.line += 1;
            // No string spans lines, so one that does was cut short.
            if self.in_string && self.record.is_empty() {
                self.abandon_wrapper(emit);
            }
            if self.in_string || self.depth == 0 {
                self.starts_line = true;
                return self.finish(emit);
            }
        }
        if std::mem::take(&mut self.starts_line) && byte == b'{' && self.around.last() == Some(&false) {
            self.abandon_wrapper(emit);
        }
        if byte == b'{' && self.record.last() == Some(&b'\n') && self.is_cut_short() {
            self.finish(emit);
        }
        let is_structure = !self.in_string && byte != b'"';
        self.in_string ^= byte == b'"' && !self.is_escaped;
        self.is_escaped = self.in_string && byte == b'\\' && !self.is_escaped;
        if self.record.is_empty() && !self.starts_record(byte, is_structure) {
            return;
        }
        let is_object = self.record.first().unwrap_or(&byte) == &b'{';
        match byte {
            b'[' if is_structure && self.depth == 1 && self.is_at_wrapped_list() => {
                self.around.extend([false, true]);
                (self.depth, self.record) = (0, Vec::new());
                return;
            }
            b'{' | b'[' if is_structure && is_object => self.depth += 1,
            b'}' | b']' if is_structure && is_object => self.depth -= 1,
            _ => {}
        }
        self.record.push(byte);
        if is_object && self.depth == 0 {
            self.finish(emit);
        }
    }

    /// Follows the brackets between records.
    fn starts_record(&mut self, byte: u8, is_structure: bool) -> bool {
        let is_in_wrapper = self.around.last() == Some(&false);
        self.first_line = self.line;
        match byte {
            b'{' if is_structure && is_in_wrapper => self.around.push(false),
            b'[' if is_structure => self.around.push(!is_in_wrapper),
            b'}' | b']' if is_structure => drop(self.around.pop()),
            _ => return !is_in_wrapper && byte != b',' && !byte.is_ascii_whitespace(),
        }
        false
    }

    /// Whether an object at the start of this line is the next record, and not a part of this one.
    fn is_cut_short(&self) -> bool {
        let awaits_value = matches!(self.record.trim_ascii_end().last(), Some(b'[' | b',' | b':'));
        !awaits_value || (self.line == self.first_line + 1 && self.around.is_empty())
    }

    fn is_at_wrapped_list(&self) -> bool {
        let key = self.record.trim_ascii_end().strip_suffix(b":").unwrap_or_default().trim_ascii_end();
        let ends_with =
            |name: &[u8]| key.len() >= name.len() && key[key.len() - name.len()..].eq_ignore_ascii_case(name);
        ends_with(b"\"value\"") || ends_with(b"\"records\"")
    }

    fn abandon_wrapper(&mut self, emit: &mut impl FnMut(usize, Option<&[u8]>)) {
        if !std::mem::take(&mut self.around).is_empty() {
            emit(self.line.saturating_sub(1), None);
        }
    }

    fn finish(&mut self, emit: &mut impl FnMut(usize, Option<&[u8]>)) {
        if !self.record.is_empty() {
            emit(self.first_line, Some(&self.record));
        }
        self.record.clear();
        (self.depth, self.in_string, self.is_escaped) = (0, false, false);
    }
}
