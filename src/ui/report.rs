//! The report: one document for someone who will never run the tool.

use super::document::{Block, Cell, Item, Table, Tone};
use super::findings::{Repeats, count_gaps, count_verdicts};
use crate::analysis::describe::describe;
use crate::analysis::verify::{
    Answer, Baseline, Counterexample, Cover, Coverage, GapKind, RecordFindings, Verdict,
};
use crate::ingest::{Diagnostic, Severity};
use crate::model::{State, Tenant};
use crate::text::{abridged, counted, quote};

pub(crate) const TITLE: &str = "Conditional Access report";
/// How many counterexamples of a baseline's control are spelled out.
const EXAMPLES: usize = 2;

pub(crate) struct Report<'a> {
    pub tenant: &'a Tenant,
    pub date: String,
    /// Disabled and report-only policies were taken as enabled.
    pub enforces_all: bool,
    pub coverage: Vec<Coverage>,
    pub gaps: Vec<Answer>,
    /// Each with its answers and what it leaves out.
    pub baselines: Vec<(Baseline, Vec<Answer>, Vec<String>)>,
    pub records: Option<RecordFindings>,
    pub lint: Vec<Diagnostic>,
    pub doubts: Vec<Diagnostic>,
}

fn heading(level: usize, text: impl Into<String>) -> Block {
    Block::Heading(level, text.into())
}

fn paragraph(text: impl Into<String>) -> Block {
    Block::Paragraph(text.into())
}

fn list_or(items: Vec<Item>, otherwise: &str) -> Block {
    if items.is_empty() {
        paragraph(otherwise)
    } else {
        Block::List(items)
    }
}

