//! A record of Entra's sign-in log, from Graph's v1.0 or beta or from Azure Monitor. It starts by
//! lacking every fact, so that one which nobody reads here stays unknown.

use std::net::IpAddr;

use super::exemptions::{self, AZURE_AD_GRAPH, MICROSOFT_GRAPH};
use crate::ingest::dates::{self, Moment};
use crate::proto;

use crate::ingest::json::Node;
use crate::model::*;

const BLOCKED_BY_POLICY: u64 = 53003;
/// A prompt for MFA, its registration, a device or an external challenge.
const INTERRUPTED: [u64; 7] = [50072, 50074, 50076, 50079, 50158, 53000, 53001];
/// Consent, and a wrong password.
const OUTSIDE_POLICIES: [u64; 2] = [65001, 50126];
const CATEGORIES: [&str; 3] = [
    "signinlogs",
    "noninteractiveusersigninlogs",
    "serviceprincipalsigninlogs",
];
/// The apps in which people register security information: My Sign-ins, the access panel, and the
/// services behind them.
const REGISTRATION_APPS: [&str; 4] = [
    "19db86c3-b2b9-44cc-b339-36da233a3be2",
    "0000000c-0000-0000-c000-000000000000",
    "ea890292-c8c8-4433-b5ea-b09d0668e1a6",
    AZURE_AD_GRAPH,
];

/// How `authenticationDetails` names methods, by a part of the label.
const METHODS: [(&str, Method); 10] = [
    ("passwordless", Method::DeviceBasedPush),
    ("password", Method::Password),
    ("fido2", Method::Fido2),
    ("passkey", Method::Fido2),
    ("windowshello", Method::WindowsHello),
    ("textmessage", Method::Sms),
    ("sms", Method::Sms),
    ("phonecall", Method::Voice),
    ("appnotification", Method::AuthenticatorPush),
    ("oath", Method::SoftwareOath),
];

struct Record<'a> {
    node: &'a Node<'a>,
    lacks: Flags<Fact>,
}

/// Logs write one value as `b2bCollaboration` or as `B2B collaboration`.
fn word(text: &str) -> String {
    text.chars()
        .filter(char::is_ascii_alphanumeric)
        .map(|letter| letter.to_ascii_lowercase())
        .collect()
}

pub(crate) fn logged_sign_in(envelope: &Node<'_>) -> Result<LoggedSignIn, Skip> {
    // Azure Monitor wraps the sign-in.
    let mut record = Record {
        node: envelope.get("properties").unwrap_or(envelope),
        lacks: Fact::all_with_default(),
    };
    record
        .exemption(envelope)
        .map_or(Ok(()), |reason| Err(Skip::NotJudged(reason)))?;
    if record
        .text("userId")
        .or(record.text("servicePrincipalId"))
        .is_none()
        && record.error_code() == Some(0)
    {
        return Err(Skip::Unreadable(
            "the sign-in has neither `userId` nor `servicePrincipalId`".to_owned(),
        ));
    }
    let results = record.results();
    let outcome = record
        .outcome(results.as_deref())
        .ok_or(Skip::NotJudged("ended before any policy decided"))?;
    let written_time = record.text("createdDateTime").or(envelope.text_of("time"));
    let moment = written_time.and_then(dates::moment);
    let time = record.known(
        Fact::Time,
        moment.and_then(|moment| {
            if let Moment::Certain(time) = moment {
                Some(time)
            } else {
                None
            }
        }),
    );
    let mut request = proto::EvaluateRequest::default();
    record.lacks = record
        .lacks
        .without(Flags::from_iter([Fact::Id, Fact::Identity]));
    match record.text("userId") {
        Some(id) => request.user = Some(record.user(id)),
        None => request.workload = Some(record.workload()),
    }
    request.app = Some(record.app());
    request.device = record.device();
    request.sign_in = Some(record.circumstances());
    request.satisfied = Some(record.satisfied(outcome, time.unwrap_or_default()));
    let names = [
        "userPrincipalName",
        "servicePrincipalName",
        "userId",
        "servicePrincipalId",
    ];
    let who = names
        .iter()
        .find_map(|key| record.text(key))
        .unwrap_or_default()
        .to_owned();
    Ok(LoggedSignIn {
        id: record.text("id").unwrap_or_default().to_owned(),
        who,
        time,
        request,
        lacks: record.lacks,
        outcome,
        results,
        compliance: exemptions::from_compliance(&record.id("appId"), &record.id("resourceId")),
        is_from_entra: true,
        may_have_been_blocked: outcome == Outcome::Challenge
            && record.error_code().is_none_or(|code| code == 0),
        client_id: if record.items("conditionalAccessAudiences").is_empty() {
            record.text("appId").map(Id::new)
        } else {
            None
        },
        ambiguous_date: match moment {
            Some(Moment::Either(..)) => written_time.map(str::to_owned),
            _ => None,
        },
    })
}

