//! Small text helpers that every layer shares.

use std::borrow::Cow;
use std::fmt::{Display, Write};

/// The one item. It is `None` if there is none, or more than one.
pub(crate) fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    match (items.next(), items.next()) {
        (Some(only), None) => Some(only),
        _ => None,
    }
}

/// Folds case with Unicode's one-to-one mappings, the same in every locale.
pub(crate) fn fold(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        Cow::Owned(text.chars().map(fold_char).collect())
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Cow::Owned(text.to_ascii_lowercase())
    } else {
        Cow::Borrowed(text)
    }
}

fn fold_char(letter: char) -> char {
    // The dotless i pairs with `I` in Turkish alone.
    if letter == 'ı' {
        return letter;
    }
    // Going through upper case joins letters with two lower-case forms, such as sigma.
    let upper = only(letter.to_uppercase()).unwrap_or(letter);
    only(upper.to_lowercase()).unwrap_or(upper)
}

/// Whether `text` has the 8-4-4-4-12 hexadecimal form.
pub(crate) fn is_guid(text: &str) -> bool {
    text.len() == 36
        && text.bytes().enumerate().all(|(at, byte)| match at {
            8 | 13 | 18 | 23 => byte == b'-',
            _ => byte.is_ascii_hexdigit(),
        })
}

/// The candidate that `word` is probably a misspelling of.
pub(crate) fn closest<T: AsRef<str>>(
    word: &str,
    candidates: impl IntoIterator<Item = T>,
) -> Option<T> {
    if word.len() > 100 {
        return None;
    }
    let word = word.to_ascii_lowercase();
    candidates
        .into_iter()
        .map(|name| {
            (
                strsim::osa_distance(&word, &name.as_ref().to_ascii_lowercase()),
                name,
            )
        })
        .filter(|(distance, _)| *distance <= (word.len() / 3).max(1))
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
}

/// The items with `separator` between them.
pub(crate) fn join<T: Display>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    let mut joined = String::new();
    for (position, item) in items.into_iter().enumerate() {
        joined.push_str(if position == 0 { "" } else { separator });
        // Writing to a string cannot fail.
        let _ = write!(joined, "{item}");
    }
    joined
}

/// A list for a sentence, such as "a, b or c". A long one ends with a count of the rest.
pub(crate) fn abridged(items: impl IntoIterator<Item = String>, conjunction: &str) -> String {
    const LISTED: usize = 3;
    let mut items = items.into_iter();
    let mut listed: Vec<String> = items.by_ref().take(LISTED + 1).collect();
    let (last, rest) = (listed.pop().unwrap_or_default(), items.count());
    if listed.is_empty() {
        return last;
    }
    match rest {
        0 => format!("{} {conjunction} {last}", listed.join(", ")),
        _ => format!("{} {conjunction} {} more", listed.join(", "), rest + 1),
    }
}

/// A user's text in backticks, cut to a length that fits in a message.
pub(crate) fn quote(text: &str) -> String {
    let (shown, ellipsis) = text
        .char_indices()
        .nth(120)
        .map_or((text, ""), |(end, _)| (&text[..end], "…"));
    // A backtick of its own would end the quotation.
    format!("`{}{ellipsis}`", printable(shown).replace('`', "'"))
}

/// Whether a character changes the direction of the text around it, so that a name can look like another.
pub(crate) fn is_bidi_control(character: char) -> bool {
    matches!(character, '\u{061c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes control characters, so that a user's text cannot drive a terminal or forge a line.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    // Counting has no branch, so it takes many bytes at a time.
    let is_plain = text
        .bytes()
        .filter(|byte| !matches!(byte, b' '..=b'~'))
        .count()
        == 0;
    if is_plain {
        return Cow::Borrowed(text);
    }
    if !text.contains(char::is_control) {
        return escape_bidi(text);
    }
    let mut escaped = String::new();
    for character in escape_bidi(text).chars() {
        if character.is_control() {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

/// Uses JSON's escapes, so that JSON keeps its meaning.
pub(crate) fn escape_bidi(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || !text.contains(is_bidi_control) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::new();
    for character in text.chars() {
        if is_bidi_control(character) {
            escaped += &format!("\\u{:04x}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    Cow::Owned(escaped)
}

/// Applies [`escape_bidi`] to all that is written. No write may end in the middle of a character.
#[cfg(feature = "cli")]
#[derive(Clone)]
pub(crate) struct BidiEscaper<W>(pub W);

#[cfg(feature = "cli")]
impl<W: std::io::Write> std::io::Write for BidiEscaper<W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        match std::str::from_utf8(bytes) {
            Ok(text) => self.0.write_all(escape_bidi(text).as_bytes())?,
            Err(_) => self.0.write_all(bytes)?,
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.0.flush()
    }
}

/// `count` followed by the noun in the right number.
pub(crate) fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// Lower-case hexadecimal.
pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folding_ignores_locale_and_position() {
        assert_eq!(fold("ΟΔΟΣ"), fold("οδος"));
        assert_eq!(fold("ÉCOLE"), "école");
        assert_ne!(fold("ı"), fold("I"));
        assert_ne!(fold("e\u{301}"), fold("é"));
    }

    #[test]
    fn quoted_text_holds_no_control_characters() {
        assert_eq!(quote("a\u{1b}[2J\nb"), "`a\\u{1b}[2J\\nb`");
    }
}
