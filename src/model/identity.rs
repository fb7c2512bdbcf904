//! Hashes of policies and of whole sets. Two that could decide differently never share one.
//!
//! They are taken from the model and not from Graph's JSON, which cannot say all that the model
//! can. A new field is covered as soon as it is added, because its type derives `Serialize`.

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::{Fingerprint, Id, Policy, State, Tenant};
use crate::text::hex;

fn fingerprint(content: &impl Serialize) -> Fingerprint {
    // The model has only maps with text for keys, so it can always be written.
    let json = serde_json::to_vec(content).unwrap_or_default();
    Sha256::digest(json).into()
}

impl Policy {
    /// Two copies of a policy share this, however they were saved.
    pub(crate) fn fingerprint(&self) -> Fingerprint {
        // Every field is named, so that a new one stops the build here.
        let Self {
            id,
            name,
            state,
            conditions,
            narrowest,
            grant,
            session,
            doubts,
            plan: _,
        } = self;
        // A doubt's path and the letter case of its text differ from one exporter to the next.
        let mut doubted = Vec::new();
        for doubt in doubts {
            doubted.push(fingerprint(&(
                doubt.cause,
                &doubt.about,
                doubt.written.to_lowercase(),
            )));
        }
        doubted.sort_unstable();
        fingerprint(&(
            id, name, state, conditions, narrowest, grant, session, doubted,
        ))
    }
}

impl Tenant {
    /// Enables the policies with this name or id, and says whether there are any.
    pub(crate) fn enable(&mut self, word: &str) -> bool {
        let mut is_found = false;
        for policy in &mut self.policies {
            if policy.name.eq_ignore_ascii_case(word) || Id::new(&policy.id).matches(word) {
                policy.state = State::Enabled;
                is_found = true;
            }
        }
        let fingerprints = Vec::from_iter(self.policies.iter().map(Policy::fingerprint));
        self.set_revision(&fingerprints);
        is_found
    }

    /// Covers all that a decision depends on. `policies` holds each policy's own fingerprint.
    pub(crate) fn set_revision(&mut self, policies: &[Fingerprint]) {
        // `--enforce-all` changes the states after the policies have been hashed.
        let states = Vec::from_iter(self.policies.iter().map(|policy| policy.state));
        self.fingerprint = fingerprint(&(policies, states, &self.locations, &self.app_groups));
        self.revision = hex(&self.fingerprint[..8]);
    }
}
