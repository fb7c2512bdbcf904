//! Joins what the files hold into one tenant: resolves references, drops copies and takes the revision.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};

use sha2::{Digest, Sha256};

use super::export::MAX_POLICIES;
use super::read::Found;
use super::{Allowance, Code, Diagnostic, Export, Place, write};
use crate::model::{Id, Named, NamedLocation, NotUnderstood, Policy, State, Strength, Tenant, builtin};
use crate::text::{hex, join, quote};

const GRAPH_MAX_LOCATIONS: usize = 195;

/// A tenant with its diagnostics. If any is an error, the tenant must not decide anything.
#[derive(Debug, Default)]
pub(crate) struct Loaded {
    pub tenant: Tenant,
    /// Where each of the tenant's policies came from.
    pub places: Vec<Place>,
    pub diagnostics: Vec<Diagnostic>,
    pub allowances: Vec<Allowance>,
}

impl Loaded {
    pub(crate) fn drop_allowed(&mut self) {
        self.diagnostics.retain(|diagnostic| !self.allowances.iter().any(|allowance| allowance.covers(diagnostic)));
    }

    pub(crate) fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.diagnostics.iter().filter(|diagnostic| diagnostic.is_error())
    }
}

/// With `enforce_all`, every policy is enabled.
pub(crate) fn assemble(export: Export, enforce_all: bool) -> Loaded {
    let Export { mut policies, locations, strengths, names, settings, diagnostics } = export;
    let mut loaded = Loaded { diagnostics, allowances: settings.allowances, ..Loaded::default() };
    if let Some(extra) = policies.get(MAX_POLICIES) {
        let message = format!("there are more than {MAX_POLICIES} policies");
        loaded.diagnostics.push(Diagnostic::new(
            Code::OverLimit,
            extra.place.clone(),
            message,
            "serve them from several sets",
        ));
        return loaded;
    }

    let built_in = builtin::app_group_members().map(|(group, app)| (Id::new(group), Id::new(app)));
    for (group, app) in built_in.chain(settings.app_groups) {
        loaded.tenant.app_groups.entry(group).or_default().insert(app);
    }
    if let Some(extra) = locations.get(GRAPH_MAX_LOCATIONS) {
        let message = format!("Entra allows {GRAPH_MAX_LOCATIONS} named locations");
        loaded.diagnostics.push(Diagnostic::new(
            Code::GraphValidation,
            extra.place.clone(),
            message,
            "merge some of them",
        ));
    }
    loaded.tenant.locations = by_id(locations, |location| &location.id, &mut loaded.diagnostics);
    let strengths = by_id(strengths, |strength| &strength.id, &mut loaded.diagnostics);
    let Tenant { names: known, locations, .. } = &mut loaded.tenant;
    names.iter().for_each(|(id, kind, name)| known.insert(id, *kind, name));
    locations.values().for_each(|location| known.insert(&location.id, Named::Setting, &location.name));

    for found in &mut policies {
        resolve_strength(found, &strengths);
        resolve_locations(found, locations);
    }
    let mut policies = without_copies(policies);
    give_ids(&mut policies);
    policies.sort_by(|(a, a_hash), (b, b_hash)| {
        (&a.item.name, &a.item.id, a_hash).cmp(&(&b.item.name, &b.item.id, b_hash))
    });

    let mut revision = Sha256::new();
    let mut first_with_id: HashMap<Id, String> = HashMap::new();
    for (Found { item: mut policy, place, mut diagnostics }, hash) in policies {
        if enforce_all {
            policy.state = State::Enabled;
        }
        revision.update(hash);
        revision.update([policy.state as u8]);
        if let Some(other) = first_with_id.insert(Id::new(&policy.id), place.source.name.clone()) {
            let message = format!(
                "a different policy in {} has the id {} too, and both are loaded",
                quote(&other),
                quote(&policy.id)
            );
            diagnostics.push(Diagnostic::new(
                Code::DuplicateId,
                place.find("id", None),
                message,
                "remove the stale copy, or give each its own id",
            ));
        }
        loaded.diagnostics.extend(diagnostics.into_iter().map(|diagnostic| diagnostic.about(&policy)));
        loaded.tenant.policies.push(policy);
        loaded.places.push(place);
    }
    for location in loaded.tenant.locations.values() {
        revision.update(write::location(location).to_string());
    }
    for (group, members) in &loaded.tenant.app_groups {
        revision.update(format!("{group}={};", join(members, ",")));
    }
    loaded.tenant.revision = hex(&revision.finalize()[..8]);
    loaded
}

