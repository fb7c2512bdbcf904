//! Validates a request into a sign-in, without copying its strings.

use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use pbjson_types::Timestamp;

use super::attributes::attributes;
use super::fields::*;
use super::{RequestError, proto};
use crate::directory::{self, Directory, Records};
use crate::filter::Members;
use crate::model::*;

impl<'a> SignIn<'a> {
    /// Validates a request. `now` stands in for a missing `signIn.time`.
    pub fn new(request: &'a proto::EvaluateRequest, now: SystemTime) -> Result<Self, RequestError> {
        // Each message is taken apart in full, so that a new field stops the build until it is read.
        let proto::EvaluateRequest {
            user,
            workload,
            app,
            device,
            sign_in: circumstances,
            satisfied: done,
            explain: _,
        } = request;
        let subject = match (user, workload) {
            (Some(user), None) => Subject::User(self::user(user)?),
            (None, Some(workload)) => Subject::Workload(self::workload(workload)?),
            (None, None) => {
                return Err(RequestError::new(
                    "user.id",
                    "is required, or else `workload.id`",
                ));
            }
            (Some(_), Some(_)) => {
                return Err(RequestError::new(
                    "workload",
                    "cannot be given together with `user`",
                ));
            }
        };
        let mut sign_in = Self {
            subject,
            target: target(app.as_ref().ok_or_else(no_target)?)?,
            device: None,
            time: timestamp(now).seconds,
            ip: None,
            country: None,
            gps_country: None,
            named_locations: &[],
            stated_platform: None,
            platform: Platform::Unknown,
            client_app: ClientApp::Browser,
            flow: Flow::None,
            sign_in_risk: Risk::None,
            user_risk: Risk::None,
            service_principal_risk: Risk::None,
            agent_risk: Risk::None,
            insider_risk: InsiderRisk::None,
            satisfied: Satisfied::default(),
        };
        if let Some(given) = device {
            sign_in.read_device(given)?;
        }
        sign_in.read_risks(request)?;
        if let Some(given) = circumstances {
            sign_in.read_circumstances(given)?;
        }
        if let Some(given) = done {
            sign_in.satisfied = satisfied(given, sign_in.time)?;
        }
        sign_in.settle_platform();
        Ok(sign_in)
    }

