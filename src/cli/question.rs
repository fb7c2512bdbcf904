//! The flags that make one request, so that nobody must quote JSON in a shell.

use std::time::SystemTime;

use pbjson_types::Timestamp;
use serde_json::json;

use super::{Failure, output};
use crate::analysis::question::{PLAIN_APP, PLAIN_USER, is_stand_in};
use crate::api::{self, EvaluateRequest};
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::filter::Attribute;
use crate::ingest::dates::{self, Moment};
use crate::model::{Control, TrustType};
use crate::text::{closest, quote};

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
    /// Any other attribute of a registered device, such as extensionAttribute1=SAW or model="Surface Pro"; may be repeated
    #[arg(long, visible_alias = "attribute", value_name = "NAME=VALUE")]
    device_attribute: Vec<String>,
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
            Some(Some(Moment::Certain(seconds))) => Timestamp { seconds, nanos: 0 },
            Some(_) => return Err("--time: write it as 2026-03-02T12:00:00Z".into()),
            None => api::timestamp(SystemTime::now()),
        };
        let mut request = EvaluateRequest {
            app: Some(self.app()),
            device: Some(self.device(directory)?),
            sign_in: Some(api::SignIn {
                ip: or_empty(&self.ip),
                country: or_empty(&self.country),
                platform: or_empty(&self.platform),
                client_app: or_empty(&self.client),
                authentication_flow: or_empty(&self.flow),
                risk: or_empty(&self.risk),
                time: Some(time),
                ..api::SignIn::default()
            }),
            satisfied: Some(api::Satisfied {
                controls: Vec::from_iter(self.mfa.then(|| Control::Mfa.to_string())),
                methods: self.method.clone(),
                auth_time: Some(time),
                ..api::Satisfied::default()
            }),
            ..EvaluateRequest::default()
        };
        match &self.workload {
            Some(id) => {
                request.workload = Some(api::Workload {
                    id: id.clone(),
                    ..api::Workload::default()
                })
            }
            None => request.user = Some(self.user()),
        }
        Ok(request)
    }

    /// Points out where the flags say less, or more, than their user may think.
    pub(super) fn warn_of_assumptions(&self, set: &PolicySet, directory: &Directory) {
        let (_, user_count) = directory.size();
        let reads_memberships = set
            .policies()
            .iter()
            .flat_map(|policy| policy.conditions.subjects.both())
            .any(|(_, side)| !side.groups.is_empty() || !side.roles.is_empty());
        if let Some(user) = &self.user
            && !is_stand_in(user)
            && user_count == 0
            && self.group.is_empty()
            && self.role.is_empty()
            && reads_memberships
        {
            output::notice(format_args!(
                "warning: {} is taken to have no group and no role; pass --directory, or --group and --role",
                quote(user)
            ));
        }
        if let Some(device) = &self.device
            && self.describes_a_device()
            && !directory.devices_called(device).is_empty()
        {
            output::notice(format_args!(
                "warning: the directory's record of {} is used, and the other flags for the device are not; leave out --device to describe one",
                quote(device)
            ));
        }
    }

    fn describes_a_device(&self) -> bool {
        self.compliant || self.join.is_some() || !self.device_attribute.is_empty()
    }

    fn user(&self) -> api::User {
        api::User {
            id: self.user.as_deref().unwrap_or(PLAIN_USER).to_owned(),
            groups: self.group.clone(),
            roles: self.role.clone(),
            guest_type: or_empty(&self.guest),
            risk: or_empty(&self.user_risk),
            ..api::User::default()
        }
    }

    fn app(&self) -> api::App {
        let has_other_target = self.action.is_some() || !self.context.is_empty();
        let default = if has_other_target { "" } else { PLAIN_APP };
        api::App {
            id: self.app.as_deref().unwrap_or(default).to_owned(),
            user_action: or_empty(&self.action),
            auth_contexts: self.context.clone(),
            ..api::App::default()
        }
    }

    fn device(&self, directory: &Directory) -> Result<api::Device, Failure> {
        let is_described = self.describes_a_device();
        if let Some(word) = &self.device
            && !is_described
            && directory.devices_called(word).is_empty()
        {
            let help = match directory.closest_device(word) {
                Some(name) => format!("did you mean {}?", quote(&name)),
                None => "pass --directory, or describe it with --compliant and --join".to_owned(),
            };
            return Err(format!(
                "--device: no device in the directory has the id or name {}; {help}",
                quote(word)
            )
            .into());
        }
        let mut trust_type = None;
        if let Some(label) = &self.join {
            let kind =
                TrustType::of_label(label).ok_or("--join: use registered, joined or hybrid")?;
            trust_type = Some(kind.to_string());
        }
        let mut device = api::Device {
            device_id: self.device.clone(),
            is_compliant: self.compliant.then_some(true),
            trust_type,
            // The flags describe only a part of a device.
            attributes_unknown: is_described,
            ..api::Device::default()
        };
        for pair in &self.device_attribute {
            set_attribute(&mut device, pair)
                .map_err(|cause| format!("--device-attribute: {cause}"))?;
        }
        if !self.device_attribute.is_empty() {
            device.is_compliant.get_or_insert(false);
        }
        Ok(device)
    }
}

fn set_attribute(device: &mut api::Device, pair: &str) -> Result<(), String> {
    let (name, value) = pair.split_once('=').ok_or("write it as NAME=VALUE")?;
    let name = name.trim().trim_start_matches("device.");
    let Some(attribute) = Attribute::parse(name) else {
        let meant = closest(
            name,
            Attribute::all().map(|attribute| attribute.to_string()),
        );
        let advice = meant
            .map(|known| format!("; did you mean `{known}`?"))
            .unwrap_or_default();
        return Err(format!(
            "{} is no attribute that a filter can read{advice}",
            quote(name)
        ));
    };
    let text = Some(value.to_owned());
    match attribute {
        Attribute::DeviceId => device.device_id = text,
        Attribute::MdmAppId => device.mdm_app_id = text,
        Attribute::DisplayName => device.display_name = text,
        Attribute::Manufacturer => device.manufacturer = text,
        Attribute::Model => device.model = text,
        Attribute::OperatingSystem => device.operating_system = text,
        Attribute::OperatingSystemVersion => device.operating_system_version = text,
        Attribute::EnrollmentProfileName => device.enrollment_profile_name = text,
        Attribute::DeviceOwnership => device.device_ownership = text,
        Attribute::ProfileType => device.profile_type = text,
        Attribute::TrustType => device.trust_type = text,
        Attribute::PhysicalIds => device.physical_ids.push(value.to_owned()),
        Attribute::SystemLabels => device.system_labels.push(value.to_owned()),
        Attribute::IsCompliant => {
            let flag = value
                .to_ascii_lowercase()
                .parse()
                .map_err(|_| "isCompliant is true or false")?;
            device.is_compliant = Some(flag);
        }
        Attribute::Extension(_) => {
            let mut extensions = json!(device.extension_attributes.clone().unwrap_or_default());
            extensions[attribute.to_string()] = json!(value);
            device.extension_attributes =
                Some(api::from_value(extensions).map_err(|error| error.to_string())?);
        }
    }
    Ok(())
}

fn or_empty(flag: &Option<String>) -> String {
    flag.clone().unwrap_or_default()
}
