//! How servers may read a path.

use percent_encoding::percent_decode_str;

/// The path as the most lenient server would read it. `None` if it has dot segments or control bytes.
pub(super) fn lenient_reading(path: &str) -> Option<String> {
    let mut decoded = path.to_owned();
    for _ in 0..3 {
        decoded = percent_decode_str(&decoded)
            .decode_utf8_lossy()
            .into_owned();
    }
    let mut reading = String::new();
    for segment in decoded.split(['/', '\\']).map(without_suffix) {
        let bare = segment.trim_end_matches(['.', ' ']);
        if (bare.is_empty() && segment.contains('.')) || segment.contains(char::is_control) {
            return None;
        }
        if !bare.is_empty() {
            reading.extend(["/", bare]);
        }
    }
    Some(reading)
}

/// Whether every server reads it as it is written, but for letter case.
pub(super) fn is_plain(path: &str) -> bool {
    let is_plain_segment = |segment: &str| {
        !segment.is_empty()
            && !segment.ends_with('.')
            && segment
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte))
    };
    path.strip_prefix('/')
        .is_some_and(|rest| rest.split_terminator('/').all(is_plain_segment))
}

/// By whole segments.
pub(super) fn is_under(path: &str, prefix: &str, same: fn(&str, &str) -> bool) -> bool {
    let prefix = prefix.trim_end_matches('/');
    path.split_at_checked(prefix.len())
        .is_some_and(|(head, rest)| {
            same(head, prefix) && (rest.is_empty() || rest.starts_with('/'))
        })
}

/// A segment without its parameters, or the name of an NTFS stream such as `::$DATA`.
fn without_suffix(segment: &str) -> &str {
    let name = segment.split([';', '?', '#']).next().unwrap_or_default();
    if name.contains(":$") {
        name.split(':').next().unwrap_or_default()
    } else {
        name
    }
}
