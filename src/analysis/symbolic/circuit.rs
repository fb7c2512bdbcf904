//! A circuit of AND gates on a SAT solver. Equal gates are made once, so equal policies are one literal.

use std::collections::{HashMap, HashSet};

pub(crate) use batsat::Lit;
use batsat::{Callbacks, ClauseKind, Solver, SolverInterface, SolverOpts, Var, lbool};

use super::NoProof;

/// About how many steps the solver takes for each conflict.
const STEPS_PER_CONFLICT: u64 = 1000;

/// How much work a search may do. It counts steps and not time, so that every machine gives the same answer.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Budget {
    steps: u64,
}

impl Budget {
    pub(crate) const DEFAULT_MILLIONS: u32 = 500;
    pub(crate) const DEFAULT: Self = Self::millions(Self::DEFAULT_MILLIONS);

    pub(crate) const fn millions(steps: u32) -> Self {
        Self {
            steps: steps as u64 * 1_000_000,
        }
    }
}

/// Stops the solver after this many conflicts.
struct ConflictsLeft(u64);

impl Callbacks for ConflictsLeft {
    fn on_new_clause(&mut self, _: &[Lit], kind: ClauseKind) {
        self.0 = self.0.saturating_sub(u64::from(kind == ClauseKind::Learnt));
    }

    fn stop(&self) -> bool {
        self.0 == 0
    }
}

pub(crate) struct Circuit {
    solver: Solver<ConflictsLeft>,
    inputs: Vec<Lit>,
    /// Each gate's output and inputs, in an order in which they can be computed.
    gates: Vec<(Lit, Box<[Lit]>)>,
    by_inputs: HashMap<Box<[Lit]>, Lit, foldhash::fast::RandomState>,
    steps_left: u64,
    #[cfg(test)]
    second_solver: super::second_solver::SecondSolver,
}

/// Every literal's value in up to 64 cases, one bit for each.
pub(crate) struct Assignment(Vec<u64>);

pub(crate) fn constant(value: bool) -> Lit {
    Lit::new(Var::unsafe_from_idx(0), value)
}

fn position(literal: Lit) -> usize {
    literal.var().idx() as usize
}

impl Assignment {
    pub(super) fn cases(&self, literal: Lit) -> u64 {
        if literal.sign() {
            self.0[position(literal)]
        } else {
            !self.0[position(literal)]
        }
    }

    /// In the first case. The literal must be older than these values.
    pub(crate) fn holds(&self, literal: Lit) -> bool {
        self.cases(literal) & 1 == 1
    }
}

impl Circuit {
    pub(super) fn new(budget: Budget) -> Self {
        // The thorough way of shortening a learnt clause takes most of the time where policies list hundreds of groups.
        let options = SolverOpts {
            ccmin_mode: 1,
            ..SolverOpts::default()
        };
        let mut solver = Solver::new(options, ConflictsLeft(0));
        solver.new_var(lbool::TRUE, false);

        let mut circuit = Self {
            solver,
            inputs: Vec::new(),
            gates: Vec::new(),
            by_inputs: HashMap::default(),
            steps_left: 0,
            #[cfg(test)]
            second_solver: Default::default(),
        };
        circuit.require([constant(true)]);
        circuit.renew(budget);
        circuit
    }

    pub(super) fn renew(&mut self, budget: Budget) {
        self.steps_left = budget.steps;
    }

    /// The number of inputs and gates. Each search takes time in step with it.
    pub(super) fn size(&self) -> usize {
        self.inputs.len() + self.gates.len()
    }

    pub(super) fn budget_left(&self) -> Budget {
        Budget {
            steps: self.steps_left,
        }
    }

    /// `goal` with these literals taken as true.
    pub(super) fn given(&mut self, goal: Lit, literals: &[Lit]) -> Result<Lit, NoProof> {
        self.spend(self.gates.len() as u64)?;
        let mut replaced: HashMap<usize, Lit> = literals
            .iter()
            .map(|literal| (position(*literal), constant(literal.sign())))
            .collect();
        let replace = |replaced: &HashMap<usize, Lit>, literal: Lit| {
            replaced
                .get(&position(literal))
                .map_or(literal, |other| *other ^ !literal.sign())
        };
        let mut needed = HashSet::from([position(goal)]);
        let mut below = Vec::new();
        for (output, parts) in self.gates.iter().rev() {
            if needed.contains(&position(*output)) {
                needed.extend(parts.iter().copied().map(position));
                below.push((*output, parts.clone()));
            }
        }
        for (output, parts) in below.into_iter().rev() {
            if parts
                .iter()
                .any(|part| replaced.contains_key(&position(*part)))
            {
                let rebuilt = self.all(parts.iter().map(|part| replace(&replaced, *part)));
                replaced.insert(position(output), rebuilt);
            }
        }
        Ok(replace(&replaced, goal))
    }

