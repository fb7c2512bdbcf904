//! Says why each policy does or does not apply. The verdicts come from the indexes that decide.

use super::set::{Probe, device_condition_is_met};
use super::wording::Wording;
use super::{Decision, PolicyResult};
use crate::model::{Policy, SignIn, State, Subject, WorkloadKind, vocabulary};
use crate::text::join;

vocabulary!(
    /// A condition, named and ordered as in Graph's What If.
    Reason {
        NotEnabled = "policyNotEnabled",
        Users = "users",
        Workloads = "workloadIdentities",
        Agents = "agentIdentities",
        Application = "application",
        UserActions = "userActions",
        AuthContext = "authenticationContext",
        Platform = "devicePlatform",
        Devices = "devices",
        ClientApps = "clientApps",
        Location = "location",
        SignInRisk = "signInRisk",
        UserRisk = "userRisk",
        InsiderRisk = "insiderRisk",
        Flow = "authenticationFlow",
        AgentRisk = "agentIdRisk",
    }
);

#[derive(Debug, Clone)]
pub(crate) struct Explanation<'s> {
    pub policy: &'s Policy,
    pub result: PolicyResult,
    /// Every condition that failed, in words.
    pub failures: Vec<(Reason, String)>,
    /// It applies only because a fact is missing.
    pub is_assumed: bool,
    /// For a policy that applies: what it saw and what it asks.
    pub notes: Vec<String>,
}

impl Explanation<'_> {
    pub(crate) fn applies(&self) -> bool {
        !matches!(self.result, PolicyResult::NotApplied | PolicyResult::NotEnabled | PolicyResult::ReportOnlyNotApplied)
    }

    pub(crate) fn detail(&self) -> String {
        join(self.failures.iter().map(|(_, words)| words).chain(&self.notes), "; ")
    }
}

impl<'s> Decision<'s> {
    /// One entry for each policy, in the tenant's order. `sign_in` is the one that was decided.
    pub(crate) fn explain(&self, sign_in: &SignIn<'_>) -> Vec<Explanation<'s>> {
        let mut probe = Probe::default();
        self.set.probe(sign_in, &mut probe);
        let wording = Wording { tenant: &self.set.tenant, sign_in, locations: self.set.locations.containing(sign_in) };
        let mut slots: Vec<(usize, usize)> = self.set.slots.iter().copied().zip(0..).collect();
        slots.sort_unstable();
        slots.into_iter().map(|(number, slot)| self.explain_policy(number, slot, &probe, &wording)).collect()
    }

    fn explain_policy(&self, number: usize, slot: usize, probe: &Probe<'_>, wording: &Wording<'_>) -> Explanation<'s> {
        let policy = &self.set.policies()[number];
        let failures = self.failures(policy, slot, probe, wording);
        let found =
            self.applied.binary_search_by_key(&number, |applied| applied.policy).ok().map(|index| self.applied[index]);
        let applies = found.is_some();
        let mut notes = Vec::new();
        let mut is_satisfied = !policy.grant.block;
        if applies {
            let assumed = probe.assumptions(slot / 64, 1 << (slot % 64));
            notes.extend(policy.grant.block.then(|| "blocks access".to_owned()));
            for &clause in self.set.demands.of_policy[number].iter().filter(|_| !policy.grant.block) {
                let is_asked = policy.state != State::Enabled
                    || self.blockers().next().is_some()
                    || self.asks.iter().any(|ask| (ask.clause, ask.policy) == (clause, number));
                let clause = &self.set.demands.clauses[clause];
                let met = clause.is_met(policy, wording.sign_in);
                is_satisfied &= met || !is_asked;
                notes.push(wording.demand(&clause.controls, met, is_asked));
            }
            notes.extend(
                (!policy.session.is_empty() && !policy.grant.block).then(|| "sets session controls".to_owned()),
            );
            notes.extend(wording.device(&policy.conditions));
            notes.extend(assumed.iter().map(|fact| format!("{fact} is not known, so the policy is assumed to apply")));
            notes.extend(policy.not_understood.iter().map(|path| format!("{path} could not be evaluated")));
        } else if let Some(reason) = self.block_reason {
            notes.push(format!("no policy was read: {reason}"));
        }
        let result = match (policy.state, applies) {
            (State::Disabled, _) => PolicyResult::NotEnabled,
            (State::Enabled, false) => PolicyResult::NotApplied,
            (State::Enabled, true) if is_satisfied => PolicyResult::Success,
            (State::Enabled, true) => PolicyResult::Failure,
            (State::ReportOnly, false) => PolicyResult::ReportOnlyNotApplied,
            (State::ReportOnly, true) => self.set.report_only_result(number, wording.sign_in),
        };
        Explanation { policy, result, is_assumed: found.is_some_and(|applied| !applied.certainly), failures, notes }
    }

    fn failures(
        &self,
        policy: &Policy,
        slot: usize,
        probe: &Probe<'_>,
        wording: &Wording<'_>,
    ) -> Vec<(Reason, String)> {
        let (conditions, sign_in, word) = (&policy.conditions, wording.sign_in, slot / 64);
        let has = |bits: u64| bits >> (slot % 64) & 1 == 1;
        let mut failures = Vec::new();
        if policy.state == State::Disabled {
            failures.push((Reason::NotEnabled, "the policy is disabled".to_owned()));
        }
        let subject = probe.subject.verdict(word);
        if !has(subject.met) {
            let reason = match &sign_in.subject {
                Subject::User(_) => Reason::Users,
                Subject::Workload(workload) if workload.kind == WorkloadKind::Agent => Reason::Agents,
                Subject::Workload(_) => Reason::Workloads,
            };
            failures.push((reason, wording.subject(&conditions.subjects, has(subject.excluded))));
        }
        if probe.agent_context.as_ref().is_some_and(|context| !has(context.verdict(word).met)) {
            failures.push((Reason::Agents, "the agent's context is not covered".to_owned()));
        }
        let target = probe.target_verdict(word);
        if !has(target.met) {
            let reason = match &conditions.targets.include {
                targets if !targets.user_actions.is_empty() => Reason::UserActions,
                targets if !targets.auth_contexts.is_empty() => Reason::AuthContext,
                _ => Reason::Application,
            };
            failures.push((reason, wording.target(&conditions.targets, has(target.excluded))));
        }
        if !device_condition_is_met(conditions, &sign_in.device) {
            failures.extend(wording.device(conditions).map(|words| (Reason::Devices, words)));
        }
        let location = probe.location.verdict(word);
        if let Some(sides) = conditions.locations.as_ref().filter(|_| !has(location.met)) {
            failures.push((Reason::Location, wording.location(sides, has(location.excluded))));
        }
        let unmet = self.set.closed[word].met(sign_in).into_iter().filter(|(_, met)| !has(*met));
        failures.extend(unmet.map(|(reason, _)| (reason, wording.closed(reason, conditions))));
        failures.sort_by_key(|(reason, _)| *reason);
        failures
    }
}
