//! Joins what the files hold into one tenant: resolves references, drops copies and takes the revision.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use sha2::{Digest, Sha256};

use super::export::MAX_POLICIES;
use super::read::Found;
use super::{Allowance, Code, Diagnostic, Export, Place, plans, references};
use crate::model::{Fingerprint, Id, Ids, Named, NamedLocation, Policy, State, Tenant, builtin};
use crate::text::{hex, quote};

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
        self.diagnostics.retain(|diagnostic| {
            !self
                .allowances
                .iter()
                .any(|allowance| allowance.covers(diagnostic))
        });
    }

    pub(crate) fn errors(&self) -> impl Iterator<Item = &Diagnostic> {
        self.diagnostics
            .iter()
            .filter(|diagnostic| diagnostic.is_error())
    }
}

/// With `enforce_all`, every policy is enabled.
pub(crate) fn assemble(export: Export, enforce_all: bool) -> Loaded {
    let count = export.policy_count();
    let Export {
        mut policies,
        plans,
        rules,
        locations,
        strengths,
        names,
        settings,
        diagnostics,
        ..
    } = export;
    let mut loaded = Loaded {
        diagnostics,
        allowances: settings.allowances,
        ..Loaded::default()
    };
    // A format that the operator knows of is the one error that can be allowed.
    loaded.diagnostics.retain(|found| {
        !found.is_error()
            || !loaded
                .allowances
                .iter()
                .any(|allowance| allowance.covers(found))
    });
    loaded.tenant.plans = plans::combine(plans, rules, &mut policies, &mut loaded.diagnostics);
    if let Some(extra) = policies.last()
        && count > MAX_POLICIES
    {
        let message = format!("there are more than {MAX_POLICIES} policies");
        loaded.diagnostics.push(Diagnostic::new(
            Code::OverLimit,
            extra.place.clone(),
            message,
            "serve them from several sets",
        ));
        return loaded;
    }

    loaded.tenant.app_groups = app_groups(settings.app_groups);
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
    let tenant = &mut loaded.tenant;
    tenant.names = names;
    tenant.sync = settings.sync;
    tenant.emergency_access = settings.emergency_access;
    for location in tenant.locations.values() {
        tenant
            .names
            .insert(&location.id, Named::Location, &location.name);
    }
    tenant.may_lack_trusted_locations =
        !settings.no_trusted_locations && !tenant.locations.values().any(NamedLocation::is_trusted);
    for found in policies.iter_mut() {
        references::resolve(found, tenant, &strengths);
    }
    loaded.diagnostics.extend(copies_in_folders(&policies));
    let mut policies = without_copies(policies);
    give_ids(&mut policies);
    policies.sort_by(|(a, a_hash), (b, b_hash)| {
        (&a.item.name, &a.item.id, a_hash).cmp(&(&b.item.name, &b.item.id, b_hash))
    });

    let mut fingerprints = Vec::new();
    let mut first_with_id: HashMap<Id, String> = HashMap::new();
    for (
        Found {
            item: mut policy,
            place,
            mut diagnostics,
            ..
        },
        hash,
    ) in policies
    {
        if enforce_all {
            policy.state = State::Enabled;
        } else {
            require_state(&mut diagnostics);
        }
        if policy.name == Policy::UNNAMED {
            let line = place.source.position(place.span.start).line;
            policy.name = format!("{}:{line}", place.source.name);
        }
        fingerprints.push(hash);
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
        loaded.diagnostics.extend(
            diagnostics
                .into_iter()
                .map(|diagnostic| diagnostic.about(&policy)),
        );
        loaded.tenant.policies.push(policy);
        loaded.places.push(place);
    }

    let is_idle = loaded.tenant.count(State::Disabled) == loaded.places.len()
        && loaded.errors().next().is_none();
    if let Some(first) = loaded.places.first()
        && is_idle
    {
        let help = "if the tenant has moved its policies to plans, export those too; `--enforce-all` tries these";
        loaded.diagnostics.push(Diagnostic::new(
            Code::NothingEnabled,
            Place::file(&first.source.name),
            "every policy is disabled, so everything is granted",
            help,
        ));
    }
    loaded.tenant.set_revision(&fingerprints);
    loaded
}

