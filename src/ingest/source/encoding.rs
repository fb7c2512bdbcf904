//! Turns a file's bytes into text, however Windows or an editor saved it.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

#[derive(Debug, thiserror::Error)]
pub(crate) enum EncodingError {
    #[error("the text is not valid {0}: it was cut short, or it mixes encodings")]
    Malformed(&'static str),
    #[error("the text is UTF-32, which is not supported")]
    Utf32,
    #[error("the text holds NUL bytes: it is binary, or it mixes UTF-16 with another encoding")]
    Binary,
}

pub(crate) struct Decoded {
    pub text: String,
    /// Nothing marks a code page, so another one would have been misread.
    pub guessed_code_page: bool,
}

/// The encoding that a text's first bytes show, and the length of its mark.
pub(super) fn marked(bytes: &[u8]) -> Result<Option<(&'static Encoding, usize)>, EncodingError> {
    // Our formats start with ASCII, so the zero bytes show the width and the byte order.
    Ok(match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => return Err(EncodingError::Utf32),
        [_, 0, ..] => Some((UTF_16LE, 0)),
        [0, _, ..] => Some((UTF_16BE, 0)),
        _ => Encoding::for_bom(bytes),
    })
}

pub(crate) fn decode(bytes: &[u8]) -> Result<Decoded, EncodingError> {
    let (text, guessed_code_page) = match (marked(bytes)?, std::str::from_utf8(bytes)) {
        (Some((encoding, mark)), _) => {
            let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
            (
                text.ok_or(EncodingError::Malformed(encoding.name()))?
                    .into_owned(),
                false,
            )
        }
        (None, Ok(text)) => (text.to_owned(), false),
        // Valid multi-byte sequences beside invalid ones: either reading would garble some of it.
        (None, Err(_)) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => {
            return Err(EncodingError::Malformed("UTF-8"));
        }
        (None, Err(_)) => (
            WINDOWS_1252
                .decode_without_bom_handling(bytes)
                .0
                .into_owned(),
            true,
        ),
    };
    if text.contains('\0') {
        return Err(EncodingError::Binary);
    }
    Ok(Decoded {
        text: without_marks(text),
        guessed_code_page,
    })
}

/// Drops the marks that joined files leave at the start of a line, and a DOS end-of-file byte.
fn without_marks(text: String) -> String {
    if !text.contains('\u{feff}') && !text.ends_with('\u{1a}') {
        return text;
    }
    text.trim_end_matches('\u{1a}')
        .split_inclusive('\n')
        .map(|line| line.trim_start_matches('\u{feff}'))
        .collect()
}
