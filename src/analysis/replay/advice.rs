//! Which further input would settle the most records.

use serde::Serialize;

use crate::model::{Fact, Flags, Vocabulary, vocabulary};

vocabulary!(Input {
    Memberships = "users with their groups and roles",
    Devices = "the directory's devices",
    RiskyUsers = "the list of risky users",
    FullLog = "the full sign-in log",
    WholeExport = "a complete export of the policies",
    Unavailable = "facts that Entra neither logs nor exports",
});

impl Input {
    fn of(fact: Fact) -> Self {
        use Fact::*;
        match fact {
            Groups | Roles | IsGuest => Self::Memberships,
            DeviceAttributes | Compliance => Self::Devices,
            UserRisk => Self::RiskyUsers,
            Id | Identity | WorkloadKind | GuestKind | HomeTenant | Blueprint | SignInRisk
            | App | Audiences | AuthContext | TrafficProfile | ClientApp | Platform | Flow
            | Time | Network | Device | Mfa | Ip | Country => Self::FullLog,
            AgentContext | AgentUserAttributes | WorkloadAttributes | AppAttributes
            | AgentResource | GpsCountry | NamedLocations | InsiderRisk | WorkloadRisk
            | AgentRisk | UserAction | AuthTime | Controls => Self::Unavailable,
        }
    }

    fn remedy(self) -> &'static str {
        match self {
            Self::Memberships => {
                "pass --directory with the copy that `condgate sync --memberships --out DIR` makes"
            }
            Self::Devices => {
                "pass --directory with `Get-MgBetaDevice -All | ConvertTo-Json -Depth 10`, or with the copy that `condgate sync` makes"
            }
            Self::RiskyUsers => {
                "pass --directory with `Get-MgRiskyUser -All | ConvertTo-Json`, or with the copy that `condgate sync --risky-users` makes"
            }
            Self::FullLog => {
                "export it as JSON from Graph's `beta/auditLogs/signIns` or from Log Analytics; keep a decision log unmasked"
            }
            Self::WholeExport => "`condgate check` names each doubt and its remedy",
            Self::Unavailable => "try the policies that read them in report-only mode",
        }
    }
}

#[derive(Serialize)]
pub(crate) struct Advice {
    pub input: &'static str,
    /// The unknown records that want nothing else.
    pub settles: u64,
    /// Those that want it, perhaps among other things.
    pub wanted: u64,
    pub remedy: &'static str,
}

#[derive(Default)]
pub(super) struct MissingInputs([(u64, u64); Input::ALL.len()]);

impl MissingInputs {
    /// Notes what one unknown record wants.
    pub(super) fn add(&mut self, facts: Flags<Fact>, turns_on_doubt: bool) {
        let inputs: Flags<Input> = facts
            .iter()
            .map(Input::of)
            .chain(turns_on_doubt.then_some(Input::WholeExport))
            .collect();
        for input in inputs.iter() {
            let (settles, wanted) = &mut self.0[input.index()];
            *wanted += 1;
            if inputs.iter().count() == 1 {
                *settles += 1;
            }
        }
    }

    /// The most useful first, and what cannot be had last.
    pub(super) fn advice(&self) -> Vec<Advice> {
        let mut inputs: Vec<Input> = Input::ALL
            .iter()
            .copied()
            .filter(|input| self.0[input.index()].1 > 0)
            .collect();
        inputs.sort_by_key(|input| {
            (
                *input == Input::Unavailable,
                std::cmp::Reverse(self.0[input.index()]),
            )
        });
        let advice = |input: Input| Advice {
            input: input.name(),
            settles: self.0[input.index()].0,
            wanted: self.0[input.index()].1,
            remedy: input.remedy(),
        };
        inputs.into_iter().map(advice).collect()
    }
}
