//! The sign-ins that Entra leaves out of Conditional Access. Microsoft publishes no list, so this one,
//! from its pages and entrascopes.com (July 2026), is partial. It serves replay alone: in a live
//! decision it would only open holes.

use crate::model::{Exemption, builtin};

pub(super) const WINDOWS_SIGN_IN: &str = "38aa3b87-a06d-4817-b275-7a316988d93b";
/// Where a user remediates their risk. Entra exempts it, or a risky user could never do so.
pub(super) const RISK_REMEDIATION: &str = "93625bc8-bfe2-437a-97e0-3d0060024faa";
pub(super) const MICROSOFT_GRAPH: &str = "00000003-0000-0000-c000-000000000000";
pub(super) const AZURE_AD_GRAPH: &str = "00000002-0000-0000-c000-000000000000";

/// No policy applies to these.
pub(super) const RESOURCES: [&str; 7] = [
    "fb60f99c-7a34-4190-8149-302f77469936", // AAD Token Exchange Endpoint, where agents get their tokens
    "26a4ae64-5862-427f-a9b0-044e62572a4f", // Microsoft Intune Checkin
    "0a5f63c0-b750-4f38-a71c-4fc0d58b89e2", // Microsoft Mobile Application Management
    "1f5530b3-261a-47a9-b357-ded261e17918", // Azure Multi-Factor Auth Connector
    "ff9ebd75-fe62-434a-a6ce-b3f0a8592eaf", // Authenticator App
    "04436913-cf0d-4d2a-9cc6-2ffe7f1d3d1c", // Windows Notification Service
    "c2ada927-a9e2-4564-aae2-70775a2fa0af", // OCaaS Client Interaction Service
];

const INTUNE_ENROLLMENT: &str = "d4ebce55-015a-49b5-a083-c84d1797ae8c";
const COMPANY_PORTAL: &str = "9ba1a5c7-f17a-4de9-a1f1-6178c8d51223";
const TEAMS: &str = "1fec8e78-bce4-4aaf-ab1b-5451cc387264";
const DEVICE_MANAGEMENT: &str = "cb58b23f-9a26-4ef4-9e9e-ca08567ef56c";

/// From `compliantDevice`, since a device must enrol before it can be compliant. Ids are in lower case.
pub(super) fn from_compliance(client: &str, resource: &str) -> Exemption {
    match (client, resource) {
        (_, INTUNE_ENROLLMENT) => Exemption::Certain,
        (COMPANY_PORTAL, builtin::DEVICE_REGISTRATION | MICROSOFT_GRAPH | AZURE_AD_GRAPH)
        | (TEAMS, DEVICE_MANAGEMENT) => Exemption::Possible,
        _ => Exemption::None,
    }
}