    /// Fills it in place, as it is large. A device with nothing but an id is unregistered.
    fn read_device(&mut self, given: &'a proto::Device) -> Checked<()> {
        let proto::Device {
            device_id,
            trust_type,
            is_compliant,
            is_managed,
            operating_system,
            operating_system_version,
            system_labels,
            extension_attributes,
            display_name,
            manufacturer,
            model,
            device_ownership,
            enrollment_profile_name,
            mdm_app_id,
            profile_type,
            physical_ids,
            account_enabled,
            attributes_unknown,
        } = given;
        #[inline(always)]
        fn text<'t>(field: &str, text: &'t Option<String>) -> Checked<Option<&'t str>> {
            text.as_deref().map(|text| bounded(field, text)).transpose()
        }
        let device = self.device.insert(Device {
            device_id: text("device.deviceId", device_id)?,
            mdm_app_id: text("device.mdmAppId", mdm_app_id)?,
            display_name: text("device.displayName", display_name)?,
            manufacturer: text("device.manufacturer", manufacturer)?,
            model: text("device.model", model)?,
            operating_system: text("device.operatingSystem", operating_system)?,
            operating_system_version: text(
                "device.operatingSystemVersion",
                operating_system_version,
            )?,
            enrollment_profile_name: text("device.enrollmentProfileName", enrollment_profile_name)?,
            profile_type: text("device.profileType", profile_type)?,
            ownership: choice(
                "device.deviceOwnership",
                device_ownership.as_deref().unwrap_or_default(),
            )?,
            trust_type: choice(
                "device.trustType",
                trust_type.as_deref().unwrap_or_default(),
            )?,
            is_compliant: *is_compliant == Some(true),
            is_managed: *is_managed,
            is_disabled: *account_enabled == Some(false),
            physical_ids: Members::listed(list(
                "device.physicalIds",
                physical_ids,
                MAX_LIST_LENGTH,
            )?),
            system_labels: Members::listed(list(
                "device.systemLabels",
                system_labels,
                MAX_LIST_LENGTH,
            )?),
            extensions: Default::default(),
            unknown: Default::default(),
            folded: Default::default(),
        });
        if let Some(attributes) = extension_attributes {
            for (slot, value) in device.extensions.iter_mut().zip(attributes.all()) {
                *slot = text("device.extensionAttributes", value)?;
            }
        }
        if *attributes_unknown {
            device.leave_the_rest_unknown();
        }
        let states_a_flag = is_compliant.is_some() || account_enabled.is_some();
        if !states_a_flag
            && *device
                == (Device {
                    device_id: device.device_id,
                    ..Device::default()
                })
        {
            self.device = None;
        }
        Ok(())
    }

    fn read_risks(&mut self, request: &proto::EvaluateRequest) -> Checked<()> {
        let risk = |field, text| Ok(choice(field, text)?.unwrap_or(Risk::None));
        if let Some(user) = &request.user {
            self.user_risk = risk("user.risk", &user.risk)?;
            self.insider_risk =
                choice("user.insiderRisk", &user.insider_risk)?.unwrap_or(InsiderRisk::None);
            self.agent_risk = risk(
                "user.agent.risk",
                user.agent.as_ref().map_or("", |agent| &agent.risk),
            )?;
        }
        if let (Some(given), Subject::Workload(workload)) = (&request.workload, &self.subject) {
            let level = if workload.kind == WorkloadKind::Agent {
                &mut self.agent_risk
            } else {
                &mut self.service_principal_risk
            };
            *level = risk("workload.risk", &given.risk)?;
        }
        Ok(())
    }

    fn read_circumstances(&mut self, given: &'a proto::SignIn) -> Checked<()> {
        let proto::SignIn {
            ip,
            country,
            platform,
            client_app,
            risk,
            authentication_flow,
            named_locations,
            time,
            gps_country,
        } = given;
        let read_country = |field, text| {
            parsed(field, text, Country::parse, || {
                "a two-letter code or `unknown`".to_owned()
            })
        };
        let address = |text: &str| text.parse::<IpAddr>().ok().map(|ip| ip.to_canonical());
        self.ip = parsed("signIn.ip", ip, address, || {
            "an IPv4 or IPv6 address without a port".to_owned()
        })?;
        self.country = read_country("signIn.country", country)?;
        self.gps_country = read_country("signIn.gpsCountry", gps_country)?;
        self.named_locations = list("signIn.namedLocations", named_locations, MAX_LIST_LENGTH)?;
        self.stated_platform = choice("signIn.platform", platform)?;
        self.client_app = choice("signIn.clientApp", client_app)?.unwrap_or(ClientApp::Browser);
        self.flow = choice("signIn.authenticationFlow", authentication_flow)?.unwrap_or(Flow::None);
        self.sign_in_risk = choice("signIn.risk", risk)?.unwrap_or(Risk::None);
        self.time = seconds("signIn.time", *time)?.unwrap_or(self.time);
        Ok(())
    }
}

/// In whole seconds.
pub(crate) fn timestamp(time: SystemTime) -> Timestamp {
    Timestamp {
        seconds: time
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.as_secs().cast_signed()),
        nanos: 0,
    }
}

fn no_target() -> RequestError {
    RequestError::new(
        "app.id",
        "is required, or else `app.userAction` or `app.authContexts`",
    )
}

#[inline]
fn user(user: &proto::User) -> Checked<User<'_>> {
    let proto::User {
        id,
        groups,
        roles,
        guest_type,
        home_tenant_id,
        groups_unknown,
        roles_unknown,
        account_enabled,
        agent,
        risk: _,
        insider_risk: _,
    } = user;
    let agent = match agent {
        Some(proto::AgentUser {
            context,
            custom_security_attributes,
            risk: _,
        }) => Some(AgentUser {
            context: optional("user.agent.context", context)?,
            attributes: attributes(
                Fact::AgentUserAttributes,
                custom_security_attributes.as_ref(),
            )?,
        }),
        None => None,
    };
    Ok(User {
        id: required("user.id", id)?,
        principal_name: None,
        groups: Memberships {
            stated: list("user.groups", groups, MAX_MEMBERSHIPS)?,
            recorded: &[],
            is_partial: *groups_unknown,
        },
        roles: Memberships {
            stated: list("user.roles", roles, MAX_MEMBERSHIPS)?,
            recorded: &[],
            is_partial: *roles_unknown,
        },
        // `none` is how Graph spells a member.
        kind: if guest_type.eq_ignore_ascii_case("none") {
            UserKind::Member
        } else {
            choice("user.guestType", guest_type)?.map_or(UserKind::Member, UserKind::Guest)
        },
        home_tenant_id: optional("user.homeTenantId", home_tenant_id)?,
        is_disabled: *account_enabled == Some(false),
        agent,
    })
}

fn workload(workload: &proto::Workload) -> Checked<Workload<'_>> {
    let proto::Workload {
        id,
        kind,
        blueprint_id,
        custom_security_attributes,
        risk: _,
    } = workload;
    Ok(Workload {
        id: required("workload.id", id)?,
        kind: choice("workload.kind", kind)?.unwrap_or(WorkloadKind::ServicePrincipal),
        blueprint_id: optional("workload.blueprintId", blueprint_id)?,
        attributes: attributes(
            Fact::WorkloadAttributes,
            custom_security_attributes.as_ref(),
        )?,
    })
}

