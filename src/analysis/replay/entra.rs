//! A record of Entra's sign-in log, from Graph's v1.0 or beta or from Azure Monitor.

use std::net::IpAddr;
use std::time::SystemTime;

use serde_json::{Value, json};

use super::record::{Lack, Record, Skip};
use crate::api;
use crate::engine::{Outcome, PolicyResult};
use crate::ingest::document::drop_nulls;
use crate::ingest::json::{Json, Node};
use crate::model::*;

const BLOCKED_BY_POLICY: &str = "53003";
/// A prompt for MFA, its registration, a device or an external challenge.
const INTERRUPTED: [&str; 7] = ["50072", "50074", "50076", "50079", "50158", "53000", "53001"];

/// How `authenticationDetails` names methods, by a part of the label in lower case.
const METHODS: [(&str, Method); 10] = [
    ("passwordless", Method::DeviceBasedPush),
    ("password", Method::Password),
    ("fido2", Method::Fido2),
    ("passkey", Method::Fido2),
    ("windows hello", Method::WindowsHello),
    ("text message", Method::Sms),
    ("sms", Method::Sms),
    ("phone call", Method::Voice),
    ("app notification", Method::AuthenticatorPush),
    ("oath", Method::SoftwareOath),
];

struct Reader<'a> {
    record: &'a Node<'a>,
    lacks: Flags<Lack>,
}

pub(super) fn read(record: &Node<'_>) -> Result<Record, Skip> {
    let lacks = [Lack::UserRisk, Lack::InsiderRisk, Lack::IdentityRisk, Lack::UserAction, Lack::Controls];
    let mut reader = Reader { record, lacks: Flags::from_iter(lacks) };
    let outcome = reader.outcome().ok_or(Skip::Undecided)?;
    let (part, subject) = reader.subject();
    let mut request = json!({
        part: subject,
        "app": reader.app(),
        "device": reader.device(),
        "signIn": reader.circumstances(),
        "satisfied": reader.satisfied(outcome),
    });
    drop_nulls(&mut request);
    let request: api::EvaluateRequest =
        api::from_value(request).map_err(|error| Skip::Unreadable(error.to_string()))?;
    let result = |policy: &Node<'_>| {
        let [id, name] = ["id", "displayName"].map(|key| policy.text_of(key).unwrap_or_default().to_owned());
        Some((id, name, PolicyResult::parse(policy.text_of("result")?)?))
    };
    Ok(Record {
        id: reader.text("id").unwrap_or_default().to_owned(),
        time: SystemTime::UNIX_EPOCH,
        who: reader
            .text("userPrincipalName")
            .or(reader.text("servicePrincipalName"))
            .unwrap_or(request.subject_id())
            .to_owned(),
        request,
        lacks: reader.lacks,
        outcome,
        results: reader.items("appliedConditionalAccessPolicies").iter().filter_map(result).collect(),
    })
}

impl<'a> Reader<'a> {
    fn node(&self, path: &str) -> Option<&'a Node<'a>> {
        path.split('.').try_fold(self.record, |node, key| node.get(key))
    }

