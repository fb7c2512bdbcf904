//! The report: one document for someone who will never run the tool.

use super::answers::{self, Details, GRADE_LEGEND};
use super::document::{Block, Item, Table, Tone};
use crate::analysis::describe::describe;
use crate::analysis::verify::{Answer, Baseline, Cover, Coverage, RecordFindings, Verdict};
use crate::ingest::{Diagnostic, Severity};
use crate::model::{State, Tenant};
use crate::text::{abridged, counted, quote};

pub(crate) const TITLE: &str = "Conditional Access report";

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

fn list_or(items: Vec<Item>, otherwise: &str) -> Block {
    if items.is_empty() {
        Block::paragraph(otherwise)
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
        let states = if self.enforces_all {
            format!("{enabled}, each taken as enabled whatever its real state")
        } else {
            format!(
                "{enabled} enabled, {report_only} report-only and {disabled} disabled. Only the enabled ones protect anyone"
            )
        };
        let mut facts = vec![
            ("Policies", states),
            ("Gaps", answers::count_gaps(&self.gaps)),
        ];
        facts.extend(
            self.baselines
                .iter()
                .map(|(baseline, answers, _)| (baseline.title(), answers::count_results(answers))),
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

        vec![
            Block::heading(1, TITLE),
            Block::paragraph(format!(
                "Made by Condgate on {}, from the policy set with the revision {}.",
                self.date,
                quote(&tenant.revision)
            )),
            Block::heading(2, "Summary"),
            Block::Table(Table::new(
                &[],
                facts
                    .into_iter()
                    .map(|(label, text)| vec![label.into(), text.into()]),
            )),
            Block::paragraph(
                "Each statement below was tried against every possible sign-in, by the rules that Microsoft documents. The tenant itself was not asked.",
            ),
            answers::summary(&self.gaps),
            Block::paragraph(GRADE_LEGEND),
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
            Block::heading(2, "Who is covered"),
            Block::paragraph(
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
        let lead = "The worst come first. In a hole, no policy for the purpose reaches the sign-in. A shared exclusion lets one group or \
             user past several policies. A deliberate exception is one that the policy for the purpose makes itself.";
        let mut blocks = vec![Block::heading(2, "Gaps"), Block::paragraph(lead)];
        let mut details = Details::new(self.tenant, false);
        for answer in &self.gaps {
            blocks.extend(details.of(answer));
        }
        blocks
    }

    fn baselines(&self) -> Vec<Block> {
        let mut blocks = Vec::new();
        for (baseline, answers, not_covered) in &self.baselines {
            blocks.extend([
                Block::heading(2, baseline.title()),
                Block::paragraph(baseline.caution()),
                answers::summary(answers),
            ]);
            let mut details = Details::new(self.tenant, false);
            for answer in answers
                .iter()
                .filter(|answer| answer.result != Verdict::Proved || !answer.notes.is_empty())
            {
                blocks.extend(details.of(answer));
            }
            blocks.extend(answers::exclusions_to_paste(answers, self.tenant));
            blocks.push(Block::Paragraph(format!(
                "Not covered: {}",
                not_covered.join(" ")
            )));
        }
        blocks
    }

    fn records(&self) -> Vec<Block> {
        let Some(findings) = &self.records else {
            return Vec::new();
        };
        let mut blocks = vec![Block::heading(2, "Users and devices")];
        blocks.extend(answers::records(findings));
        blocks
    }

    fn policies(&self) -> Vec<Block> {
        let mut blocks = vec![Block::heading(2, "Policies")];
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
                Block::heading(3, quote(&policy.name)),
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
            Block::heading(2, "Lint"),
            list_or(folded(&self.lint), "No policy looks like a mistake."),
            Block::heading(2, "In doubt"),
            Block::paragraph(
                "A doubt is something that the export does not settle. No statement above counts as proved unless it holds however the doubt resolves.",
            ),
            list_or(folded(&self.doubts), "Nothing was in doubt."),
        ]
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