#[inline]
fn target(app: &proto::App) -> Checked<Target<'_>> {
    let proto::App {
        id,
        user_action,
        auth_contexts,
        additional_ids,
        custom_security_attributes,
        is_agent_resource,
        traffic_profile,
        without_dependencies,
    } = app;
    let context = |text: &String| {
        member("app.authContexts", text, auth_context_number, || {
            "c1 to c99".to_owned()
        })
    };
    let target = Target {
        app_id: optional("app.id", id)?,
        additional_ids: list("app.additionalIds", additional_ids, MAX_LIST_LENGTH)?,
        attributes: attributes(Fact::AppAttributes, custom_security_attributes.as_ref())?,
        has_dependencies: !*without_dependencies,
        is_agent_resource: *is_agent_resource,
        user_action: choice("app.userAction", user_action)?,
        auth_contexts: list("app.authContexts", auth_contexts, MAX_LIST_LENGTH)?
            .iter()
            .map(context)
            .collect::<Checked<_>>()?,
        traffic_profile: optional("app.trafficProfile", traffic_profile)?,
    };
    match target.app_id {
        None if !target.additional_ids.is_empty() => Err(RequestError::new(
            "app.id",
            "is required with `app.additionalIds`",
        )),
        None if target.user_action.is_none() && target.auth_contexts.is_empty() => Err(no_target()),
        _ => Ok(target),
    }
}

impl proto::EvaluateRequest {
    /// The one way from a request to the sign-in that is decided. An earlier directory wins over a later one.
    #[inline]
    pub(crate) fn resolved<T>(
        &self,
        directories: &[&Directory],
        now: SystemTime,
        work: impl FnOnce(&mut SignIn<'_>, &Records) -> T,
    ) -> Checked<T> {
        let mut records = Records::default();
        let mut sign_in = SignIn::new(self, now)?;
        let records = directory::resolve(directories, self.device_id(), &mut sign_in, &mut records);
        Ok(work(&mut sign_in, records))
    }

    /// The id of the user or workload.
    pub(crate) fn subject_id(&self) -> &str {
        self.user
            .as_ref()
            .map(|user| &user.id)
            .or(self.workload.as_ref().map(|workload| &workload.id))
            .map_or("", |id| id)
    }

    pub(crate) fn device_id(&self) -> Option<&str> {
        self.device.as_ref()?.device_id.as_deref()
    }
}

impl proto::ExtensionAttributes {
    fn all(&self) -> [&Option<String>; 15] {
        [
            &self.extension_attribute1,
            &self.extension_attribute2,
            &self.extension_attribute3,
            &self.extension_attribute4,
            &self.extension_attribute5,
            &self.extension_attribute6,
            &self.extension_attribute7,
            &self.extension_attribute8,
            &self.extension_attribute9,
            &self.extension_attribute10,
            &self.extension_attribute11,
            &self.extension_attribute12,
            &self.extension_attribute13,
            &self.extension_attribute14,
            &self.extension_attribute15,
        ]
    }
}

pub(crate) fn satisfied(given: &proto::Satisfied, time: i64) -> Checked<Satisfied<'_>> {
    let proto::Satisfied {
        controls,
        methods,
        auth_time,
        mfa_time,
        fido2_aaguid,
        certificate_issuer_ski,
        certificate_policy_oids,
    } = given;
    let method = |text: &String| member("satisfied.methods", text, Method::parse, one_of::<Method>);
    let auth_age = seconds("satisfied.authTime", *auth_time)?.map(|then| time - then);
    let controls = list("satisfied.controls", controls, MAX_LIST_LENGTH)?;
    Ok(Satisfied {
        controls,
        claims_mfa: controls.iter().any(|name| Control::Mfa.is_named(name)),
        methods: list("satisfied.methods", methods, MAX_LIST_LENGTH)?
            .iter()
            .map(method)
            .collect::<Checked<_>>()?,
        auth_age,
        mfa_age: seconds("satisfied.mfaTime", *mfa_time)?
            .map(|then| time - then)
            .or(auth_age),
        fido2_aaguid: bounded("satisfied.fido2Aaguid", fido2_aaguid)?,
        certificate_issuer_ski: bounded("satisfied.certificateIssuerSki", certificate_issuer_ski)?,
        certificate_policy_oids: list(
            "satisfied.certificatePolicyOids",
            certificate_policy_oids,
            MAX_LIST_LENGTH,
        )?,
    })
}
