//! Checks a set of policies before it goes live: it must be valid and whole, fit the directory, and keep
//! the invariants. Sets from files, the admin API, a sync, a publish and an import all pass through here.

use std::sync::Arc;

use crate::analysis::verify::RequiredInvariants;
use crate::directory::{Directory, misnamed_membership};
use crate::engine::PolicySet;
use crate::ingest::{self, Definitions, Diagnostic, Export, Loaded};
use crate::load::{Allow, Contents, Loader, Refusal, Waiver};
use crate::model::{Id, Named, Resolver, Tenant, UserRecord};
use crate::text::{is_guid, quote};

pub(crate) struct Admission {
    pub enforce_all: bool,
    pub allow: Allow,
    pub gate: Option<RequiredInvariants>,
}

pub(crate) struct Admitted {
    pub set: PolicySet,
    pub warnings: Vec<Diagnostic>,
}

impl Admission {
    /// The lenient check of commands such as `eval`. They warn of an export that is not whole, and go on.
    pub(crate) fn for_questions(enforce_all: bool) -> Self {
        Self {
            enforce_all,
            allow: Allow::default().with(Waiver::Incomplete),
            gate: None,
        }
    }

    /// Compiles the export, or says why it must not go live. `live` is the set that it would replace.
    pub(crate) fn admit(
        &self,
        export: Export,
        directories: &[&Directory],
        live: Option<&PolicySet>,
    ) -> Result<Admitted, Refusal> {
        let mut loaded = ingest::assemble(export, self.enforce_all);
        self.admit_policies(&loaded)?;
        loaded.drop_allowed();
        for directory in directories {
            admit_directory(directory, &loaded.tenant, self.allow)?;
        }
        let set = PolicySet::compile(loaded.tenant);
        // If the policies are as they were, the directory alone has changed. Holding that back
        // would keep a disabled user enabled.
        let is_unchanged =
            live.is_some_and(|live| live.tenant.fingerprint == set.tenant.fingerprint);
        if !is_unchanged && let Some(failures) = self.broken_invariants(&set, directories) {
            return Err(Refusal::Unproved(failures));
        }
        Ok(Admitted {
            set,
            warnings: loaded.diagnostics,
        })
    }

    /// Checks what a sync or an import is about to write. `previous` holds the policies that it would replace.
    pub(crate) fn admit_contents(
        &self,
        contents: &Contents,
        previous: Option<&Definitions>,
    ) -> Result<Admitted, Refusal> {
        let mut live = None;
        if let Some(previous) = previous
            && self.gate.is_some()
        {
            let loaded = ingest::assemble(previous.added_to(Export::default()), self.enforce_all);
            live = Some(PolicySet::compile(loaded.tenant));
        }
        let export = contents.definitions.added_to(Export::default());
        self.admit(export, &[&contents.directory], live.as_ref())
    }

    /// The first step of `admit`, for a command that goes on to lint what it has assembled.
    pub(crate) fn admit_policies(&self, loaded: &Loaded) -> Result<(), Refusal> {
        let loader = Loader {
            enforce_all: self.enforce_all,
            allow_incomplete: self.allow.contains(Waiver::Incomplete),
            allow_empty: self.allow.contains(Waiver::Empty),
        };
        loader.admit(loaded)
    }

    /// A line for each invariant that is not proved. `None` if all are.
    pub(crate) fn broken_invariants(
        &self,
        set: &PolicySet,
        directories: &[&Directory],
    ) -> Option<String> {
        self.gate.as_ref()?.failures(set, directories)
    }
}

/// Refuses a directory that gives a user's group by name where a policy lists that group by id, since
/// the policy would miss the user.
///
/// Under `--allow incomplete`, that user's lists are marked as partial instead, so that every policy may cover them.
pub(crate) fn admit_directory(
    directory: &Directory,
    tenant: &Tenant,
    allow: Allow,
) -> Result<(), Refusal> {
    let resolver = Resolver::new(tenant, Some(directory));
    let mut misnamed = Vec::new();
    for user in directory.users() {
        match admit_user(&user, &resolver) {
            Ok(()) => {}
            Err(_) if allow.contains(Waiver::Incomplete) => misnamed.push(user),
            Err(refusal) => return Err(refusal),
        }
    }
    for user in misnamed {
        let mut partial = UserRecord::clone(&user);
        for list in [&mut partial.groups, &mut partial.roles]
            .into_iter()
            .flatten()
        {
            list.is_partial = true;
        }
        directory.set_user(&user.id, Some(Arc::new(partial)));
    }
    Ok(())
}

pub(crate) fn admit_user(user: &UserRecord, resolver: &Resolver<'_>) -> Result<(), Refusal> {
    match misnamed_membership(user, resolver) {
        Some(name) => Err(Refusal::Misnamed {
            user: user.name().to_owned(),
            name: name.to_owned(),
        }),
        None => Ok(()),
    }
}

/// Whether an admin write that leaves the stored set refused still brings it nearer to being admitted.
/// Such a write is accepted, or a set with two faults could never be mended one write at a time.
pub(crate) fn is_repair(before: &Refusal, after: &Refusal) -> bool {
    match (before, after) {
        (Refusal::Invalid(old), Refusal::Invalid(new))
        | (Refusal::Incomplete(old), Refusal::Incomplete(new)) => {
            new.len() < old.len()
                && new
                    .iter()
                    .all(|fault| old.iter().any(|known| is_same_fault(fault, known)))
        }
        // Validity is checked first, so this set may have been incomplete all along.
        (Refusal::Invalid(_), Refusal::Incomplete(_)) => true,
        // A broken invariant may take several writes to mend.
        (
            Refusal::Invalid(_) | Refusal::Incomplete(_) | Refusal::Unproved(_),
            Refusal::Unproved(_),
        ) => true,
        _ => false,
    }
}

fn is_same_fault(a: &Diagnostic, b: &Diagnostic) -> bool {
    let [policy_a, policy_b] = [a, b].map(|fault| fault.policy.as_ref().map(|policy| &policy.id));
    a.code == b.code && a.message == b.message && policy_a == policy_b
}

/// A warning if the policies list groups by GUID, and the directory gives groups but no GUID.
pub(crate) fn unmatched_groups(directory: &Directory, tenant: &Tenant) -> Option<String> {
    let resolver = Resolver::new(tenant, None);
    let mut example = None;
    for user in directory.users() {
        for group in user.groups.iter().flat_map(|groups| &groups.ids) {
            if is_guid(group) || resolver.lists(Named::Group, &Id::new(group)) {
                return None;
            }
            example.get_or_insert_with(|| group.clone());
        }
    }
    let example = example.filter(|word| resolver.may_be_name(Named::Group, word))?;
    Some(format!(
        "the policies list groups by GUID, and the directory gives only words such as {}, so no user is in any of them; export the groups' ids",
        quote(&example)
    ))
}
