//! What one decision rests on, so that it can be told cheaply whether to make it again.

use std::sync::Arc;

use crate::api::EvaluateRequest;
use crate::directory::{Directory, Records};
use crate::model::{DeviceRecord, Fingerprint, UserRecord};

pub(super) struct DecisionInputs {
    policies: Fingerprint,
    user_id: Option<String>,
    user: Option<Arc<UserRecord>>,
    device_id: Option<String>,
    device: Option<DeviceRecord>,
}

impl DecisionInputs {
    /// Read them before the decision, so that a change in between shows as a change.
    pub(super) fn read(
        policies: Fingerprint,
        directories: &[&Directory],
        request: &EvaluateRequest,
    ) -> Self {
        let user_id = request.user.as_ref().map(|user| user.id.clone());
        Self {
            policies,
            user: user_id
                .as_deref()
                .and_then(|id| Records::find_user(directories, id)),
            user_id,
            device: request
                .device_id()
                .and_then(|id| Records::find_device(directories, id)),
            device_id: request.device_id().map(str::to_owned),
        }
    }

    pub(super) fn still_hold(
        &self,
        policies: Option<&Fingerprint>,
        directories: &[&Directory],
    ) -> bool {
        policies == Some(&self.policies)
            && self.user
                == self
                    .user_id
                    .as_deref()
                    .and_then(|id| Records::find_user(directories, id))
            && self.device
                == self
                    .device_id
                    .as_deref()
                    .and_then(|id| Records::find_device(directories, id))
    }
}
