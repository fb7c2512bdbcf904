//! Display names by id, and ids by name.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use super::{Control, Id, builtin};
use crate::text::{abridged, closest, fold, is_guid, quote};

/// What a name belongs to, as far as an export shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Named {
    Role,
    App,
    Location,
    Strength,
    Group,
    User,
    Workload,
    /// It has only an `id`, so it may be a group, a user or a service principal.
    Object,
}

impl Named {
    fn may_be(self, wanted: Self) -> bool {
        self == wanted
            || (self == Self::Object && matches!(wanted, Self::Group | Self::User | Self::Workload))
    }
}

/// A tenant's own names. Those that every tenant has are found through it too.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Names {
    by_id: BTreeMap<Id, (Named, String)>,
    /// By folded name.
    by_name: BTreeMap<String, BTreeSet<(Id, Named)>>,
}

static BUILT_IN: LazyLock<Names> = LazyLock::new(|| {
    let mut names = Names::default();
    for (id, name) in builtin::roles() {
        names.insert(&Id::new(id), Named::Role, name);
    }
    for (id, name) in builtin::apps() {
        names.insert(&Id::new(id), Named::App, name);
    }
    for (strength, name) in builtin::STRENGTHS.iter() {
        names.insert(&strength.id, Named::Strength, name);
    }
    for (id, name) in builtin::former_role_names() {
        let holders = names.by_name.entry(fold(name).into_owned()).or_default();
        holders.insert((Id::new(id), Named::Role));
    }
    // A short name stands for a product's resource, even where one of its clients is called so.
    for (id, name) in builtin::app_short_names() {
        names.by_name.insert(
            fold(name).into_owned(),
            BTreeSet::from([(Id::new(id), Named::App)]),
        );
    }
    names
});

impl Names {
    /// An object may have several names. The plainer kind and then the first name in the alphabet
    /// is shown, whatever the order of files.
    pub(crate) fn insert(&mut self, id: &Id, kind: Named, name: &str) {
        let rank = |kind: Named, name: &str| (kind, name.contains('@'), name.to_owned());
        if self
            .by_id
            .get(id)
            .is_none_or(|(known_kind, known)| rank(kind, name) < rank(*known_kind, known))
        {
            self.by_id.insert(id.clone(), (kind, name.to_owned()));
        }
        self.by_name
            .entry(fold(name.trim()).into_owned())
            .or_default()
            .insert((id.clone(), kind));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&Id, Named, &str)> {
        self.by_id
            .iter()
            .map(|(id, (kind, name))| (id, *kind, name.as_str()))
    }

    pub(crate) fn count(&self) -> usize {
        self.by_id.len()
    }

    pub(crate) fn get(&self, id: &str) -> Option<&str> {
        let id = Id::new(id);
        BUILT_IN
            .by_id
            .get(&id)
            .or_else(|| self.by_id.get(&id))
            .map(|(_, name)| name.as_str())
    }

    /// Whether this is the id of a known object of that kind.
    pub(crate) fn has_id(&self, id: &Id, wanted: Named) -> bool {
        [&*BUILT_IN, self].iter().any(|names| {
            names
                .by_id
                .get(id)
                .is_some_and(|(kind, _)| kind.may_be(wanted))
        })
    }

    /// The ids of that kind which have this name, in any letter case.
    pub(super) fn ids_of(&self, name: &str, wanted: Named) -> BTreeSet<&Id> {
        let name = fold(name.trim());
        let named = [&*BUILT_IN, self]
            .into_iter()
            .filter_map(|names| names.by_name.get(&*name))
            .flatten();
        named
            .filter(|(_, kind)| kind.may_be(wanted))
            .map(|(id, _)| id)
            .collect()
    }

    /// The name of that kind which `text` is probably a misspelling of.
    pub(super) fn closest(&self, text: &str, wanted: Named) -> Option<String> {
        let entries = BUILT_IN.by_name.iter().chain(&self.by_name);
        let suitable = entries.filter(|(_, ids)| ids.iter().any(|(_, kind)| kind.may_be(wanted)));
        let folded = closest(text, suitable.map(|(name, _)| name))?;
        let shown = self
            .ids_of(folded, wanted)
            .into_iter()
            .filter_map(|id| self.get(id.as_str()));
        let mut spellings = shown.chain(builtin::app_short_names().map(|(_, name)| name as &str));
        Some(
            spellings
                .find(|name| fold(name) == **folded)
                .unwrap_or(folded)
                .to_owned(),
        )
    }

    /// The name if we know it, else the id, quoted for a message.
    pub(crate) fn quote(&self, id: &str) -> String {
        quote(self.get(id).unwrap_or(id))
    }

    /// For a sentence. A name that stands beside its id is given once.
    pub(crate) fn list<'a>(
        &self,
        ids: impl IntoIterator<Item = &'a Id>,
        conjunction: &str,
    ) -> String {
        abridged(
            BTreeSet::from_iter(ids.into_iter().map(|id| self.quote(id.as_str()))),
            conjunction,
        )
    }

    /// A control in the words of the portal, to follow "requires".
    pub(crate) fn control(&self, control: &Control) -> String {
        let words = match control {
            Control::Mfa => "MFA",
            Control::CompliantDevice => "a compliant device",
            Control::DomainJoinedDevice => "a hybrid joined device",
            Control::ApprovedApplication => "an approved client app",
            Control::CompliantApplication => "an app protection policy",
            Control::PasswordChange => "a password change",
            Control::RiskRemediation => "risk remediation",
            Control::VerifiedId => "a verified ID",
            Control::Reauthenticate => "a recent sign-in",
            Control::SecureSignInSession => "token protection",
            Control::Lost => "controls that the export lost",
            Control::Strength(id) => {
                return format!("the authentication strength {}", self.quote(id.as_str()));
            }
            Control::TermsOfUse(id) => return self.named_if_known("the terms of use", id),
            Control::Custom(id) => return self.named_if_known("the custom control", id),
            Control::Unknown(name) => return quote(name),
        };
        words.to_owned()
    }

    /// A bare GUID tells an admin little, so only its start is shown.
    fn named_if_known(&self, noun: &str, id: &Id) -> String {
        match self.get(id.as_str()) {
            None if is_guid(id.as_str()) => format!("{noun} ({}…)", &id.as_str()[..8]),
            name => format!("{noun} {}", quote(name.unwrap_or(id.as_str()))),
        }
    }
}
