//! Words for gaps and for those whom they concern, shared by the terminal and the report.

use std::collections::{BTreeSet, HashSet};

use super::document::{Cell, Tone};
use crate::analysis::Participants;
use crate::analysis::verify::{Answer, Counterexample, GapKind, Verdict};
use crate::text::{abridged, counted, join, quote};

impl GapKind {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Hole => "HOLE",
            Self::SharedExclusion => "shared exclusion",
            Self::Deliberate => "deliberate",
        }
    }

    pub(super) fn cell(self) -> Cell {
        match self {
            Self::Hole => Tone::Bad.cell("Hole"),
            Self::SharedExclusion => Tone::Poor.cell("Shared exclusion"),
            Self::Deliberate => Tone::Fair.cell("Exception"),
        }
    }
}

/// Such as "2 holes, 1 deliberate exception". With `names_none`, it names the kinds that there are none of too.
pub(crate) fn count_gaps<'a>(
    gaps: impl Iterator<Item = &'a Counterexample> + Clone,
    names_none: bool,
) -> String {
    let nouns = [
        (GapKind::Hole, "hole", "holes"),
        (
            GapKind::SharedExclusion,
            "shared exclusion",
            "shared exclusions",
        ),
        (
            GapKind::Deliberate,
            "deliberate exception",
            "deliberate exceptions",
        ),
    ];
    let counts = nouns.map(|(kind, one, many)| {
        (
            gaps.clone().filter(|gap| gap.kind == Some(kind)).count(),
            one,
            many,
        )
    });
    join(
        counts
            .into_iter()
            .filter(|(count, ..)| names_none || *count > 0)
            .map(|(count, one, many)| counted(count, one, many)),
        ", ",
    )
}

/// Such as "3 proved, 1 refuted, 0 unknown".
pub(crate) fn count_verdicts(answers: &[Answer]) -> String {
    let [proved, refuted, unknown] =
        [Verdict::Proved, Verdict::Refuted, Verdict::Unknown].map(|verdict| {
            answers
                .iter()
                .filter(|answer| answer.result == verdict)
                .count()
        });
    format!("{proved} proved, {refuted} refuted, {unknown} unknown")
}

/// A line for the users and one for the devices, each with a count and the first few names.
pub(crate) fn name_participants(found: &Participants) -> Vec<String> {
    let line = |count: usize, one, many, names: &mut dyn Iterator<Item = (&str, &str)>| {
        (count > 0).then(|| {
            format!(
                "{}: {}",
                counted(count, one, many),
                abridged(names.map(|(_, name)| quote(name)), "and")
            )
        })
    };
    let users = line(found.users.len(), "user", "users", &mut found.user_names());
    users
        .into_iter()
        .chain(line(
            found.devices.len(),
            "device",
            "devices",
            &mut found.device_names(),
        ))
        .collect()
}

impl Counterexample {
    /// Whom the directory has for it, if there is a directory.
    pub(crate) fn people(&self) -> Vec<String> {
        match self.affected.as_ref().map(name_participants) {
            Some(lines) if lines.is_empty() => {
                vec!["no user or device that the directory holds".to_owned()]
            }
            lines => lines.unwrap_or_default(),
        }
    }
}

/// Folds an exception that question after question would repeat, as that for emergency access does.
#[derive(Default)]
pub(crate) struct Repeats<'a> {
    told: HashSet<&'a str>,
}

impl<'a> Repeats<'a> {
    /// The gaps of an answer that are worth spelling out, and a line for the others.
    pub(crate) fn fold(&mut self, answer: &'a Answer) -> (Vec<&'a Counterexample>, Option<String>) {
        let exception = |gap: &'a Counterexample| {
            let cause = gap
                .causes
                .first()
                .filter(|_| gap.kind == Some(GapKind::Deliberate))?;
            cause
                .split_once("` does not apply: ")
                .map(|(_, reason)| reason)
        };
        let (repeated, new): (Vec<_>, Vec<_>) = answer
            .counterexamples
            .iter()
            .partition(|gap| exception(gap).is_some_and(|reason| self.told.contains(reason)));
        self.told
            .extend(new.iter().filter_map(|gap| exception(gap)));
        let reasons = join(
            BTreeSet::from_iter(repeated.into_iter().filter_map(exception)),
            "; ",
        );
        (
            new,
            (!reasons.is_empty()).then(|| format!("as above: {reasons}")),
        )
    }
}