/// Each group with every app in it, through groups inside groups too.
fn app_groups(added: Vec<(Id, Id)>) -> BTreeMap<Id, Ids> {
    let mut direct: BTreeMap<Id, Ids> = BTreeMap::new();
    for (group, member) in builtin::app_group_members()
        .map(|(group, app)| (Id::new(group), Id::new(app)))
        .chain(added)
    {
        direct.entry(group).or_default().insert(member);
    }
    let members = |group: &Id| {
        let (mut members, mut pending) = (Ids::new(), vec![group]);
        while let Some(entry) = pending.pop() {
            if members.insert(entry.clone()) {
                pending.extend(direct.get(entry).into_iter().flatten());
            }
        }
        // A keyword exists only in policies. Any other group covers its own id too.
        members.retain(|member| !builtin::APP_GROUP_KEYWORDS.contains(&member.as_str()));
        members
    };
    direct
        .keys()
        .map(|group| (group.clone(), members(group)))
        .collect()
}

/// Copies are fine. Two meanings for one id are not, since the order of files must not matter.
fn by_id<T: PartialEq>(
    found: Vec<Found<T>>,
    id: impl Fn(&T) -> &Id,
    diagnostics: &mut Vec<Diagnostic>,
) -> BTreeMap<Id, T> {
    let mut items: BTreeMap<Id, (T, Place)> = BTreeMap::new();
    for Found {
        item,
        place,
        diagnostics: findings,
        ..
    } in found
    {
        diagnostics.extend(findings);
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
    items
        .into_iter()
        .map(|(id, (item, _))| (id, item))
        .collect()
}

type Hashed = (Found<Policy>, Fingerprint);

fn without_copies(policies: Vec<Found<Policy>>) -> Vec<Hashed> {
    let mut seen = HashSet::new();
    let hashed = policies.into_iter().map(|found| {
        let hash = found.item.fingerprint();
        (found, hash)
    });
    // A broken copy may read like a sound one, and its errors must still be told.
    hashed
        .filter(|(found, hash)| {
            let is_fault =
                |found: &Diagnostic| found.is_error() || found.code == Code::MissingState;
            seen.insert(*hash) || found.diagnostics.iter().any(is_fault)
        })
        .collect()
}

/// An id made from the name survives edits. Namesakes get theirs from their content.
fn give_ids(policies: &mut [Hashed]) {
    let mut namesakes: HashMap<String, usize> = HashMap::new();
    for (found, _) in policies
        .iter()
        .filter(|(found, _)| found.item.id.is_empty())
    {
        *namesakes.entry(found.item.name.clone()).or_default() += 1;
    }
    for (Found { item: policy, .. }, hash) in policies
        .iter_mut()
        .filter(|(found, _)| found.item.id.is_empty())
    {
        let is_unique = namesakes.get(&policy.name) == Some(&1);
        let digits = if is_unique {
            hex(&Sha256::digest(&policy.name))
        } else {
            hex(hash)
        };
        policy.id = [0..8, 8..12, 12..16, 16..20, 20..32]
            .map(|part| &digits[part])
            .join("-");
    }
}

/// Only `--enforce-all` makes up for a missing state.
fn require_state(diagnostics: &mut [Diagnostic]) {
    for diagnostic in diagnostics {
        if diagnostic.code == Code::MissingState {
            diagnostic.code = Code::InvalidValue;
        }
    }
}

/// Warns once for each pair of folders, such as `prod` and `staging`, that hold a policy of one name.
fn copies_in_folders(policies: &[Found<Policy>]) -> Vec<Diagnostic> {
    let mut first_folders: HashMap<&str, &Path> = HashMap::new();
    let mut told = HashSet::new();
    let mut warnings = Vec::new();
    for Found {
        item: policy,
        place,
        ..
    } in policies
    {
        let Some(folder) = Path::new(&place.source.name).parent() else {
            continue;
        };
        let first = *first_folders.entry(&policy.name).or_insert(folder);
        if first != folder && policy.name != Policy::UNNAMED && told.insert((first, folder)) {
            let message = format!(
                "the folder {} has a policy named {} too, and both folders are read as one set",
                quote(&first.display().to_string()),
                quote(&policy.name)
            );
            let help =
                "if they are two tenants or two versions, name only the folder that you mean";
            warnings.push(Diagnostic::new(
                Code::CopiesInFolders,
                place.find("displayName", None),
                message,
                help,
            ));
        }
    }
    warnings
}