    /// The solver branches on inputs alone, and tries false first. So in each solution that it finds,
    /// no subset of the true inputs is a solution too.
    pub(super) fn input(&mut self) -> Lit {
        *self
            .inputs
            .push_mut(Lit::new(self.solver.new_var(lbool::FALSE, true), true))
    }

    pub(crate) fn all(&mut self, literals: impl IntoIterator<Item = Lit>) -> Lit {
        let mut parts: Vec<Lit> = literals
            .into_iter()
            .filter(|part| *part != constant(true))
            .collect();
        parts.sort_unstable();
        parts.dedup();
        match parts[..] {
            [] => return constant(true),
            [only] => return only,
            [first, ..] if first == constant(false) => return first,
            _ if parts.windows(2).any(|pair| pair[0] == !pair[1]) => return constant(false),
            _ => {}
        }
        if let Some(known) = self.by_inputs.get(&parts[..]) {
            return *known;
        }
        let output = Lit::new(self.solver.new_var(lbool::FALSE, false), true);
        for part in parts.iter() {
            self.require([!output, *part]);
        }
        self.require(parts.iter().map(|part| !*part).chain([output]));
        self.by_inputs.insert(parts[..].into(), output);
        self.gates.push((output, parts.into()));
        output
    }

    pub(crate) fn any(&mut self, literals: impl IntoIterator<Item = Lit>) -> Lit {
        !self.all(literals.into_iter().map(|part| !part))
    }

    /// From now on, one of these holds in every solution.
    pub(super) fn require(&mut self, literals: impl IntoIterator<Item = Lit>) {
        let mut clause = Vec::from_iter(literals);
        #[cfg(test)]
        self.second_solver.require(&clause);
        self.solver.add_clause_reuse(&mut clause);
    }

    pub(super) fn spend(&mut self, steps: u64) -> Result<(), NoProof> {
        self.steps_left = self.steps_left.saturating_sub(steps);
        if self.steps_left == 0 {
            Err(NoProof::OverBudget)
        } else {
            Ok(())
        }
    }

    /// The true inputs of a solution in which all the goals hold.
    pub(super) fn solve(&mut self, goals: &[Lit]) -> Result<Option<Vec<Lit>>, NoProof> {
        self.spend(self.inputs.len() as u64)?;
        self.solver.cb_mut().0 = self.steps_left / STEPS_PER_CONFLICT + 1;
        let before = self.solver.num_propagations();
        let result = self.solver.solve_limited(goals);
        self.spend(self.solver.num_propagations() - before)?;
        if result == lbool::UNDEF {
            return Err(NoProof::OverBudget);
        }
        #[cfg(test)]
        self.second_solver
            .assert_agrees(goals, result == lbool::TRUE);
        let is_true = |input: &Lit| self.solver.value_lit(*input) == lbool::TRUE;
        Ok((result == lbool::TRUE).then(|| self.inputs.iter().copied().filter(is_true).collect()))
    }

    /// Whether the last search needed this goal to show that there is no solution.
    pub(crate) fn was_in_the_way(&self, goal: Lit) -> bool {
        self.solver.unsat_core_contains_var(goal.var())
    }

    /// Each of up to 64 cases lists its true inputs.
    pub(super) fn simulate(&mut self, cases: &[impl AsRef<[Lit]>]) -> Result<Assignment, NoProof> {
        self.spend(self.gates.len() as u64 / 4)?;
        let mut values = Assignment(vec![0; self.solver.num_vars() as usize]);
        values.0[0] = u64::MAX;
        for (number, case) in cases.iter().enumerate() {
            for input in case.as_ref().iter() {
                values.0[position(*input)] |= 1 << number;
            }
        }
        for (output, parts) in &self.gates {
            values.0[position(*output)] = parts
                .iter()
                .fold(u64::MAX, |cases, part| cases & values.cases(*part));
        }
        Ok(values)
    }
}
