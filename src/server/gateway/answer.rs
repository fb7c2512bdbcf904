//! What a gateway is told, and what its client sees.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::json;
use uuid::Uuid;

use crate::api::{self, EvaluateRequest};
use crate::server::authorizer::Denial;

const UNSAFE_IN_HEADER: &AsciiSet = &CONTROLS.add(b'%').add(b' ').add(b',');
/// Some gateways keep a client's copy of a header that we leave out or leave empty.
const ABSENT: &str = "-";

const DECISION_ID: &str = "x-condgate-decision-id";

pub(in crate::server) struct GatewayAnswer {
    /// For nginx only 200, 401 or 403, since it turns anything else into a 500.
    pub status: u16,
    /// For the upstream on 200, and otherwise for the client.
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
    pub id: Uuid,
    /// For the gateway's own log: the outcome, and the code of a denial.
    pub outcome: &'static str,
    pub reason: &'static str,
}

impl GatewayAnswer {
    pub(in crate::server) fn deny(id: Uuid, denial: &Denial) -> Self {
        let (code, message) = denial.reason();
        let challenge = denial.challenge().map(|value| ("www-authenticate", value));
        let status = denial.status();
        let always = [
            (DECISION_ID, id.to_string()),
            ("content-type", "application/json".to_owned()),
            ("cache-control", "no-store".to_owned()),
        ];
        // Both are our own words, with nothing in them to escape.
        let body = format!(r#"{{"error":"{code}","message":"{message}","decisionId":"{id}"}}"#);
        Self {
            status,
            headers: always.into_iter().chain(challenge).collect(),
            body,
            id,
            outcome: denial.outcome(),
            reason: code,
        }
    }

    /// The same denial in another form, without its challenge.
    pub(super) fn with_page(mut self, status: u16, html: String) -> Self {
        self.headers
            .retain(|(name, _)| !["content-type", "www-authenticate"].contains(name));
        self.headers
            .push(("content-type", "text/html; charset=utf-8".to_owned()));
        Self {
            status,
            body: html,
            ..self
        }
    }

    /// Sets every header that we own, so that no client's copy survives.
    pub(super) fn allow(
        id: Uuid,
        verdict: &'static str,
        request: &EvaluateRequest,
        session: Option<&api::Session>,
    ) -> Self {
        let text = |value: Option<&str>| {
            value.map_or_else(
                || ABSENT.to_owned(),
                |value| utf8_percent_encode(value, UNSAFE_IN_HEADER).collect(),
            )
        };
        let subject = Some(request.subject_id()).filter(|id| !id.is_empty());
        let headers = vec![
            ("x-condgate-decision", verdict.to_owned()),
            (DECISION_ID, id.to_string()),
            ("x-condgate-user", text(subject)),
            (
                "x-condgate-app",
                text(request.app.as_ref().map(|app| &*app.id)),
            ),
            ("x-condgate-device", text(request.device_id())),
            (
                "x-condgate-session",
                session.map_or_else(
                    || "{}".to_owned(),
                    |session| ascii_json(&json!(session).to_string()),
                ),
            ),
        ];
        Self {
            status: 200,
            headers,
            body: String::new(),
            id,
            outcome: verdict,
            reason: "",
        }
    }
}

fn ascii_json(json: &str) -> String {
    json.encode_utf16()
        .map(|unit| {
            if unit < 0x7f {
                char::from(unit as u8).to_string()
            } else {
                format!("\\u{unit:04x}")
            }
        })
        .collect()
}