    fn text(&self, path: &str) -> Option<&'a str> {
        self.node(path)?.as_text()
    }

    fn lower(&self, path: &str) -> String {
        self.text(path).unwrap_or_default().to_ascii_lowercase()
    }

    fn flag(&self, path: &str) -> Option<bool> {
        if let Json::Boolean(flag) = self.node(path)?.value { Some(flag) } else { None }
    }

    fn items(&self, path: &str) -> &'a [Node<'a>] {
        self.node(path).map_or(&[], Node::items)
    }

    fn or_lack<T>(&mut self, lack: Lack, value: Option<T>) -> Option<T> {
        self.lacks.extend(value.is_none().then_some(lack));
        value
    }

    /// `None` if the sign-in ended before the policies had their say.
    fn outcome(&self) -> Option<Outcome> {
        let code = match self.node("status.errorCode").map(|code| &code.value) {
            Some(Json::Number(code)) => code.trim_end_matches(".0").to_owned(),
            Some(Json::Text(code)) => code.to_string(),
            _ => "0".to_owned(),
        };
        match (code.as_str(), self.lower("conditionalAccessStatus").as_str()) {
            (BLOCKED_BY_POLICY, _) => Some(Outcome::Block),
            (_, "failure") => Some(Outcome::Challenge),
            // Such a prompt may come from per-user MFA or security defaults.
            (code, _) if INTERRUPTED.contains(&code) => None,
            ("0", _) | (_, "success") => Some(Outcome::Grant),
            _ => None,
        }
    }

    fn subject(&mut self) -> (&'static str, Value) {
        let Some(id) = self.text("userId") else {
            let is_managed = !["", "none"].contains(&self.lower("managedIdentityType").as_str())
                || self.items("signInEventTypes").iter().any(|kind| kind.as_text() == Some("managedIdentity"));
            let tenants =
                self.text("appOwnerTenantId").zip(self.text("resourceTenantId").or(self.text("homeTenantId")));
            let kind = match tenants {
                _ if is_managed => Some(WorkloadKind::ManagedIdentity),
                Some((owner, own)) if !owner.eq_ignore_ascii_case(own) => Some(WorkloadKind::MultiTenantApp),
                known => self.or_lack(Lack::OwningTenant, known.map(|_| WorkloadKind::ServicePrincipal)),
            };
            return ("workload", json!({"id": self.text("servicePrincipalId"), "kind": kind.map(WorkloadKind::name)}));
        };
        let is_guest =
            self.or_lack(Lack::GuestType, self.text("userType")).is_some_and(|kind| kind.eq_ignore_ascii_case("guest"));
        let guest_type = match (self.lower("crossTenantAccessType").as_str(), is_guest) {
            ("b2bcollaboration", true) => Some(GuestType::B2bCollaborationGuest),
            ("b2bcollaboration", false) => Some(GuestType::B2bCollaborationMember),
            ("b2bdirectconnect", _) => Some(GuestType::B2bDirectConnectUser),
            ("serviceprovider", _) => Some(GuestType::ServiceProvider),
            ("", true) => self.or_lack(Lack::GuestKind, None).or(Some(GuestType::B2bCollaborationGuest)),
            ("" | "none", _) => is_guest.then_some(GuestType::InternalGuest),
            _ => Some(GuestType::OtherExternalUser),
        };
        self.lacks.insert(Lack::Memberships);
        let home = self.text("homeTenantId");
        (
            "user",
            json!({"id": id, "groupsUnknown": true, "rolesUnknown": true, "guestType": guest_type.map(GuestType::name), "homeTenantId": home}),
        )
    }

    fn app(&mut self) -> Value {
        let audience = |item: &'a Node<'a>| item.as_text().or_else(|| item.text_of("applicationId"));
        let mut audiences: Vec<&str> = self.items("conditionalAccessAudiences").iter().filter_map(audience).collect();
        if audiences.is_empty() {
            audiences.push(self.or_lack(Lack::App, self.text("resourceId")).unwrap_or("unknown"));
        }
        let key = "authenticationContextClassReferences";
        self.lacks.extend((!self.record.has(key)).then_some(Lack::AuthContext));
        let asked = self.items(key).iter().filter(|context| context.text_of("detail") != Some("notApplicable"));
        let contexts: Vec<&str> =
            asked.filter_map(|context| context.text_of("id")).filter(|id| auth_context_number(id).is_some()).collect();
        json!({"id": audiences[0], "additionalIds": audiences[1..], "authContexts": contexts})
    }

    fn device(&mut self) -> Value {
        self.lacks.extend((!self.record.has("deviceDetail")).then_some(Lack::Device));
        let label = self.lower("deviceDetail.trustType");
        let is_any = |words: &[&str]| words.iter().any(|word| label.contains(word));
        let trust_type = [
            (is_any(&["hybrid", "domain", "serverad"]), TrustType::ServerAd),
            (is_any(&["registered", "workplace"]), TrustType::Workplace),
            (is_any(&["joined", "azuread"]), TrustType::AzureAd),
        ];
        let trust_type = trust_type.into_iter().find_map(|(is_so, kind)| is_so.then_some(kind.name()));
        let is_compliant = self.flag("deviceDetail.isCompliant");
        if self.text("deviceDetail.deviceId").is_none() && trust_type.is_none() && is_compliant != Some(true) {
            return Value::Null;
        }
        self.lacks.insert(Lack::DeviceAttributes);
        // Of another tenant's device, the log has `{PII Removed}`.
        let [id, name] = ["deviceDetail.deviceId", "deviceDetail.displayName"]
            .map(|path| self.text(path).filter(|text| !text.starts_with("{PII")));
        let is_compliant = self.or_lack(Lack::Compliance, is_compliant).unwrap_or(false);
        json!({"deviceId": id, "displayName": name, "isCompliant": is_compliant, "trustType": trust_type})
    }

    fn circumstances(&mut self) -> Value {
        let client_app = match self.lower("clientAppUsed").as_str() {
            "" | "unknown" => None,
            "browser" => Some(ClientApp::Browser),
            "modern clients" | "mobile apps and desktop clients" => Some(ClientApp::Modern),
            "exchange activesync" => Some(ClientApp::ExchangeActiveSync),
            _ => Some(ClientApp::Other),
        };
        let transfers = [self.lower("originalTransferMethod"), self.lower("authenticationProtocol")].concat();
        let flow = match transfers.as_str() {
            "" => None,
            both if both.contains("devicecode") => Some(Flow::DeviceCode),
            both if both.contains("authenticationtransfer") => Some(Flow::Transfer),
            _ => Some(Flow::None),
        };
        // The log says `hidden` when the tenant's licence does not show the level.
        let risk = self.text("riskLevelDuringSignIn").and_then(Risk::parse).filter(|risk| *risk != Risk::Hidden);
        let platform = self.text("deviceDetail.operatingSystem").map(Platform::of_operating_system);
        self.lacks.extend((self.flag("isThroughGlobalSecureAccess") != Some(false)).then_some(Lack::Network));
        let country = self.text("location.countryOrRegion").and_then(Country::parse);
        json!({
            "ip": self.text("ipAddress").filter(|ip| ip.parse::<IpAddr>().is_ok()),
            "country": country.or(self.record.has("location").then_some(Country::Unknown)).map(|country| country.to_string()),
            "clientApp": self.or_lack(Lack::ClientApp, client_app).map(ClientApp::name),
            "authenticationFlow": self.or_lack(Lack::Flow, flow).map(Flow::name),
            "risk": self.or_lack(Lack::SignInRisk, risk).map(Risk::name),
            "platform": self.or_lack(Lack::Platform, platform).map(Platform::name),
        })
    }

    fn satisfied(&mut self, outcome: Outcome) -> Value {
        let steps = self.items("authenticationDetails").iter();
        let steps =
            steps.filter(|step| step.get("succeeded").is_some_and(|flag| matches!(flag.value, Json::Boolean(true))));
        let method = |step: &Node<'_>| {
            let label = step.text_of("authenticationMethod")?.to_ascii_lowercase();
            METHODS.iter().find(|(part, _)| label.contains(part)).map(|(_, method)| method.name())
        };
        let required = self.or_lack(Lack::Mfa, self.text("authenticationRequirement"));
        let remark = self.lower("status.additionalDetails");
        let has_mfa = (outcome == Outcome::Grant
            && required.is_some_and(|own| own.eq_ignore_ascii_case("multiFactorAuthentication")))
            || remark.starts_with("mfa requirement satisfied")
            || remark.starts_with("mfa completed");
        json!({"controls": has_mfa.then_some(["mfa"]), "methods": steps.filter_map(method).collect::<Vec<_>>()})
    }
}
