//! The page that tells a person why they cannot go on. It has no detail of a policy.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use html_escape::encode_quoted_attribute as escaped;
use sha2::{Digest, Sha256};

use super::GatewayAnswer;
use crate::model::{Control, Strength};
use crate::server::authorizer::{Denial, SignInConfig};
use crate::text::{join, printable};

const PASSWORDLESS: &str = "00000000-0000-0000-0000-000000000003";
const PHISHING_RESISTANT: &str = "00000000-0000-0000-0000-000000000004";
/// Takes our mark out of the address bar, so that a reload starts afresh.
const UNMARK: &str = r#"history.replaceState(null, "", document.getElementById("again").href)"#;

pub(super) struct Page<'a> {
    pub denial: &'a Denial,
    pub settings: &'a SignInConfig,
    /// The request was a form's, and not a page load.
    pub is_form: bool,
    /// The browser has just come back from a sign-in.
    pub is_marked: bool,
    /// Set if a sign-in may help.
    pub sign_in_address: Option<String>,
    pub back: &'a str,
    pub account: Option<&'a str>,
}

impl Page<'_> {
    pub(super) fn in_place_of(&self, answer: GatewayAnswer) -> GatewayAnswer {
        let (mut title, mut sentences) = self.explanation();
        if self.is_form {
            sentences.insert(0, format!("{title}."));
            title = "Nothing was submitted";
        }
        let advice: String = sentences
            .iter()
            .map(|sentence| format!("<p>{}</p>", escaped(sentence)))
            .collect();
        let mut rules = "default-src 'none'; style-src 'unsafe-inline'".to_owned();
        let mut script = String::new();
        if self.is_marked {
            rules += &format!(
                "; script-src 'sha256-{}'",
                BASE64_STANDARD.encode(Sha256::digest(UNMARK))
            );
            script = format!("<script>{UNMARK}</script>");
        }
        let html = format!(
            include_str!("denied.html"),
            title = title,
            advice = advice,
            links = self.links(),
            account = self.account(),
            contact = self.contact(),
            id = answer.id,
            script = script
        );
        let mut page = answer.with_page(403, html);
        page.headers.push(("content-security-policy", rules));
        page
    }

    fn explanation(&self) -> (&'static str, Vec<String>) {
        let (title, advice) = match self.denial {
            Denial::Unmet(requirements) => {
                return ("More is needed to open this page", remedies(requirements));
            }
            Denial::StepUp(challenge) => {
                let mut sentences = remedies(&challenge.unmet);
                if self.is_marked {
                    sentences.push("Signing in again did not give that.".to_owned());
                }
                return ("Your sign-in is not enough for this page", sentences);
            }
            Denial::NoToken | Denial::InvalidToken(_) if self.is_form => (
                "You are no longer signed in",
                "Sign in, and then send the form again.",
            ),
            Denial::NoToken => (
                "You could not be signed in",
                "Your sign-in did not reach this site. Allow cookies for it, and try again.",
            ),
            Denial::InvalidToken(cause) => {
                return (
                    "This site does not accept your sign-in",
                    vec![format!(
                        "You have signed in, but {cause}. An administrator may have to mend that."
                    )],
                );
            }
            Denial::Blocked => (
                "Access is blocked",
                "Your organisation does not allow this sign-in. Another device or network may be allowed.",
            ),
            Denial::MissingScope(_) | Denial::WorkloadNotAllowed => (
                "You have no access to this page",
                "Your sign-in lacks a permission that it needs.",
            ),
            Denial::UnknownApp | Denial::Unreadable(_) => {
                ("This address cannot be opened", "Check how it is written.")
            }
            Denial::NotConfigured
            | Denial::UnknownCaller
            | Denial::CallerNotAllowed
            | Denial::Unavailable => (
                "Access cannot be checked right now",
                "Try again in a moment.",
            ),
        };
        (title, vec![advice.to_owned()])
    }

    fn links(&self) -> String {
        let mut links = match &self.sign_in_address {
            Some(address) => format!(r#"<a href="{}">Sign in</a>"#, escaped(address)),
            None => format!(
                r#"<a id="again" href="{}">Try again</a>"#,
                escaped(self.back)
            ),
        };
        if let Some(address) = self.settings.sign_out_address()
            && *self.denial != Denial::NoToken
        {
            links += &format!(r#" <a href="{}">Sign out</a>"#, escaped(&address));
        }
        links
    }

    fn account(&self) -> String {
        match self.account {
            Some(name) => format!(
                "<p>You are signed in as <b>{}</b>.</p>",
                escaped(&printable(name))
            ),
            None => String::new(),
        }
    }

    fn contact(&self) -> String {
        let Some(contact) = &self.settings.contact else {
            return "your administrator".to_owned();
        };
        let shown = escaped(contact);
        if contact.contains(char::is_whitespace) {
            shown.into_owned()
        } else if contact.starts_with("https://") {
            format!(r#"<a href="{shown}">{shown}</a>"#)
        } else if contact.contains('@') {
            format!(r#"<a href="mailto:{shown}">{shown}</a>"#)
        } else {
            shown.into_owned()
        }
    }
}

/// A sentence for each requirement, with each alternative once.
fn remedies(requirements: &[Vec<Control>]) -> Vec<String> {
    let mut sentences = Vec::new();
    for controls in requirements {
        let mut alternatives = Vec::new();
        for alternative in controls.iter().map(remedy) {
            if !alternatives.contains(&alternative) {
                alternatives.push(alternative);
            }
        }
        let sentence = format!("To go on, {}.", join(alternatives, ", or "));
        if !sentences.contains(&sentence) {
            sentences.push(sentence);
        }
    }
    sentences
}

fn remedy(control: &Control) -> &'static str {
    match control {
        Control::Mfa => "sign in with multifactor authentication",
        Control::Strength(id) => match id.as_str() {
            Strength::MFA_ID => "sign in with multifactor authentication",
            PASSWORDLESS => {
                "sign in without a password, as with the Authenticator app, a passkey or Windows Hello"
            }
            PHISHING_RESISTANT => "sign in with a passkey, security key or Windows Hello",
            _ => "sign in with one of the methods that your organisation allows here",
        },
        Control::Reauthenticate => "sign in afresh",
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
