//! A browser's way to a sign-in and back.
//!
//! The address that it comes back to has a mark, which says what was asked for and how often. So each
//! tab has a loop guard of its own, and a sign-in that worked leaves nothing behind.

use sha2::{Digest, Sha256};
use uuid::Uuid;

use crate::server::authorizer::Original;
use crate::text::hex;

const MARK: &str = "condgate-sign-in=";
/// A sign-in takes four redirects, and a browser follows twenty.
const MAX_SIGN_INS: u8 = 4;
/// Gateways have little room for our headers, so a longer address loses its query.
const MAX_RETURN_BYTES: usize = 2048;
const COOKIE_PREFIX: &str = "condgate_signing_in_";
const COOKIE_SECONDS: u32 = 60;

pub(super) struct RoundTrip {
    /// The hash of what the last sign-in was asked for.
    asked: String,
    sign_ins: u8,
    /// Tells this tab from others.
    tab: String,
}

fn short_hash(text: &str) -> String {
    hex(&Sha256::digest(text)[..4])
}

impl RoundTrip {
    /// The one that this request returns from.
    pub(super) fn of(original: &Original<'_>) -> Option<Self> {
        let mut parts = split_mark(original.target).1?.split('.');
        let (asked, sign_ins, tab) = (parts.next()?, parts.next()?, parts.next()?);
        if tab.len() != 8 || !tab.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return None;
        }
        Some(Self {
            asked: asked.to_owned(),
            sign_ins: sign_ins.parse().ok()?,
            tab: tab.to_owned(),
        })
    }

    /// The next one, or `None` if another sign-in would be in vain. `asked` is empty for a plain sign-in.
    pub(super) fn next(original: &Original<'_>, asked: &str, decision: Uuid) -> Option<Self> {
        let asked_hash = short_hash(asked);
        let Some(last) = Self::of(original) else {
            return Some(Self {
                asked: asked_hash,
                sign_ins: 1,
                tab: short_hash(&decision.to_string()),
            });
        };
        let may_help = !asked.is_empty() && (last.asked != asked_hash || last.has_rival(original));
        (may_help && last.sign_ins < MAX_SIGN_INS).then(|| Self {
            asked: asked_hash,
            sign_ins: last.sign_ins + 1,
            tab: last.tab,
        })
    }

    /// Tabs share one session, so another tab's weaker sign-in may have replaced the one that this tab made.
    fn has_rival(&self, original: &Original<'_>) -> bool {
        let cookies = original.header("cookie").unwrap_or_default();
        let mut tabs = cookies.split([';', ',']).filter_map(|cookie| {
            cookie
                .trim()
                .strip_prefix(COOKIE_PREFIX)?
                .strip_suffix("=1")
        });
        tabs.any(|tab| tab != self.tab)
    }

    /// Tells other tabs that this one is signing in, or that it has arrived.
    pub(super) fn cookie(&self, is_signing_in: bool) -> String {
        let (value, seconds) = if is_signing_in {
            ("1", COOKIE_SECONDS)
        } else {
            ("", 0)
        };
        format!(
            "{COOKIE_PREFIX}{}={value}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax",
            self.tab
        )
    }

    pub(super) fn marked(&self, address: &str) -> String {
        let separator = if address.contains('?') { '&' } else { '?' };
        format!(
            "{address}{separator}{MARK}{}.{}.{}",
            self.asked, self.sign_ins, self.tab
        )
    }
}

/// The target without its mark, which is its last parameter, and the mark's value.
fn split_mark(target: &str) -> (&str, Option<&str>) {
    match target.rsplit_once(['?', '&']) {
        Some((rest, last)) if target.contains('?') && last.starts_with(MARK) => {
            (rest, last.strip_prefix(MARK))
        }
        _ => (target, None),
    }
}

/// Relative, and never built from the host, so that it cannot lead to another site. It has no mark.
pub(super) fn return_address(target: &str) -> String {
    let (target, _) = split_mark(target);
    let (path, query) = target.split_at(target.find('?').unwrap_or(target.len()));
    let is_odd = |letter: char| letter == '\\' || letter <= ' ';
    if !path.starts_with('/')
        || path.contains("//")
        || path.contains(is_odd)
        || path.len() > MAX_RETURN_BYTES
    {
        return "/".to_owned();
    }
    // oauth2-proxy drops an address with two slashes in a row, even in its query.
    let query = query.replace('/', "%2F");
    if path.len() + query.len() > MAX_RETURN_BYTES {
        path.to_owned()
    } else {
        format!("{path}{query}")
    }
}