impl Report<'_> {
    pub(crate) fn blocks(&self) -> Vec<Block> {
        let parts = [
            self.summary(),
            self.coverage(),
            self.gaps(),
            self.baselines(),
            self.records(),
            self.policies(),
            self.findings(),
        ];
        parts.into_iter().flatten().collect()
    }

    fn summary(&self) -> Vec<Block> {
        let tenant = self.tenant;
        let [enabled, report_only, disabled] =
            [State::Enabled, State::ReportOnly, State::Disabled].map(|state| tenant.count(state));
        let states = match self.enforces_all {
            true => format!("{enabled}, each taken as enabled whatever its real state"),
            false => format!(
                "{enabled} enabled, {report_only} report-only and {disabled} disabled. Only the enabled ones protect anyone"
            ),
        };
        let mut facts = vec![
            ("Policies", states),
            (
                "Gaps",
                count_gaps(
                    self.gaps.iter().flat_map(|answer| &answer.counterexamples),
                    true,
                ),
            ),
        ];
        facts.extend(
            self.baselines
                .iter()
                .map(|(baseline, answers, _)| (baseline.title(), count_verdicts(answers))),
        );
        facts.push(("Lint", counted(self.lint.len(), "finding", "findings")));
        facts.push((
            "In doubt",
            counted(
                self.doubts.len(),
                "part of the export",
                "parts of the export",
            ),
        ));
        let questions = self.gaps.iter().map(|answer| {
            let worst = answer.counterexamples.first().and_then(|gap| gap.kind);
            vec![
                answer.name.clone().into(),
                worst.map_or_else(|| verdict(answer), GapKind::cell),
            ]
        });
        vec![
            heading(1, TITLE),
            paragraph(format!(
                "Made by Condgate on {}, from the policy set with the revision {}.",
                self.date,
                quote(&tenant.revision)
            )),
            heading(2, "Summary"),
            Block::Table(Table::new(
                &[],
                facts
                    .into_iter()
                    .map(|(label, text)| vec![label.into(), text.into()]),
            )),
            paragraph(
                "Each statement below was tried against every possible sign-in, by the rules that Microsoft documents. The tenant itself was not asked.",
            ),
            Block::Table(Table::new(&["Statement", "Result"], questions)),
        ]
    }

    fn coverage(&self) -> Vec<Block> {
        let cell = |cover: &Cover| match cover {
            Cover::Always => Tone::Good.cell("Always"),
            Cover::ExceptExcluded => Tone::Fair.cell("Unless excluded"),
            Cover::Blocked => Tone::Fair.cell("No access"),
            Cover::Sometimes => Tone::Poor.cell("In part"),
            Cover::Never => Tone::Bad.cell("Never"),
            Cover::Unknown => Tone::Unsure.cell("Unknown"),
        };
        let table = |Coverage {
                         control,
                         apps,
                         rows,
                     }: &Coverage| {
            let rows = rows.iter().map(|(people, covers)| {
                std::iter::once(people.clone().into())
                    .chain(covers.iter().map(cell))
                    .collect()
            });
            (
                (*control).to_owned(),
                Table::new(&[&["Who"], &apps[..]].concat(), rows),
            )
        };
        vec![
            heading(2, "Who is covered"),
            paragraph(
                "When does each control stand between these people and these apps? \"Unless excluded\" spares only the users, groups and roles \
                 that a policy excludes. \"In part\" means on some platforms, in some places, at some risk or for some of the apps. \
                 \"No access\" means that a block keeps them out, which meets any control. \
                 The tables for MFA and devices are about browsers and modern clients alone, since only a block stops a legacy client. \
                 The rows for members and groups leave out guests and those who hold a role.",
            ),
            Block::Grid(self.coverage.iter().map(table).collect()),
        ]
    }

    fn gaps(&self) -> Vec<Block> {
        let mut blocks = vec![
            heading(2, "Gaps"),
            paragraph(
                "The worst come first. In a hole, no policy for the purpose reaches the sign-in. A shared exclusion lets one group or \
                 user past several policies. An exception is one that the policy for the purpose makes itself.",
            ),
        ];
        let mut open: Vec<&Answer> = self
            .gaps
            .iter()
            .filter(|answer| answer.result != Verdict::Proved)
            .collect();
        open.sort_by_key(|answer| {
            answer
                .counterexamples
                .first()
                .and_then(|gap| gap.kind)
                .unwrap_or(GapKind::Hole)
        });
        blocks.extend(open.is_empty().then(|| paragraph("None was found.")));
        let mut repeats = Repeats::default();
        for answer in open {
            blocks.push(heading(3, &answer.name));
            let (gaps, repeated) = repeats.fold(answer);
            let mut items: Vec<Item> = gaps.into_iter().map(item).collect();
            items.extend(repeated.map(|text| Item {
                lead: Some(GapKind::Deliberate.cell()),
                ..text.into()
            }));
            items.extend(
                answer
                    .reason
                    .iter()
                    .chain(&answer.notes)
                    .map(|words| Item::from(sentence(words))),
            );
            blocks.push(Block::List(items));
            let has = |kind| {
                answer
                    .counterexamples
                    .iter()
                    .any(|gap| gap.kind == Some(kind))
            };
            let remedies = [
                answer.remedy.as_deref().filter(|_| has(GapKind::Hole)),
                has(GapKind::SharedExclusion)
                    .then_some("Give each policy an exclusion group of its own, and limit who can change the members."),
                has(GapKind::Deliberate)
                    .then_some("Review each exception, and remove those that are no longer needed."),
                (answer.result == Verdict::Unknown).then_some("Settle what is in doubt, and make the report again."),
            ];
            blocks.push(paragraph(format!(
                "Remedy: {}",
                Vec::from_iter(remedies.into_iter().flatten()).join(" ")
            )));
        }
        blocks
    }

    fn baselines(&self) -> Vec<Block> {
        let control = |answer: &Answer| {
            let examples = answer
                .counterexamples
                .iter()
                .take(EXAMPLES)
                .flat_map(|gap| [vec![format!("Broken by {}.", gap.who)], gap.people()].concat());
            let reason = answer
                .reason
                .iter()
                .filter(|_| answer.result == Verdict::Unknown)
                .map(|words| sentence(words));
            let remedy = answer
                .remedy
                .iter()
                .map(|remedy| format!("Remedy: {remedy}"));
            Item {
                lead: Some(verdict(answer)),
                text: answer.name.clone(),
                details: examples
                    .chain(reason)
                    .chain(remedy)
                    .chain(answer.notes.clone())
                    .collect(),
            }
        };
        let mut blocks = vec![heading(2, "Baselines")];
        for (baseline, answers, not_covered) in &self.baselines {
            blocks.extend([
                heading(3, baseline.title()),
                paragraph(baseline.caution()),
                Block::List(answers.iter().map(control).collect()),
            ]);
            blocks.push(paragraph(format!("Not covered: {}", not_covered.join(" "))));
        }
        blocks
    }

    fn records(&self) -> Vec<Block> {
        let Some(RecordFindings {
            users,
            devices,
            filters,
            warnings,
        }) = &self.records
        else {
            return Vec::new();
        };
        let mut blocks = vec![
            heading(2, "Users and devices"),
            paragraph(format!(
                "The directory holds {} and {}.",
                counted(*users, "user", "users"),
                counted(*devices, "device", "devices")
            )),
        ];
        let rows = filters.iter().map(|filter| {
            vec![
                quote(&filter.policy).into(),
                filter.matches.to_string().into(),
                filter.unknown.to_string().into(),
            ]
        });
        blocks.extend(
            (!filters.is_empty())
                .then(|| Block::Table(Table::new(&["The filter of", "Matches", "Unknown"], rows))),
        );
        blocks.extend(
            (!warnings.is_empty())
                .then(|| Block::List(warnings.iter().cloned().map(Item::from).collect())),
        );
        blocks
    }

    fn policies(&self) -> Vec<Block> {
        let mut blocks = vec![heading(2, "Policies")];
        for policy in &self.tenant.policies {
            let state = match policy.state {
                State::Enabled => None,
                State::ReportOnly => Some("report-only, so it is not enforced"),
                State::Disabled => Some("disabled"),
            };
            let parts = state
                .map(|state| ("State", state.to_owned()))
                .into_iter()
                .chain(describe(policy, self.tenant));
            blocks.extend([
                heading(3, quote(&policy.name)),
                Block::Table(Table::new(
                    &[],
                    parts.map(|(label, text)| vec![label.into(), text.into()]),
                )),
            ]);
        }
        blocks
    }

    fn findings(&self) -> Vec<Block> {
        vec![
            heading(2, "Lint"),
            list_or(folded(&self.lint), "No policy looks like a mistake."),
            heading(2, "In doubt"),
            paragraph(
                "A doubt is something that the export does not settle. No statement above counts as proved unless it holds however the doubt resolves.",
            ),
            list_or(folded(&self.doubts), "Nothing was in doubt."),
        ]
    }
}

