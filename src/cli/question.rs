//! The flags that make one request, so that nobody must quote JSON in a shell.

use serde_json::json;

use super::Failure;
use crate::api::{self, EvaluateRequest};
use crate::directory::{Directory, Records};
use crate::ingest::dates::{self, Moment};
use crate::ingest::document::drop_nulls;
use crate::model::{DeviceField, DevicePart, DeviceRecord, TrustType, Vocabulary, instant};
use crate::text::{closest, fold, quote};

#[derive(clap::Args, Default, PartialEq)]
#[command(
    next_help_heading = "One question, in place of a file of requests (names work as well as ids)"
)]
pub(super) struct QuestionArgs {
    /// The user, by id, principal name or display name [default: a member whom no policy names]
    #[arg(long, value_name = "USER")]
    user: Option<String>,
    /// A group that the user is in; may be repeated
    #[arg(long, value_name = "GROUP")]
    group: Vec<String>,
    /// A role that the user holds, such as "Global Administrator"; may be repeated
    #[arg(long, value_name = "ROLE")]
    role: Vec<String>,
    /// The kind of guest, such as b2bCollaborationGuest
    #[arg(long, value_name = "KIND")]
    guest: Option<String>,
    /// A service principal that signs in as itself, in place of a user
    #[arg(long, value_name = "ID", conflicts_with_all = ["user", "group", "role", "guest", "user_risk"])]
    workload: Option<String>,
    /// The app, such as Exchange [default: one that no policy names]
    #[arg(long, value_name = "APP")]
    app: Option<String>,
    /// A user action in place of an app, such as urn:user:registerdevice
    #[arg(long, value_name = "ACTION")]
    action: Option<String>,
    /// An authentication context, such as c1; may be repeated
    #[arg(long, value_name = "CONTEXT")]
    context: Vec<String>,
    /// A device in the --directory, by its device id or its name [default: an unregistered one]
    #[arg(long, value_name = "DEVICE")]
    device: Option<String>,
    /// The device is registered and compliant
    #[arg(long)]
    compliant: bool,
    /// The device is registered, joined or hybrid
    #[arg(long, value_name = "KIND")]
    join: Option<String>,
    /// The client's public address
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<String>,
    /// The two-letter code of its country
    #[arg(long, value_name = "CODE")]
    country: Option<String>,
    /// android, iOS, windows, windowsPhone, macOS or linux
    #[arg(long, value_name = "NAME")]
    platform: Option<String>,
    /// browser, mobileAppsAndDesktopClients, exchangeActiveSync or other
    #[arg(long, visible_alias = "client-app", value_name = "KIND")]
    client: Option<String>,
    /// deviceCodeFlow or authenticationTransfer
    #[arg(long, value_name = "FLOW")]
    flow: Option<String>,
    /// The sign-in's risk: low, medium or high
    #[arg(long, visible_alias = "sign-in-risk", value_name = "LEVEL")]
    risk: Option<String>,
    /// The user's risk: low, medium or high
    #[arg(long, value_name = "LEVEL")]
    user_risk: Option<String>,
    /// When the sign-in happens, such as 2026-03-02T12:00:00Z [default: now]
    #[arg(long, value_name = "TIME")]
    time: Option<String>,
    /// The user has just done MFA
    #[arg(long)]
    mfa: bool,
    /// A method that the user has just used, such as fido2; may be repeated
    #[arg(long, value_name = "METHOD")]
    method: Vec<String>,
}

impl QuestionArgs {
    pub(super) fn is_asked(&self) -> bool {
        *self != Self::default()
    }

    pub(super) fn request(&self, directory: &Directory) -> Result<EvaluateRequest, Failure> {
        let time = match self.time.as_deref().map(dates::moment) {
            Some(Some(Moment::Certain(seconds))) => instant(seconds),
            Some(_) => return Err("--time: write it as 2026-03-02T12:00:00Z".into()),
            None => jiff::Timestamp::now(),
        };
        let join = self
            .join
            .as_deref()
            .map(|label| {
                TrustType::of_label(label).ok_or("--join: use registered, joined or hybrid")
            })
            .transpose()?;
        let user = self.user.as_deref().unwrap_or("any-user");
        // A real person is in some groups, even if the directory does not say in which.
        let is_unlisted = self.group.is_empty()
            && self.role.is_empty()
            && Records::find_user(&[directory], user)
                .is_some_and(|user| user.groups.is_none() && user.roles.is_none());
        let has_other_target = self.action.is_some() || !self.context.is_empty();
        let mut request = json!({
            "user": self.workload.is_none().then(|| json!({
                "id": user, "groups": self.group, "roles": self.role, "guestType": self.guest, "risk": self.user_risk,
                "groupsUnknown": is_unlisted, "rolesUnknown": is_unlisted,
            })),
            "workload": self.workload.as_ref().map(|id| json!({"id": id})),
            "app": {"id": self.app.as_deref().or((!has_other_target).then_some("any-app")), "userAction": self.action, "authContexts": self.context},
            "device": {
                "deviceId": self.device.as_deref().map(|device| self.device_id(device, directory)).transpose()?,
                "isCompliant": self.compliant.then_some(true),
                "trustType": join.map(TrustType::name),
            },
            "signIn": {
                "ip": self.ip, "country": self.country, "platform": self.platform, "clientApp": self.client,
                "authenticationFlow": self.flow, "risk": self.risk, "time": time.to_string(),
            },
            "satisfied": {"controls": self.mfa.then_some(["mfa"]), "methods": self.method, "authTime": time.to_string()},
        });
        drop_nulls(&mut request);
        Ok(api::from_value(request)?)
    }

    fn device_id(&self, word: &str, directory: &Directory) -> Result<String, Failure> {
        if let Some(device) = directory
            .device(word)
            .or_else(|| directory.device_by_object_id(word))
        {
            return Ok(device.device_id().to_owned());
        }
        let name = |device: &DeviceRecord| {
            device
                .parts()
                .find(|(part, _)| *part == DevicePart::Field(DeviceField::DisplayName))
                .map(|(_, name)| name.to_owned())
        };
        let named: Vec<DeviceRecord> = directory
            .devices()
            .filter(|device| name(device).is_some_and(|name| fold(&name) == fold(word)))
            .collect();
        match &named[..] {
            [only] => Ok(only.device_id().to_owned()),
            [] if self.compliant || self.join.is_some() => Ok(word.to_owned()),
            [] => {
                let guess = closest(word, directory.devices().filter_map(|device| name(&device)));
                let help = guess.map_or_else(
                    || "pass --directory, or describe it with --compliant and --join".to_owned(),
                    |name| format!("did you mean {}?", quote(&name)),
                );
                Err(format!(
                    "--device: no device in the directory has the id or name {}; {help}",
                    quote(word)
                )
                .into())
            }
            _ => Err(format!(
                "--device: {} devices have the name {}; give the device id",
                named.len(),
                quote(word)
            )
            .into()),
        }
    }
}