/// What a person knows a sign-in by, whether or not it can be replayed.
pub(crate) fn sign_in_label(envelope: &Node<'_>) -> SignInLabel {
    let record = Record {
        node: envelope.get("properties").unwrap_or(envelope),
        lacks: Flags::default(),
    };
    let texts = |keys: &[&str]| {
        Vec::from_iter(
            keys.iter()
                .filter_map(|key| record.text(key))
                .map(str::to_owned),
        )
    };
    let mut ids = texts(&[
        "id",
        "correlationId",
        "originalRequestId",
        "uniqueTokenIdentifier",
    ]);
    ids.extend(envelope.text_of("correlationId").map(str::to_owned));
    SignInLabel {
        ids,
        names: texts(&[
            "userPrincipalName",
            "servicePrincipalName",
            "userDisplayName",
            "User",
            "userId",
            "servicePrincipalId",
        ]),
        time: record
            .text("createdDateTime")
            .or(envelope.text_of("time"))
            .unwrap_or_default()
            .to_owned(),
        app: texts(&[
            "resourceDisplayName",
            "Resource",
            "appDisplayName",
            "resourceId",
        ])
        .into_iter()
        .next()
        .unwrap_or_default(),
        error_code: record.error_code().filter(|code| *code != 0),
    }
}