fn verdict(answer: &Answer) -> Cell {
    match answer.result {
        Verdict::Proved => Tone::Good.cell("Proved"),
        Verdict::Refuted => Tone::Bad.cell("Refuted"),
        Verdict::Unknown => Tone::Unsure.cell("Unknown"),
    }
}

fn item(gap: &Counterexample) -> Item {
    let causes = gap
        .causes
        .iter()
        .take(if gap.kind == Some(GapKind::Deliberate) {
            1
        } else {
            usize::MAX
        });
    Item {
        lead: gap.kind.map(GapKind::cell),
        text: gap.who.clone(),
        details: causes
            .map(|cause| sentence(cause))
            .chain(gap.people())
            .collect(),
    }
}

fn sentence(words: &str) -> String {
    let mut letters = words.trim_end_matches('.').chars();
    format!(
        "{}{}.",
        String::from_iter(letters.next().into_iter().flat_map(char::to_uppercase)),
        letters.as_str()
    )
}

/// One item for each message, with the policies that it is about.
fn folded(diagnostics: &[Diagnostic]) -> Vec<Item> {
    let mut sorted = Vec::from_iter(diagnostics);
    sorted.sort_by_key(|found| (found.code.severity(), found.code, &found.message));
    let item = |alike: &[&Diagnostic]| {
        let places = alike.iter().map(|found| {
            quote(
                found
                    .policy
                    .as_ref()
                    .map_or(&found.place.source.name, |policy| &policy.name),
            )
        });
        let tone = if alike[0].code.severity() == Severity::Note {
            Tone::Unsure
        } else {
            Tone::Poor
        };
        Item {
            lead: Some(tone.cell(alike[0].code.to_string())),
            text: sentence(&alike[0].message),
            details: vec![
                format!("In {}.", abridged(places, "and")),
                format!("Remedy: {}", sentence(&alike[0].help)),
            ],
        }
    };
    sorted
        .chunk_by(|a, b| (a.code, &a.message) == (b.code, &b.message))
        .map(item)
        .collect()
}
