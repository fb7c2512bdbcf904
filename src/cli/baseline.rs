//! `condgate baseline`, and the flags that go with a baseline.

use std::io::Write;
use std::path::PathBuf;

use clap::builder::PossibleValue;

use super::{Exit, Failure, Finished, output};
use crate::analysis::verify::{Approvals, Baseline, Invariants};
use crate::model::Vocabulary;
use crate::text::quote;

impl clap::ValueEnum for Baseline {
    fn value_variants<'a>() -> &'a [Self] {
        Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()))
    }
}

#[derive(clap::Args)]
pub(super) struct ExclusionArgs {
    /// A configuration of ScubaGear or Maester, whose approved exclusions the baselines leave out; may be repeated
    #[arg(long, value_name = "FILE")]
    pub exclusions: Vec<PathBuf>,
}

impl ExclusionArgs {
    pub(super) fn invariants(&self, baselines: &[Baseline]) -> Result<Vec<Invariants>, Failure> {
        let approvals = Approvals::read(&self.exclusions)?;
        let files = baselines
            .iter()
            .map(|baseline| baseline.invariants(&approvals))
            .collect::<Result<Vec<_>, _>>()?;
        for key in &approvals.misspelt_keys {
            output::notice(format_args!(
                "warning: {} approves nothing; did you mean `CapExclusions`?",
                quote(key)
            ));
        }
        for id in approvals.unused(&files) {
            output::notice(format_args!(
                "warning: no control has the id {}, so its exclusions are not used",
                quote(id)
            ));
        }
        Ok(files)
    }
}

pub(super) fn run(baseline: Baseline) -> Finished {
    let mut out = output::stdout();
    out.write_all(baseline.text().as_bytes())?;
    out.flush()?;
    Ok(Exit::Done)
}
