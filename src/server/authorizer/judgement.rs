//! Decides for a token that has been verified and routed.

use super::config::Config;
use super::identity::Identity;
use super::{Denial, step_up};
use crate::api::{self, EvaluateRequest};
use crate::model::{Outcome, SessionControls, UserKind, UserRecord, Vocabulary};
use crate::server::clock;
use crate::server::decide::Snapshot;

/// The session controls of a grant, or else the denial; and the next second at which the clock could change that.
pub(super) type Judgement = (Result<Option<Box<api::Session>>, Denial>, Option<i64>);

pub(super) fn judge(
    snapshot: &Snapshot<'_>,
    config: &Config,
    identity: &Identity,
    request: &mut EvaluateRequest,
    can_redirect: bool,
) -> Judgement {
    let record = request
        .user
        .as_ref()
        .and_then(|user| snapshot.user(&user.id));
    if let Some(revoked_at) = record.as_ref().and_then(|user| user.sessions_valid_from)
        && !identity.dates_from(revoked_at, clock::second())
    {
        return (
            Err(Denial::InvalidToken(
                "the user's sessions were revoked after the token was issued",
            )),
            None,
        );
    }
    if config.platform_from_device {
        prefer_recorded_platform(snapshot, request);
    }
    doubt_named_memberships(snapshot, identity, request);

    let mut session = SessionControls::default();
    if !identity.other_readings.is_empty() {
        *request = strictest(
            snapshot,
            readings(identity, request, record.as_deref()),
            &mut session,
        );
    }

    let contexts = request
        .app
        .as_ref()
        .map_or(&[][..], |app| &app.auth_contexts);
    let judged = snapshot.decide(request, |decision, sign_in, records| {
        session.merge(&decision.session);
        let outcome = match decision.outcome() {
            Outcome::Grant if session.is_empty() => Ok(None),
            Outcome::Grant => Ok(Some(Box::new(api::Session::from(&session)))),
            Outcome::Challenge => Err(step_up::denial(
                decision,
                sign_in,
                identity,
                contexts,
                can_redirect,
            )),
            Outcome::Block => Err(Denial::Blocked),
        };
        (
            outcome,
            snapshot.recheck_time(&session, sign_in, records, Some(identity.expires)),
        )
    });
    judged.unwrap_or((
        Err(Denial::Unreadable(
            "the token or the request holds a value that is out of range",
        )),
        None,
    ))
}

/// The request with the worst outcome, and of equals the last. The session controls of all of them are added to `session`.
fn strictest(
    snapshot: &Snapshot<'_>,
    requests: Vec<EvaluateRequest>,
    session: &mut SessionControls,
) -> EvaluateRequest {
    let (mut worst_outcome, mut strictest) = (Outcome::Grant, EvaluateRequest::default());
    for request in requests {
        let outcome = snapshot.outcome(&request, session);
        if outcome >= worst_outcome {
            worst_outcome = outcome;
            strictest = request;
        }
    }
    strictest
}

/// Clears the platform that was read from the user agent, since a request with none gets that of its device.
fn prefer_recorded_platform(snapshot: &Snapshot<'_>, request: &mut EvaluateRequest) {
    let record = request.device_id().and_then(|id| snapshot.device(id));
    let is_recorded = record.is_some_and(|record| record.view(0).operating_system.is_some());
    if is_recorded && let Some(sign_in) = &mut request.sign_in {
        sign_in.platform.clear();
    }
}

/// Entra can send account names or SIDs in place of ids. Such a name may stand for any group that a policy
/// lists by GUID, so the list is marked as partial.
fn doubt_named_memberships(
    snapshot: &Snapshot<'_>,
    identity: &Identity,
    request: &mut EvaluateRequest,
) {
    if let Some(user) = &mut request.user {
        let listed = snapshot.set().listed_guids;
        user.groups_unknown |= identity.has_named_groups && listed.has_groups;
        user.roles_unknown |= identity.has_named_roles && listed.has_roles;
    }
}

/// Everything that the token may mean. Where it leaves the kind of guest open, the directory may settle that.
fn readings(
    identity: &Identity,
    request: &EvaluateRequest,
    record: Option<&UserRecord>,
) -> Vec<EvaluateRequest> {
    let mut readings = Vec::new();
    for other in identity.other_readings.iter().chain([&identity.request]) {
        let mut reading = request.clone();
        reading.satisfied.clone_from(&other.satisfied);
        if let (Some(user), Some(other)) = (&mut reading.user, &other.user) {
            user.guest_type.clone_from(&other.guest_type);
        }
        readings.push(reading);
    }
    if let Some(UserKind::Guest(kind)) = record.and_then(|user| user.kind) {
        let is_of_kind = |reading: &EvaluateRequest| {
            reading
                .user
                .as_ref()
                .is_some_and(|user| user.guest_type == kind.name())
        };
        if readings.iter().any(is_of_kind) {
            readings.retain(is_of_kind);
        }
    }
    readings
}