impl<'a> Record<'a> {
    fn text(&self, path: &str) -> Option<&'a str> {
        self.node.at(path)?.as_text()
    }

    fn owned(&self, path: &str) -> String {
        self.text(path).unwrap_or_default().to_owned()
    }

    fn word(&self, path: &str) -> String {
        word(self.text(path).unwrap_or_default())
    }

    fn id(&self, path: &str) -> String {
        self.text(path).unwrap_or_default().to_ascii_lowercase()
    }

    fn flag(&self, path: &str) -> Option<bool> {
        self.node.at(path)?.as_flag()
    }

    fn items(&self, path: &str) -> &'a [Node<'a>] {
        self.node.at(path).map_or(&[], Node::items)
    }

    fn knows(&mut self, fact: Fact, is_known: bool) {
        if is_known {
            self.lacks.remove(fact);
        }
    }

    fn known<T>(&mut self, fact: Fact, value: Option<T>) -> Option<T> {
        self.knows(fact, value.is_some());
        value
    }

    /// Why the tenant's policies never judged it.
    fn exemption(&self, envelope: &Node<'_>) -> Option<&'static str> {
        let tenants = envelope
            .text_of("tenantId")
            .zip(self.text("resourceTenantId"));
        // A log that is gathered in another tenant has that one's id around it.
        let is_at_home = self.id("homeTenantId") == self.id("resourceTenantId");
        [
            (
                self.word("tokenIssuerType")
                    .starts_with("adfederationservices"),
                "a token from AD FS",
            ),
            (
                envelope
                    .text_of("category")
                    .is_some_and(|category| !CATEGORIES.contains(&&*word(category))),
                "another kind of log",
            ),
            (
                self.id("appId") == exemptions::WINDOWS_SIGN_IN,
                "a sign-in to Windows",
            ),
            (
                self.id("appId") == exemptions::RISK_REMEDIATION,
                "risk remediation",
            ),
            (
                exemptions::RESOURCES.contains(&&*self.id("resourceId")),
                "an exempt resource",
            ),
            (
                !is_at_home
                    && tenants.is_some_and(|(ours, visited)| !ours.eq_ignore_ascii_case(visited)),
                "a visit to another tenant",
            ),
        ]
        .into_iter()
        .find_map(|(applies, reason)| applies.then_some(reason))
    }

    fn error_code(&self) -> Option<u64> {
        self.node
            .at("status.errorCode")
            .map_or(Some(0), Node::as_number)
    }

    fn results(&self) -> Option<Vec<LoggedResult>> {
        const KEY: &str = "appliedConditionalAccessPolicies";
        let result = |policy: &Node<'_>| {
            let [policy_id, policy_name] =
                ["id", "displayName"].map(|key| policy.text_of(key).unwrap_or_default().to_owned());
            Some(LoggedResult {
                policy_id,
                policy_name,
                result: PolicyResult::parse(policy.text_of("result")?)?,
            })
        };
        self.node
            .states(KEY)
            .then(|| self.items(KEY).iter().filter_map(result).collect())
    }

    /// `None` if the sign-in ended before the policies had their say.
    fn outcome(&self, results: Option<&[LoggedResult]>) -> Option<Outcome> {
        let some_applied = results.is_none_or(|results| {
            results
                .iter()
                .any(|logged| logged.result == PolicyResult::Success)
        });
        match (
            self.error_code(),
            self.word("conditionalAccessStatus").as_str(),
        ) {
            (Some(BLOCKED_BY_POLICY), _) => Some(Outcome::Block),
            (Some(code), _) if OUTSIDE_POLICIES.contains(&code) => None,
            (_, "failure") => Some(Outcome::Challenge),
            // Such a prompt may come from per-user MFA or security defaults.
            (Some(code), _) if INTERRUPTED.contains(&code) => None,
            (Some(0), _) => Some(Outcome::Grant),
            (_, "success") if some_applied => Some(Outcome::Grant),
            _ => None,
        }
    }

    fn user(&mut self, id: &str) -> proto::User {
        let is_agent = self.word("agent.agentSubjectType") == "agentiduser";
        self.lacks = self
            .lacks
            .without(Flags::from_iter([Fact::WorkloadKind, Fact::WorkloadRisk]));
        self.knows(Fact::AgentRisk, !is_agent);
        let is_guest = self
            .known(Fact::IsGuest, self.text("userType"))
            .is_some_and(|kind| word(kind) == "guest");
        let access = self.word("crossTenantAccessType");
        self.knows(Fact::GuestKind, !access.is_empty() || !is_guest);
        let guest_type = match (access.as_str(), is_guest) {
            ("b2bcollaboration" | "", true) => Some(GuestType::B2bCollaborationGuest),
            ("b2bcollaboration", false) => Some(GuestType::B2bCollaborationMember),
            ("b2bdirectconnect", _) => Some(GuestType::B2bDirectConnectUser),
            ("serviceprovider", _) => Some(GuestType::ServiceProvider),
            ("" | "none", _) => is_guest.then_some(GuestType::InternalGuest),
            _ => Some(GuestType::OtherExternalUser),
        };
        proto::User {
            id: id.to_owned(),
            groups_unknown: true,
            roles_unknown: true,
            guest_type: GuestType::spelled(guest_type),
            home_tenant_id: self.owned("homeTenantId"),
            agent: is_agent.then(proto::AgentUser::default),
            ..proto::User::default()
        }
    }

    fn workload(&mut self) -> proto::Workload {
        let is_managed = !["", "none"].contains(&self.word("managedIdentityType").as_str())
            || self
                .items("signInEventTypes")
                .iter()
                .any(|kind| kind.as_text() == Some("managedIdentity"));
        let tenants = self
            .text("appOwnerTenantId")
            .zip(self.text("resourceTenantId").or(self.text("homeTenantId")));
        let is_agent = self.word("agent.agentType") == "agenticappinstance";
        let kind = match tenants {
            _ if is_agent => Some(WorkloadKind::Agent),
            _ if is_managed => Some(WorkloadKind::ManagedIdentity),
            Some((owner, ours)) if !owner.eq_ignore_ascii_case(ours) => {
                Some(WorkloadKind::MultiTenantApp)
            }
            known => known.map(|_| WorkloadKind::ServicePrincipal),
        };
        self.lacks = self.lacks.without(Flags::from_iter([
            Fact::IsGuest,
            Fact::GuestKind,
            Fact::UserRisk,
            Fact::InsiderRisk,
        ]));
        self.lacks.remove(if is_agent {
            Fact::WorkloadRisk
        } else {
            Fact::AgentRisk
        });
        proto::Workload {
            id: self.owned("servicePrincipalId"),
            kind: WorkloadKind::spelled(self.known(Fact::WorkloadKind, kind)),
            blueprint_id: if is_agent {
                self.owned("agent.parentAppId")
            } else {
                String::new()
            },
            ..proto::Workload::default()
        }
    }

    fn app(&mut self) -> proto::App {
        let audience =
            |item: &'a Node<'a>| item.as_text().or_else(|| item.text_of("applicationId"));
        let mut audiences: Vec<&str> = self
            .items("conditionalAccessAudiences")
            .iter()
            .filter_map(audience)
            .collect();
        // Those are what Entra really evaluated, so nothing is added to them.
        let are_listed = !audiences.is_empty();
        if !are_listed {
            audiences.extend(self.text("resourceId"));
        }
        self.knows(Fact::App, !audiences.is_empty());
        self.knows(
            Fact::Audiences,
            are_listed || self.id("resourceId") != MICROSOFT_GRAPH,
        );
        self.knows(
            Fact::UserAction,
            !["appId", "resourceId"]
                .iter()
                .any(|key| REGISTRATION_APPS.contains(&&*self.id(key))),
        );
        self.knows(
            Fact::TrafficProfile,
            self.flag("isThroughGlobalSecureAccess") == Some(false),
        );
        let key = "authenticationContextClassReferences";
        self.knows(Fact::AuthContext, self.node.has(key));
        let asked = self
            .items(key)
            .iter()
            .filter(|context| context.text_of("detail") != Some("notApplicable"));
        let contexts: Vec<&str> = asked
            .filter_map(|context| context.text_of("id"))
            .filter(|id| auth_context_number(id).is_some())
            .collect();
        let is_registration = audiences
            .extract_if(.., |id| {
                id.eq_ignore_ascii_case(builtin::DEVICE_REGISTRATION)
            })
            .count()
            > 0;
        let stand_in = if is_registration { "" } else { "unknown" };
        proto::App {
            id: audiences.first().copied().unwrap_or(stand_in).to_owned(),
            additional_ids: audiences.into_iter().skip(1).map(str::to_owned).collect(),
            user_action: UserAction::spelled(is_registration.then_some(UserAction::RegisterDevice)),
            auth_contexts: contexts.into_iter().map(str::to_owned).collect(),
            without_dependencies: are_listed,
            ..proto::App::default()
        }
    }

    fn device(&mut self) -> Option<proto::Device> {
        let trust_type = self
            .text("deviceDetail.trustType")
            .and_then(TrustType::of_label);
        let is_compliant = self.flag("deviceDetail.isCompliant");
        if self.text("deviceDetail.deviceId").is_none()
            && trust_type.is_none()
            && is_compliant != Some(true)
        {
            self.knows(
                Fact::Device,
                self.node
                    .members()
                    .any(|detail| detail.is("deviceDetail") && !detail.node.has(UNSTATED_DEVICE)),
            );
            self.lacks = self
                .lacks
                .without(Flags::from_iter([Fact::DeviceAttributes, Fact::Compliance]));
            return None;
        }
        self.lacks.remove(Fact::Device);
        // Of another tenant's device, the log has `{PII Removed}`.
        let [id, name] = ["deviceDetail.deviceId", "deviceDetail.displayName"]
            .map(|path| self.text(path).filter(|text| !text.starts_with("{PII")));
        let is_compliant = self.known(Fact::Compliance, is_compliant).unwrap_or(false);
        Some(proto::Device {
            device_id: id.map(str::to_owned),
            display_name: name.map(str::to_owned),
            is_compliant: Some(is_compliant),
            trust_type: trust_type.map(|kind| kind.to_string()),
            ..proto::Device::default()
        })
    }

    fn circumstances(&mut self) -> proto::SignIn {
        let client_app = match self.word("clientAppUsed").as_str() {
            "" | "unknown" => None,
            "browser" => Some(ClientApp::Browser),
            "modernclients" | "mobileappsanddesktopclients" => Some(ClientApp::Modern),
            "exchangeactivesync" => Some(ClientApp::ExchangeActiveSync),
            _ => Some(ClientApp::Other),
        };
        let transfers = [
            self.word("originalTransferMethod"),
            self.word("authenticationProtocol"),
        ]
        .concat();
        let flow = match transfers.as_str() {
            "" => None,
            both if both.contains("devicecode") => Some(Flow::DeviceCode),
            both if both.contains("authenticationtransfer") => Some(Flow::Transfer),
            _ => Some(Flow::None),
        };
        // The log says `hidden` when the tenant's licence does not show the level.
        let risk = self
            .text("riskLevelDuringSignIn")
            .and_then(Risk::parse)
            .filter(|risk| *risk != Risk::Hidden);
        let platform = self
            .text("deviceDetail.operatingSystem")
            .map(Platform::of_operating_system);
        self.knows(
            Fact::Network,
            self.flag("isThroughGlobalSecureAccess") == Some(false),
        );
        let country = self
            .text("location.countryOrRegion")
            .and_then(Country::parse);
        let country = country.or(self.node.states("location").then_some(Country::Unknown));
        let ip = self
            .text("ipAddress")
            .filter(|ip| ip.parse::<IpAddr>().is_ok());
        proto::SignIn {
            ip: ip.unwrap_or_default().to_owned(),
            country: country
                .map(|country| country.to_string())
                .unwrap_or_default(),
            client_app: ClientApp::spelled(self.known(Fact::ClientApp, client_app)),
            authentication_flow: Flow::spelled(self.known(Fact::Flow, flow)),
            risk: Risk::spelled(self.known(Fact::SignInRisk, risk)),
            platform: Platform::spelled(self.known(Fact::Platform, platform)),
            ..proto::SignIn::default()
        }
    }

    fn satisfied(&mut self, outcome: Outcome, time: i64) -> proto::Satisfied {
        let steps = self
            .items("authenticationDetails")
            .iter()
            .filter(|step| step.get("succeeded").and_then(Node::as_flag) == Some(true));
        let method = |step: &Node<'_>| {
            let label = word(step.text_of("authenticationMethod")?);
            METHODS
                .iter()
                .find(|(part, _)| label.contains(part))
                .map(|(_, method)| method.name())
        };
        let methods: Vec<Option<&str>> = steps.map(method).collect();
        // A step that was "previously satisfied" has no method, and no known age.
        let is_fresh = !methods.is_empty() && methods.iter().all(Option::is_some);
        self.knows(Fact::AuthTime, is_fresh);
        let required = self
            .known(Fact::Mfa, self.text("authenticationRequirement"))
            .map(word);
        let remark = self.word("status.additionalDetails");
        let has_mfa = (outcome == Outcome::Grant
            && required.as_deref() == Some("multifactorauthentication"))
            || remark.starts_with("mfarequirementsatisfied")
            || remark.starts_with("mfacompleted");
        proto::Satisfied {
            controls: Vec::from_iter(has_mfa.then(|| Control::Mfa.to_string())),
            methods: methods.into_iter().flatten().map(str::to_owned).collect(),
            auth_time: is_fresh.then_some(pbjson_types::Timestamp {
                seconds: time,
                nanos: 0,
            }),
            ..proto::Satisfied::default()
        }
    }
}

/// Marks a `deviceDetail` from a table that has no column for the device's id.
pub(crate) const UNSTATED_DEVICE: &str = "@condgate.unstated";
