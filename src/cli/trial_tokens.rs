//! Turns requests into calls with tokens, for a load test that needs no issuer.
//!
//! The key is made for one mix and is never saved, and its tokens end after a day. A token cannot
//! carry every fact of a request, such as a risk, so some of these calls get another outcome.

use std::collections::BTreeMap;
use std::time::SystemTime;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};

use super::Failure;
use crate::api::{self, AuthorizeRequest, EvaluateRequest};
use crate::model::{Platform, Vocabulary};

const ISSUER: &str = "https://load-test.invalid";
const AUDIENCE: &str = "load-test";
const COUNTRY_HEADER: &str = "x-country";
/// The checks say that they came through this load balancer, since only a trusted one may state a country.
const PROXY: &str = "127.0.0.1";
const LIFETIME_SECONDS: i64 = 24 * 60 * 60;

pub(super) struct Trial {
    pub authorize_requests: Vec<AuthorizeRequest>,
    /// In the JSON form of Envoy's `CheckRequest`.
    pub envoy_checks: Vec<Value>,
    /// Directory records. A token only names its device, so the server must look these up.
    pub devices: Vec<Value>,
    pub gateway: Value,
    pub keys: Value,
}

impl Trial {
    pub(super) fn new(requests: &[EvaluateRequest]) -> Result<Self, Failure> {
        let mut issuer = TrialIssuer {
            key: Ed25519KeyPair::generate()
                .map_err(|_| "cannot make a key for the trial tokens")?,
            now: api::timestamp(SystemTime::now()).seconds,
            levels: BTreeMap::new(),
            devices: Vec::new(),
        };
        let mut authorize_requests = Vec::new();
        for request in requests {
            // A user action, such as registering a device, is never a call to a service.
            if let Some(app) = request.app.as_ref().filter(|app| !app.id.is_empty()) {
                authorize_requests.push(authorize_request(request, app, issuer.token_for(request)));
            }
        }
        Ok(Self {
            envoy_checks: authorize_requests.iter().map(envoy_check).collect(),
            authorize_requests,
            gateway: issuer.gateway(),
            keys: json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "x": BASE64_URL_SAFE_NO_PAD.encode(issuer.key.public_key())}]}),
            devices: issuer.devices,
        })
    }
}

struct TrialIssuer {
    key: Ed25519KeyPair,
    now: i64,
    /// The `acr` of each combination of controls and methods that some request has met.
    levels: BTreeMap<(Vec<String>, Vec<String>), String>,
    devices: Vec<Value>,
}

impl TrialIssuer {
    fn token_for(&mut self, request: &EvaluateRequest) -> String {
        let mut claims = json!({"iss": ISSUER, "aud": AUDIENCE, "iat": self.now, "exp": self.now + LIFETIME_SECONDS, "oid": request.subject_id()});
        match &request.user {
            Some(user) => {
                claims["groups"] = json!(user.groups);
                claims["wids"] = json!(user.roles);
                claims["acct"] = json!(u8::from(!user.guest_type.is_empty()));
            }
            None => {
                claims["idtyp"] = json!("app");
                claims["roles"] = json!([AUDIENCE]);
            }
        }
        if let Some(satisfied) = &request.satisfied {
            claims["auth_time"] = json!(self.now);
            claims["acr"] = json!(self.level_of(satisfied));
        }
        if let Some(device) = &request.device {
            claims["deviceid"] = json!(self.register(device));
        }
        let [header, payload] = [json!({"alg": "EdDSA"}), claims]
            .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()));
        let signed = format!("{header}.{payload}");
        let signature = BASE64_URL_SAFE_NO_PAD.encode(self.key.sign(signed.as_bytes()));
        format!("{signed}.{signature}")
    }

    fn level_of(&mut self, satisfied: &api::Satisfied) -> Option<&str> {
        if satisfied.controls.is_empty() && satisfied.methods.is_empty() {
            return None;
        }
        let new_name = format!("level{}", self.levels.len() + 1);
        let met = (satisfied.controls.clone(), satisfied.methods.clone());
        Some(self.levels.entry(met).or_insert(new_name))
    }

    /// Gives the device's id. A device that the request describes gets a record.
    fn register(&mut self, device: &api::Device) -> String {
        let id = match &device.device_id {
            Some(id) => id.clone(),
            None => format!("00000000-0000-4000-8000-{:012}", self.devices.len()),
        };
        let mut record = json!(device);
        record["deviceId"] = json!(id);
        let is_described = record
            .as_object()
            .is_some_and(|attributes| attributes.len() > 1);
        if is_described
            && (device.device_id.is_none()
                || !self.devices.iter().any(|known| known["deviceId"] == id))
        {
            self.devices.push(record);
        }
        id
    }

    fn gateway(&self) -> Value {
        let mut step_up = Vec::new();
        for ((controls, methods), acr) in &self.levels {
            step_up.push(json!({"acr": acr, "controls": controls, "methods": methods}));
        }
        json!({
            "issuers": [{"issuer": ISSUER, "audiences": [AUDIENCE], "jwksFile": "keys.json", "stepUp": step_up}],
            "countryHeader": COUNTRY_HEADER,
            "trustedProxies": [PROXY],
        })
    }
}

fn authorize_request(request: &EvaluateRequest, app: &api::App, token: String) -> AuthorizeRequest {
    let sign_in = request.sign_in.clone().unwrap_or_default();
    AuthorizeRequest {
        token,
        app_id: app.id.clone(),
        auth_contexts: app.auth_contexts.clone(),
        ip: sign_in.ip,
        country: sign_in.country,
        client_app: sign_in.client_app,
        platform: sign_in.platform,
        ..AuthorizeRequest::default()
    }
}

fn envoy_check(request: &AuthorizeRequest) -> Value {
    let mut headers = json!({"authorization": format!("Bearer {}", request.token), "user-agent": user_agent(&request.platform)});
    for (name, value) in [
        ("x-forwarded-for", &request.ip),
        (COUNTRY_HEADER, &request.country),
    ] {
        if !value.is_empty() {
            headers[name] = json!(value);
        }
    }
    json!({"attributes": {
        "source": {"address": {"socketAddress": {"address": PROXY}}},
        "request": {"http": {"method": "GET", "host": "app.example", "path": "/", "headers": headers}},
        "contextExtensions": {"app": request.app_id},
    }})
}

/// Behind a gateway, the platform comes from this header.
fn user_agent(platform: &str) -> String {
    let system = match Platform::parse(platform) {
        Some(Platform::Windows) => "Windows NT 10.0; Win64; x64",
        Some(Platform::MacOs) => "Macintosh; Intel Mac OS X 10_15_7",
        Some(Platform::Ios) => "iPhone; CPU iPhone OS 18_0 like Mac OS X",
        Some(Platform::Android) => "Linux; Android 15",
        Some(Platform::Linux) => "X11; Linux x86_64",
        Some(Platform::WindowsPhone) => "Windows Phone OS 8.1",
        _ => "Unknown",
    };
    format!("Mozilla/5.0 ({system}) Chrome/130.0")
}
