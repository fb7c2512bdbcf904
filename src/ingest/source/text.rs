//! A file's text, and places in it.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::json::Values;

/// Positions are counted from the nearest checkpoint, so that many diagnostics on one long line
/// stay cheap.
const CHECKPOINT_BYTES: usize = 4096;

#[derive(Debug)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
    checkpoints: OnceLock<Vec<Position>>,
}

/// Counted from one, in characters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Position {
    pub line: usize,
    pub column: usize,
}

impl Position {
    const START: Self = Self { line: 1, column: 1 };

    fn after(self, bytes: &[u8]) -> Self {
        bytes
            .iter()
            .fold(self, |Self { line, column }, byte| match byte {
                b'\n' => Self {
                    line: line + 1,
                    column: 1,
                },
                0x80..=0xBF => Self { line, column },
                _ => Self {
                    line,
                    column: column + 1,
                },
            })
    }
}

impl Source {
    pub(crate) fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            text: text.into(),
            checkpoints: OnceLock::new(),
        })
    }

    pub(crate) fn position(&self, offset: usize) -> Position {
        let bytes = self.text.as_bytes();
        let checkpoints = self.checkpoints.get_or_init(|| {
            let ends = bytes
                .chunks(CHECKPOINT_BYTES)
                .scan(Position::START, |at, chunk| {
                    *at = at.after(chunk);
                    Some(*at)
                });
            std::iter::once(Position::START).chain(ends).collect()
        });
        let offset = offset.min(bytes.len());
        let index = offset / CHECKPOINT_BYTES;
        checkpoints[index].after(&bytes[index * CHECKPOINT_BYTES..offset])
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Place {
    pub source: Arc<Source>,
    pub span: Range<usize>,
    /// The JSON path inside the policy or location.
    pub path: String,
}

impl Place {
    pub(crate) fn new(source: &Arc<Source>, span: Range<usize>) -> Self {
        Self {
            source: Arc::clone(source),
            span,
            path: String::new(),
        }
    }

    pub(crate) fn file(name: impl Into<String>) -> Self {
        Self::new(&Source::new(name, ""), 0..0)
    }

    pub(crate) fn text(&self) -> &str {
        self.source.text.get(self.span.clone()).unwrap_or_default()
    }

    /// The place of a dotted path inside this object, or of its nearest ancestor that exists.
    /// With `item`, the place of that string in the list there.
    pub(crate) fn find(&self, path: &str, item: Option<&str>) -> Self {
        let Some(Ok(root)) = Values::new(self.text()).next() else {
            return self.clone();
        };
        let mut node = &root;
        for key in path.split('.') {
            let Some(child) = node.get(key) else { break };
            node = child;
        }
        let wanted = |text: &str| item.is_some_and(|item| text.eq_ignore_ascii_case(item));
        let node = node
            .items()
            .iter()
            .find(|node| node.as_text().is_some_and(wanted))
            .unwrap_or(node);
        let span = self.span.start + node.span.start..self.span.start + node.span.end;
        Self {
            source: Arc::clone(&self.source),
            span,
            path: root.path_to(node.span.start),
        }
    }

    /// Narrows the place of a JSON string to a span of its decoded value.
    pub(crate) fn inside_string(mut self, decoded: Range<usize>) -> Self {
        let raw = |offset| self.span.start + raw_offset(self.text(), offset);
        self.span = raw(decoded.start)..raw(decoded.end);
        self
    }
}

/// Where the decoded byte `offset` stands in a JSON string literal.
fn raw_offset(literal: &str, offset: usize) -> usize {
    let (mut raw, mut decoded) = (1.min(literal.len()), 0);
    while decoded < offset {
        let Some(rest) = literal.get(raw..).filter(|rest| rest.len() > 1) else {
            break;
        };
        let (written, meant) = match rest.strip_prefix("\\u") {
            Some(digits) => {
                let unit = digits
                    .get(..4)
                    .and_then(|hex| u32::from_str_radix(hex, 16).ok());
                // Each half of a surrogate pair stands for two of its four bytes.
                (6, unit.and_then(char::from_u32).map_or(2, char::len_utf8))
            }
            None if rest.starts_with('\\') => (2, 1),
            None => rest
                .chars()
                .next()
                .map_or((1, 1), |letter| (letter.len_utf8(), letter.len_utf8())),
        };
        raw += written;
        decoded += meant;
    }
    literal.floor_char_boundary(raw)
}