/// Copies are fine. Two meanings for one id are not, since the order of files must not matter.
fn by_id<T: PartialEq>(
    found: Vec<Found<T>>,
    id: impl Fn(&T) -> &Id,
    diagnostics: &mut Vec<Diagnostic>,
) -> BTreeMap<Id, T> {
    let mut items: BTreeMap<Id, (T, Place)> = BTreeMap::new();
    for Found { item, place, diagnostics: own } in found {
        diagnostics.extend(own);
        match items.entry(id(&item).clone()) {
            Entry::Vacant(slot) => drop(slot.insert((item, place))),
            Entry::Occupied(first) if first.get().0 == item => {}
            Entry::Occupied(first) => {
                let message = format!(
                    "{} is defined differently in {}",
                    quote(first.key().as_str()),
                    quote(&first.get().1.source.name)
                );
                diagnostics.push(Diagnostic::new(
                    Code::ConflictingDefinition,
                    place.find("id", None),
                    message,
                    "remove the stale one",
                ));
            }
        }
    }
    items.into_iter().map(|(id, (item, _))| (id, item)).collect()
}

fn resolve_strength(found: &mut Found<Policy>, exported: &BTreeMap<Id, Strength>) {
    let Some(strength) = &mut found.item.grant.strength else { return };
    let built_in = builtin::STRENGTHS.iter().map(|(known, _)| known).find(|known| known.id == strength.id);
    match (exported.get(&strength.id).or(built_in), &strength.combinations) {
        (Some(known), None) => strength.clone_from(known),
        // Graph often leaves the restrictions out of the copy inside a policy.
        (Some(known), Some(_)) if strength.restrictions.is_empty() => {
            strength.restrictions.clone_from(&known.restrictions)
        }
        (_, Some(_)) => {}
        (None, None) => {
            let message = format!(
                "the authentication strength {} is in no file, so it is never met",
                quote(strength.id.as_str())
            );
            let place = found.place.find("grantControls.authenticationStrength", None);
            found.diagnostics.push(Diagnostic::new(
                Code::UnknownControl,
                place,
                message,
                "export the authentication strengths beside the policies",
            ));
        }
    }
}

fn resolve_locations(found: &mut Found<Policy>, known: &BTreeMap<Id, NamedLocation>) {
    let Found { item: Policy { conditions, not_understood, .. }, place, diagnostics } = found;
    for (mode, side) in conditions.locations.iter().flat_map(|sides| sides.both()) {
        let missing: Vec<&str> = side
            .ids
            .iter()
            .filter(|id| !known.contains_key(id) && !id.matches(builtin::MFA_TRUSTED_IPS))
            .map(Id::as_str)
            .collect();
        let Some(first) = missing.first() else { continue };
        let path = format!("conditions.locations.{mode}Locations");
        let message = format!(
            "the policy {mode}s a named location that is in no file: {}",
            join(missing.iter().map(|id| quote(id)), ", ")
        );
        diagnostics.push(Diagnostic::new(
            Code::UnknownLocation,
            place.find(&path, Some(first)),
            message,
            "export the named locations beside the policies",
        ));
        not_understood.push(NotUnderstood { path, written: missing.join(",") });
    }
}

type Hashed = (Found<Policy>, [u8; 32]);

fn without_copies(policies: Vec<Found<Policy>>) -> Vec<Hashed> {
    let mut seen = HashSet::new();
    let hashed = policies.into_iter().map(|found| {
        let hash: [u8; 32] = Sha256::digest(write::policy(&found.item).to_string()).into();
        (found, hash)
    });
    // A broken copy may read like a sound one, and its errors must still be told.
    hashed.filter(|(found, hash)| seen.insert(*hash) || found.diagnostics.iter().any(Diagnostic::is_error)).collect()
}

/// An id made from the name survives edits. Namesakes get theirs from their content.
fn give_ids(policies: &mut [Hashed]) {
    let mut namesakes: HashMap<String, usize> = HashMap::new();
    for (found, _) in policies.iter().filter(|(found, _)| found.item.id.is_empty()) {
        *namesakes.entry(found.item.name.clone()).or_default() += 1;
    }
    for (Found { item: policy, .. }, hash) in policies.iter_mut().filter(|(found, _)| found.item.id.is_empty()) {
        let is_unique = namesakes.get(&policy.name) == Some(&1);
        let digits = if is_unique { hex(&Sha256::digest(&policy.name)) } else { hex(hash) };
        policy.id = [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-");
    }
}
