//! One line of our own decision log, decided again with the time and the directory of then.

use std::io::Write;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde_json::json;

use super::output::{self, Format, Stdout};
use super::{Failure, eval};
use crate::api::EvaluateResponse;
use crate::directory::{self, Directory};
use crate::engine::PolicySet;

use crate::model::{Outcome, PastDecision, Skip};
use crate::text::{join, printable, quote};

pub(super) fn write(
    out: &mut Stdout,
    set: &PolicySet,
    past: Result<PastDecision, Skip>,
    format: Format,
) -> Result<(), Failure> {
    let past = match past {
        Ok(past) => past,
        Err(Skip::Unreadable(cause)) => {
            return Err(format!("the line cannot be read: {}", printable(&cause)).into());
        }
        Err(Skip::NotJudged(cause)) => return Err(cause.into()),
    };
    match Outcome::parse(&past.outcome) {
        Some(logged) => decide_again(out, set, &past, logged, format),
        None => write_undecided(out, &past, format),
    }
}

fn heading(past: &PastDecision) -> String {
    let mut heading = format!(
        "Decision {} at {}, at the door {}",
        past.id, past.time, past.door
    );
    if let Some(caller) = &past.caller {
        heading += &format!(", asked by {}", quote(caller));
    }
    if !past.request.subject_id().is_empty() {
        heading += &format!(", for {}", quote(past.request.subject_id()));
    }
    if let Some(app) = past.request.app.as_ref().filter(|app| !app.id.is_empty()) {
        heading += &format!(" to {}", quote(&app.id));
    }
    format!("{}.", printable(&heading))
}

fn write_undecided(out: &mut Stdout, past: &PastDecision, format: Format) -> Result<(), Failure> {
    let PastDecision {
        id,
        time,
        outcome,
        reason,
        cause,
        ..
    } = past;
    if format == Format::Json {
        writeln!(
            out,
            "{}",
            json!({"id": id, "time": time, "outcome": outcome, "reason": reason, "cause": cause})
        )?;
        return Ok(());
    }
    let why = join([reason, cause].into_iter().flatten(), ": ");
    let sentence = format!(
        "{} before any policy was read; {why}",
        outcome.to_uppercase()
    );
    Ok(writeln!(
        out,
        "{}\n{}",
        heading(past),
        printable(&sentence)
    )?)
}

fn decide_again(
    out: &mut Stdout,
    set: &PolicySet,
    past: &PastDecision,
    logged: Outcome,
    format: Format,
) -> Result<(), Failure> {
    let of_then = Directory::default();
    if let Some(user) = &past.records.user {
        of_then.set_user(&user.id, Some(Arc::new(user.clone())));
    }
    if let Some(device) = &past.records.device {
        of_then.set_device(device.device_id(), Some(device.clone()));
    }
    let then =
        SystemTime::UNIX_EPOCH + Duration::from_secs(past.time.as_second().max(0).unsigned_abs());
    let written = past.request.resolved(&[&of_then], then, |sign_in, records| {
        if past.records.is_closed {
            directory::close(sign_in, records);
        }
        let decision = set.evaluate(sign_in);
        let warnings = warnings(set, past, logged, decision.outcome());
        for warning in &warnings {
            output::notice(format_args!("warning: {warning}"));
        }
        if format == Format::Json {
            let response = EvaluateResponse::new(&decision, sign_in, true);
            let explained = json!({"id": past.id, "time": past.time, "loggedOutcome": logged.name(), "outcome": decision.outcome().name(), "warnings": warnings, "response": response});
            return writeln!(out, "{explained}");
        }
        writeln!(out, "{}", heading(past))?;
        // For a grant, the reason is why the other policies did not apply.
let shows_all_policies = decision.outcome() == Outcome::Grant;
eval::write_text(out, &decision, sign_in, &[], shows_all_policies, false)
    });
    Ok(written??)
}

fn warnings(set: &PolicySet, past: &PastDecision, logged: Outcome, now: Outcome) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(revision) = past
        .revision
        .as_deref()
        .filter(|revision| *revision != set.revision())
    {
        warnings.push(format!(
            "the decision was made by revision {}, and these policies are another revision, {}",
            printable(revision),
            set.revision()
        ));
    }
    if !past.masked.is_empty() {
        warnings.push(format!(
            "the log masks {}, so the decision is made again without that",
            printable(&join(&past.masked, ", "))
        ));
    }
    if logged != now {
        warnings.push(format!(
            "the logged outcome was {}, and what follows does not explain it",
            logged.name()
        ));
    }
    warnings
}
