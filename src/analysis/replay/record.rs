//! One logged sign-in, from either kind of log.

use std::time::SystemTime;

use crate::api::EvaluateRequest;
use crate::engine::{Outcome, PolicyResult};

use crate::model::{Flags, SignIn, Subject, vocabulary};

vocabulary!(
    /// What a record does not say, beyond the facts that a request itself can leave open.
    Lack {
        Id = "user or workload id",
        Identity = "kind of identity",
        OwningTenant = "workload's own tenant",
        GuestType = "whether it is a guest",
        GuestKind = "kind of guest",
        Memberships = "groups and roles",
        UserRisk = "user risk",
        InsiderRisk = "insider risk",
        IdentityRisk = "workload and agent risk",
        SignInRisk = "sign-in risk",
        App = "app",
        UserAction = "user action",
        AuthContext = "authentication context",
        ClientApp = "client app",
        Platform = "platform",
        Flow = "authentication flow",
        Location = "location",
        Network = "compliant network",
        Device = "device",
        DeviceAttributes = "device attributes",
        Compliance = "device compliance",
        Mfa = "MFA",
        Controls = "other controls",
    }
);

pub(crate) struct Record {
    pub(super) id: String,
    pub time: SystemTime,
    pub request: EvaluateRequest,
    /// The user or workload, by name if the log has one.
    pub(super) who: String,
    pub(super) lacks: Flags<Lack>,
    pub(super) outcome: Outcome,
    /// Entra's result for each policy: its id, its name and the result.
    pub(super) results: Vec<(String, String, PolicyResult)>,
}

/// Why a record is not replayed.
pub(crate) enum Skip {
    /// No policy was read for it, as after a wrong password.
    Undecided,
    Unreadable(String),
}

impl Record {
    /// For a server whose directory held users: it looked memberships up by an id that may be masked.
    pub(crate) fn expect_known_users(&mut self) {
        if let Some(user) = self.request.user.as_mut().filter(|_| self.lacks.contains(Lack::Id)) {
            user.groups_unknown |= user.groups.is_empty();
            user.roles_unknown |= user.roles.is_empty();
            self.lacks.extend([Lack::Memberships, Lack::GuestType]);
        }
    }

    /// What the record still lacks once a directory has completed `sign_in`. The directory is
    /// today's, so what the log says of the device on the day comes first.
    pub(super) fn reconcile<'a>(&self, logged: &SignIn<'a>, sign_in: &mut SignIn<'a>) -> Flags<Lack> {
        let mut known = Flags::default();
        if self.lacks.contains(Lack::DeviceAttributes) && sign_in.device != logged.device {
            known.extend([Lack::DeviceAttributes, Lack::Compliance]);
            if let (Some(today), Some(then)) = (&mut sign_in.device, &logged.device) {
                today.trust_type = then.trust_type.or(today.trust_type);
                if !self.lacks.contains(Lack::Compliance) {
                    today.is_compliant = then.is_compliant;
                }
            }
        }
        if let (Subject::User(user), Subject::User(then)) = (&sign_in.subject, &logged.subject) {
            // A directory that gave the groups has also said whether this is a guest.
            known.extend((then.groups_unknown && !user.groups_unknown).then_some(Lack::GuestType));
            known.extend((!user.groups_unknown && !user.roles_unknown).then_some(Lack::Memberships));
        }
        self.lacks.iter().filter(|lack| !known.contains(*lack)).collect()
    }
}
