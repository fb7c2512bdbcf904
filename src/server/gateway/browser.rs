//! What a person gets: a redirect to sign in, or a page that says what is needed.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::GatewayAnswer;
use super::page::Page;
use super::round_trip::{RoundTrip, return_address};
use crate::server::authorizer::{Denial, GatewayConfig, Original, Proxy, Verdict, Via};

const UNSAFE_IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

/// For a page load that is let in after a sign-in: a redirect to its address without our mark.
pub(super) fn arrive(
    answer: GatewayAnswer,
    config: &GatewayConfig,
    original: &Original<'_>,
) -> GatewayAnswer {
    if config.sign_in.is_none() || !original.is_page_load() {
        return answer;
    }
    let Some(trip) = RoundTrip::of(original) else {
        return answer;
    };
    let answer = GatewayAnswer {
        headers: vec![("cache-control", "no-store".to_owned())],
        ..answer
    };
    let mut redirect = redirect(answer, return_address(original.target), config, original);
    redirect.headers.push(("set-cookie", trip.cookie(false)));
    redirect
}

/// Turns the denial for an API client into one for a browser, if this is one and it can sign in.
pub(super) fn adapt(
    answer: GatewayAnswer,
    denial: &Denial,
    verdict: &Verdict,
    config: &GatewayConfig,
    original: &Original<'_>,
) -> GatewayAnswer {
    let Some(settings) = &config.sign_in else {
        return answer;
    };
    if !original.is_navigation() {
        return answer;
    }
    let is_form = !original.is_page_load();
    let back = if is_form {
        page_of_form(original)
    } else {
        return_address(original.target)
    };
    let asked = parameters(denial);
    let sign_in_address = |trip: &RoundTrip| {
        let separator = if settings.url.contains('?') { '&' } else { '?' };
        format!(
            "{}{separator}rd={}{asked}",
            settings.url,
            utf8_percent_encode(&trip.marked(&back), UNSAFE_IN_QUERY)
        )
    };
    // Every step-up counts as asking for something, so that it follows a plain sign-in.
    let demand = if matches!(denial, Denial::StepUp(_)) {
        format!("more{asked}")
    } else {
        String::new()
    };
    let trip = if denial.is_curable() {
        RoundTrip::next(original, &demand, answer.id)
    } else {
        None
    };

    if !is_form && let Some(trip) = &trip {
        let mut redirect = redirect(answer, sign_in_address(trip), config, original);
        redirect.headers.push(("set-cookie", trip.cookie(true)));
        return redirect;
    }
    let page = Page {
        denial,
        settings,
        is_form,
        is_marked: !is_form && RoundTrip::of(original).is_some(),
        sign_in_address: trip.as_ref().map(sign_in_address),
        back: &back,
        account: verdict.account.as_deref(),
    };
    page.in_place_of(answer)
}

fn redirect(
    answer: GatewayAnswer,
    location: String,
    config: &GatewayConfig,
    original: &Original<'_>,
) -> GatewayAnswer {
    // nginx makes the redirect itself, from a 401.
    let is_nginx = original.via == Via::ForwardAuth
        && matches!(
            config.forward_auth,
            Some(Proxy::Nginx | Proxy::IngressNginx)
        );
    let mut redirect = answer.with_page(if is_nginx { 401 } else { 302 }, String::new());
    redirect.headers.push(("location", location));
    redirect
}

/// What to add to the query of a sign-in.
fn parameters(denial: &Denial) -> String {
    let mut query = String::new();
    if let Denial::StepUp(challenge) = denial {
        for (name, value) in &challenge.parameters {
            query += &format!("&{name}={}", utf8_percent_encode(value, UNSAFE_IN_QUERY));
        }
    }
    query
}

/// The address that a form is posted to may have no page, so the way back is to where the form was.
fn page_of_form(original: &Original<'_>) -> String {
    let referrer = original.header("referer").unwrap_or_default();
    let address = referrer
        .split_once("://")
        .map_or("", |(_, address)| address);
    return_address(address.find('/').map_or("/", |start| &address[start..]))
}
