//! The outcomes that a record can really have. Judged one by one, two policies may each be open
//! although one of them applies whatever the missing fact is.

use std::collections::HashMap;
use std::hash::BuildHasher;

use crate::analysis::symbolic::{Budget, Lit, SetModel, Space};
use crate::engine::{Outcome, PolicySet, has_done_mfa};
use crate::model::{Control, DeviceState, Fact, Flags, SessionControls, SignIn, Vocabulary};

const BUDGET: Budget = Budget::millions(2);
/// Bounds the memory that remembered answers take.
const MAX_REMEMBERED: usize = 100_000;

pub(super) struct Solver {
    space: Space,
    /// When the outcome is each of `Outcome::ALL`.
    outcomes: [Lit; 3],
    has_mfa: Lit,
    /// By a hash of what is known of a record, since most are like an earlier one.
    remembered: HashMap<u128, Option<(Outcome, Outcome)>>,
    hashers: [foldhash::quality::RandomState; 2],
}

impl Solver {
    pub(super) fn new(set: &PolicySet) -> Self {
        let mut space = Space::new(&[&set.tenant], BUDGET);
        let model = SetModel::new(&mut space, set);
        let outcomes = [
            model.granted,
            space.all([!model.granted, !model.blocked]),
            model.blocked,
        ];
        let has_mfa = space.meets(&Control::Mfa, None, &SessionControls::default());
        Self {
            space,
            outcomes,
            has_mfa,
            remembered: HashMap::new(),
            hashers: Default::default(),
        }
    }

    /// The least and the most that can become of the sign-in, whatever its `open` facts are.
    pub(super) fn range(
        &mut self,
        sign_in: &SignIn<'_>,
        open: Flags<Fact>,
    ) -> Option<(Outcome, Outcome)> {
        let mut pins = self.space.pin(sign_in, open)?;
        if !open.contains(Fact::Mfa) {
            pins.push(self.has_mfa ^ !has_done_mfa(&sign_in.satisfied));
        }
        // What the sign-in is known to have done shows what its client and its flow cannot have been.
        let shows_device_state = sign_in.device.as_ref().is_some_and(|device| {
            DeviceState::ALL
                .iter()
                .any(|state| device.is_in_state(*state))
        });
        if open.contains(Fact::ClientApp)
            && (shows_device_state || has_done_mfa(&sign_in.satisfied))
        {
            pins.push(!self.space.is_legacy());
        }
        if open.contains(Fact::Flow) && shows_device_state {
            pins.push(!self.space.is_device_code());
        }
        let key = self.hashers.iter().fold(0, |key, hasher| {
            key << 64 | u128::from(hasher.hash_one(&pins))
        });
        if let Some(known) = self.remembered.get(&key) {
            return *known;
        }
        self.space.renew(BUDGET);
        // An outcome that the budget cannot rule out stays possible.
        let is_possible = |outcome: &Outcome| {
            self.space
                .is_possible(&[&pins[..], &[self.outcomes[*outcome as usize]]].concat())
                .unwrap_or(true)
        };
        let possible: Vec<Outcome> = Outcome::ALL.into_iter().filter(is_possible).collect();
        let range = possible.first().copied().zip(possible.last().copied());
        if self.remembered.len() == MAX_REMEMBERED {
            self.remembered.clear();
        }
        self.remembered.insert(key, range);
        range
    }
}
