//! Builds a request in which no group or role is left out by accident.

use std::net::IpAddr;
use std::time::SystemTime;

use super::{App, EvaluateRequest, User, Workload, timestamp};

/// What the caller knows of a user's groups, or of their roles.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Memberships {
    /// These ids and no others. An empty list says that there are none.
    Complete(Vec<String>),
    /// These ids, and perhaps more.
    Partial(Vec<String>),
    /// Any at all, unless the server's directory knows better.
    Unknown,
}

impl Memberships {
    /// The ids, and whether there may be more.
    fn into_parts(self) -> (Vec<String>, bool) {
        match self {
            Self::Complete(ids) => (ids, false),
            Self::Partial(ids) => (ids, true),
            Self::Unknown => (Vec::new(), true),
        }
    }
}

impl EvaluateRequest {
    /// A member's sign-in to an app. `groups` are transitive, and `roles` are the directory's template ids.
    ///
    /// ```
    /// use condgate::api::{EvaluateRequest, Memberships};
    ///
    /// let groups = Memberships::Complete(vec!["sales".to_owned()]);
    /// let request = EvaluateRequest::for_user("ada", "wiki", groups, Memberships::Unknown).with_device_id("laptop");
    /// assert!(request.user.is_some_and(|user| user.roles_unknown && !user.groups_unknown));
    /// ```
    pub fn for_user(
        user_id: impl Into<String>,
        app_id: impl Into<String>,
        groups: Memberships,
        roles: Memberships,
    ) -> Self {
        let (groups, groups_unknown) = groups.into_parts();
        let (roles, roles_unknown) = roles.into_parts();
        let user = User {
            id: user_id.into(),
            groups,
            groups_unknown,
            roles,
            roles_unknown,
            ..User::default()
        };
        Self {
            user: Some(user),
            ..Self::for_app(app_id.into())
        }
    }

    /// The sign-in of a service principal, by its object id.
    pub fn for_workload(workload_id: impl Into<String>, app_id: impl Into<String>) -> Self {
        let workload = Workload {
            id: workload_id.into(),
            ..Workload::default()
        };
        Self {
            workload: Some(workload),
            ..Self::for_app(app_id.into())
        }
    }

    fn for_app(id: String) -> Self {
        Self {
            app: Some(App {
                id,
                ..App::default()
            }),
            ..Self::default()
        }
    }

    /// Names a device in the server's directory. Without one, the device is unregistered.
    #[must_use]
    pub fn with_device_id(mut self, device_id: impl Into<String>) -> Self {
        self.device.get_or_insert_default().device_id = Some(device_id.into());
        self
    }

    /// Gives the client's public address.
    #[must_use]
    pub fn with_ip(mut self, ip: IpAddr) -> Self {
        self.sign_in.get_or_insert_default().ip = ip.to_string();
        self
    }

    /// Says when the user authenticated, and with which methods, such as `password` and `sms`.
    #[must_use]
    pub fn with_authentication(
        mut self,
        time: SystemTime,
        methods: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let satisfied = self.satisfied.get_or_insert_default();
        satisfied.auth_time = Some(timestamp(time));
        satisfied.methods = methods.into_iter().map(Into::into).collect();
        self
    }
}
