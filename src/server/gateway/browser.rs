//! What a person gets: a redirect to sign in, or a page that says what is needed.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::{Digest, Sha256};

use super::GatewayAnswer;
use crate::model::Control;
use crate::server::authorizer::{Denial, GatewayConfig, Original, Proxy, Via};
use crate::text::{hex, join};

const UNSAFE_IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');
const MAX_REDIRECTS: u8 = 3;
const COOKIE_SECONDS: u32 = 300;
/// Gateways have little room for our headers, so a longer address loses its query.
const MAX_RETURN_BYTES: usize = 2048;

/// Turns the answer for an API client into one for a browser, if this is one and it can sign in.
pub(super) fn adapt(
    answer: GatewayAnswer,
    denial: &Denial,
    config: &GatewayConfig,
    original: &Original<'_>,
) -> GatewayAnswer {
    let Some(sign_in) = config.sign_in.as_ref().filter(|_| original.is_page_load()) else {
        return answer;
    };
    if !denial.is_curable() {
        return page(answer, denial);
    }
    let parameters = if let Denial::StepUp(challenge) = denial {
        &challenge.parameters[..]
    } else {
        &[]
    };
    let asked: String = parameters
        .iter()
        .map(|(name, value)| format!("&{name}={}", utf8_percent_encode(value, UNSAFE_IN_QUERY)))
        .collect();

    let (name, cookies) = (
        cookie_name(denial, &asked),
        original.header("cookie").unwrap_or_default(),
    );
    let token = original
        .header("authorization")
        .map(|token| short_hash(&token))
        .unwrap_or_default();
    let session = match denial {
        Denial::NoToken => short_hash(&answer.id.to_string()),
        _ => Redirected::read(&cookies, &cookie_name(&Denial::NoToken, ""))
            .unwrap_or_default()
            .session
            .to_owned(),
    };
    let earlier = Redirected::read(&cookies, &name);
    let redirects = earlier.as_ref().map_or(0, |earlier| earlier.count);
    // A new token shows that signing in again did not help, unless the user has signed out since.
    let was_in_vain = earlier.is_some_and(|earlier| {
        earlier.token != token && (session.is_empty() || earlier.session == session)
    });
    let set_cookie = |value: &str, seconds| {
        (
            "set-cookie",
            format!("{name}={value}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax"),
        )
    };
    if redirects >= MAX_REDIRECTS || was_in_vain {
        let mut page = page(answer, denial);
        page.headers.push(set_cookie("", 0));
        return page;
    }
    let separator = if sign_in.url.contains('?') { '&' } else { '?' };
    let location = format!(
        "{}{separator}rd={}{asked}",
        sign_in.url,
        utf8_percent_encode(&return_address(original), UNSAFE_IN_QUERY)
    );
    // nginx makes the redirect itself, from a 401.
    let is_nginx = original.via == Via::ForwardAuth
        && matches!(
            config.forward_auth,
            Some(Proxy::Nginx | Proxy::IngressNginx)
        );
    let mut redirect = answer.with_page(if is_nginx { 401 } else { 302 }, String::new());
    redirect.headers.extend([
        ("location", location),
        set_cookie(
            &format!("{token}.{}.{session}", redirects + 1),
            COOKIE_SECONDS,
        ),
    ]);
    redirect
}

/// The last redirect for one challenge, as a cookie of its own holds it.
#[derive(Default)]
struct Redirected<'c> {
    /// The hash of the token that was refused.
    token: &'c str,
    count: u8,
    /// Changes each time that the browser comes without a token.
    session: &'c str,
}

impl<'c> Redirected<'c> {
    fn read(cookies: &'c str, name: &str) -> Option<Self> {
        let value = cookies
            .split([';', ','])
            .find_map(|cookie| cookie.trim().strip_prefix(name)?.strip_prefix('='))?;
        let mut parts = value.split('.');
        let (token, count) = (
            parts.next()?,
            parts.next()?.parse().unwrap_or(MAX_REDIRECTS),
        );
        Some(Self {
            token,
            count,
            session: parts.next().unwrap_or_default(),
        })
    }
}

fn cookie_name(denial: &Denial, asked: &str) -> String {
    format!(
        "condgate_{}",
        short_hash(&format!("{}{asked}", denial.reason().0))
    )
}

fn short_hash(text: &str) -> String {
    hex(&Sha256::digest(text)[..6])
}

/// Relative, and never built from the host, so that it cannot lead to another site.
fn return_address(original: &Original<'_>) -> String {
    let path = original.path();
    if !path.starts_with('/')
        || path.contains("//")
        || path.contains(|letter: char| letter == '\\' || letter <= ' ')
        || path.len() > MAX_RETURN_BYTES
    {
        return "/".to_owned();
    }
    // oauth2-proxy drops an address with two slashes in a row, even in its query.
    let query = original.target[path.len()..].replace('/', "%2F");
    if path.len() + query.len() > MAX_RETURN_BYTES {
        path.to_owned()
    } else {
        format!("{path}{query}")
    }
}

/// Every word on it is our own.
fn page(answer: GatewayAnswer, denial: &Denial) -> GatewayAnswer {
    let sentence = |text: &str| vec![text.to_owned()];
    let (title, advice) = match denial {
        Denial::Unmet(requirements) => {
            let advice = |controls: &Vec<Control>| {
                format!("To go on, {}.", join(controls.iter().map(remedy), " or "))
            };
            (
                "More is needed to open this page",
                requirements.iter().map(advice).collect(),
            )
        }
        Denial::StepUp(_) => (
            "Your sign-in is not enough for this page",
            sentence(
                "It needs multifactor authentication, a stronger method or a more recent sign-in, and signing in again did not give that.",
            ),
        ),
        Denial::NoToken | Denial::InvalidToken(_) => (
            "You could not be signed in",
            sentence("Allow cookies for this site, and reload the page to try again."),
        ),
        Denial::Blocked => (
            "Access is blocked",
            sentence(
                "Your organisation does not allow this sign-in. Another device or network may be allowed.",
            ),
        ),
        Denial::MissingScope(_) | Denial::WorkloadNotAllowed => (
            "You have no access to this page",
            sentence("Your sign-in lacks a permission that it needs."),
        ),
        Denial::UnknownApp | Denial::Unreadable(_) => (
            "This address cannot be opened",
            sentence("Check how it is written."),
        ),
        Denial::NotConfigured
        | Denial::UnknownCaller
        | Denial::CallerNotAllowed
        | Denial::Unavailable => (
            "Access cannot be checked right now",
            sentence("Try again in a moment."),
        ),
    };
    let advice: String = advice
        .iter()
        .map(|sentence| format!("<p>{sentence}</p>"))
        .collect();
    let html = include_str!("denied.html")
        .replace("{title}", title)
        .replace("{advice}", &advice)
        .replace("{id}", &answer.id.to_string());
    let mut page = answer.with_page(403, html);
    page.headers.push((
        "content-security-policy",
        "default-src 'none'; style-src 'unsafe-inline'".to_owned(),
    ));
    page
}

fn remedy(control: &Control) -> &'static str {
    match control {
        Control::CompliantDevice => "use a compliant device",
        Control::DomainJoinedDevice => "use a device that is joined to your organisation's domain",
        Control::ApprovedApplication | Control::CompliantApplication => {
            "use an app that your organisation has approved and protects"
        }
        Control::PasswordChange => "change your password",
        Control::RiskRemediation => "secure your account",
        Control::TermsOfUse(_) => "accept the terms of use",
        _ => "meet a further requirement of your organisation",
    }
}
