//! A second set, judged beside the live one. It never changes an answer.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};

use super::call::Call;
use super::telemetry::Metrics;
use crate::admission::Admission;
use crate::api::{EvaluateRequest, EvaluateResponse, MASKED};
use crate::engine::{Decision, PolicySet};
use crate::ingest;
use crate::model::{SignIn, State};
use crate::state::FilesError;
use crate::state::reload::{Part, Reloaded, Reloads};
use crate::text::join;

/// Lines that wait for the log. Past these, a disagreement is only counted.
const QUEUED_LINES: usize = 1024;

pub(crate) struct Candidate {
    set: Reloaded<PolicySet>,
    lines: SyncSender<Disagreement>,
    /// The decision log masks something, so this log names neither user nor app.
    is_discreet: bool,
}

struct Disagreement {
    id: uuid::Uuid,
    subject: String,
    app: String,
    live: String,
    candidate: String,
    /// Those that apply, or ask for something, in one set alone.
    policies: String,
}

impl Candidate {
    pub(crate) fn start(
        reloads: &Arc<Reloads>,
        admission: Admission,
        paths: Vec<PathBuf>,
        is_discreet: bool,
    ) -> Result<Self, FilesError> {
        let files = Part::new(paths.clone(), ingest::list_policy_files);
        let set = reloads.keep(Reloads::CANDIDATE.to_owned(), files, move |_| {
            let set = admission.admit(ingest::read_paths(&paths), &[], None)?.set;
            tracing::info!(revision = set.revision(), "candidate set loaded");
            Ok::<_, FilesError>(set)
        })?;
        let (lines, received) = mpsc::sync_channel(QUEUED_LINES);
        // On a thread of its own, so that a slow log cannot hold up a decision.
        std::thread::spawn(move || {
            for Disagreement {
                id,
                subject,
                app,
                live,
                candidate,
                policies,
            } in received
            {
                tracing::info!(target: "candidate", %id, subject, app, live, candidate, policies, "the candidate disagrees");
            }
        });
        Ok(Self {
            set,
            lines,
            is_discreet,
        })
    }

    pub(super) fn judge(
        &self,
        call: &Call,
        request: &EvaluateRequest,
        sign_in: &SignIn<'_>,
        live: &Decision<'_>,
        metrics: &Metrics,
    ) {
        let set = self.set.load();
        let proposed = set.evaluate(sign_in);
        let agrees = proposed.is_like(live);
        metrics.judged(live.outcome(), proposed.outcome(), agrees);
        if agrees {
            return;
        }
        let shown = |text: &str| if self.is_discreet { MASKED } else { text }.to_owned();
        let [before, after] = [live, &proposed].map(|decision| {
            let asks = decision.requirements().flat_map(|requirement| {
                requirement
                    .policies()
                    .map(move |policy| (&policy.name, &requirement.clause.names[..]))
            });
            let applied = decision
                .applied()
                .filter(|policy| policy.state == State::Enabled);
            applied
                .map(|policy| (&policy.name, &[][..]))
                .chain(asks)
                .collect::<BTreeSet<_>>()
        });
        let summary = |decision: &Decision<'_>| {
            EvaluateResponse::from(decision).summary(&decision.set.tenant)
        };
        let _ = self.lines.try_send(Disagreement {
            id: call.id,
            subject: shown(request.subject_id()),
            app: shown(sign_in.target.app_id.unwrap_or_default()),
            live: summary(live),
            candidate: summary(&proposed),
            policies: join(
                BTreeSet::from_iter(before.symmetric_difference(&after).map(|(name, _)| name)),
                ", ",
            ),
        });
    }
}
