//! The flag that bounds a proof.

use crate::analysis::Budget;

#[derive(clap::Args)]
pub(super) struct BudgetArgs {
    /// How long a proof may search before its answer is "unknown", in millions of steps
    #[arg(long, env = "CONDGATE_BUDGET", value_name = "N", default_value_t = Budget::DEFAULT_MILLIONS)]
    budget: u32,
}

impl BudgetArgs {
    pub(super) fn budget(&self) -> Budget {
        Budget::millions(self.budget)
    }
}
