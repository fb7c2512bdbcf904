//! Lets people write names in a request. The server takes none, since whoever can name a group could
//! then join it.

use std::collections::HashMap;

use crate::api::{EvaluateRequest, RequestError};
use crate::directory::{Directory, Records};
use crate::model::{Id, Named, Tenant, builtin};
use crate::text::{fold, is_guid, quote};

#[derive(Clone)]
enum Meaning {
    Itself,
    Id(String),
    /// It is taken as an id, with a caution.
    Suspect(String),
    Ambiguous,
}

pub(crate) struct NameReader<'a> {
    tenant: &'a Tenant,
    directory: &'a Directory,
    meanings: HashMap<(Named, String), Meaning>,
}

impl<'a> NameReader<'a> {
    pub(crate) fn new(tenant: &'a Tenant, directory: &'a Directory) -> Self {
        Self {
            tenant,
            directory,
            meanings: HashMap::new(),
        }
    }

    /// Puts ids in place of names, and gives a caution for each word that is probably a mistake.
    pub(crate) fn read(
        &mut self,
        request: &mut EvaluateRequest,
    ) -> Result<Vec<String>, RequestError> {
        let mut words: Vec<(&str, Named, &mut String)> = Vec::new();
        if let Some(user) = &mut request.user {
            words.push(("user.id", Named::User, &mut user.id));
            words.extend(
                user.groups
                    .iter_mut()
                    .map(|word| ("user.groups", Named::Group, word)),
            );
            words.extend(
                user.roles
                    .iter_mut()
                    .map(|word| ("user.roles", Named::Role, word)),
            );
        }
        words.extend(
            request
                .workload
                .iter_mut()
                .map(|workload| ("workload.id", Named::Workload, &mut workload.id)),
        );
        if let Some(app) = &mut request.app {
            words.push(("app.id", Named::App, &mut app.id));
            words.extend(
                app.additional_ids
                    .iter_mut()
                    .map(|word| ("app.additionalIds", Named::App, word)),
            );
        }
        let locations = request
            .sign_in
            .iter_mut()
            .flat_map(|given| &mut given.named_locations);
        words.extend(locations.map(|word| ("signIn.namedLocations", Named::Location, word)));

        let (mut cautions, mut literal_groups) = (Vec::new(), Vec::new());
        for (field, kind, word) in words
            .into_iter()
            .filter(|(_, _, word)| !word.is_empty() && !is_guid(word))
        {
            match self.meaning(kind, word) {
                Meaning::Itself => {}
                Meaning::Id(id) => literal_groups
                    .extend(Some(std::mem::replace(word, id)).filter(|_| kind == Named::Group)),
                Meaning::Suspect(caution) => cautions.push(caution),
                Meaning::Ambiguous => {
                    return Err(RequestError::new(
                        field,
                        format!("several objects have the name {}; give the id", quote(word)),
                    ));
                }
            }
        }
        // A policy may list a name that only the directory can place.
        request
            .user
            .iter_mut()
            .for_each(|user| user.groups.append(&mut literal_groups));
        Ok(cautions)
    }

    fn meaning(&mut self, kind: Named, word: &str) -> Meaning {
        let key = (kind, word.to_owned());
        self.meanings.get(&key).cloned().unwrap_or_else(|| {
            let meaning = self.look_up(kind, word);
            self.meanings.insert(key, meaning.clone());
            meaning
        })
    }

    fn look_up(&self, kind: Named, word: &str) -> Meaning {
        let (id, sources) = (Id::new(word), [&self.tenant.names, &self.directory.names]);
        let mut ids: Vec<String> = sources
            .iter()
            .flat_map(|names| names.ids_of(word, kind))
            .map(Id::to_string)
            .collect();
        let is_group = |id: &str| kind == Named::App && builtin::APP_GROUP_KEYWORDS.contains(&id);
        if is_group(word) || ids.iter().any(|id| is_group(id)) {
            return Meaning::Suspect(format!(
                "{} is an app group, but a request names one app.",
                quote(word)
            ));
        }
        if sources.iter().any(|names| names.has_id(&id, kind))
            || (kind == Named::User && Records::find_user(&[self.directory], word).is_some())
        {
            return Meaning::Itself;
        }
        if kind == Named::User && !word.contains('@') {
            let is_called_so = |name: &Option<String>| {
                name.as_deref().is_some_and(|name| fold(name) == fold(word))
            };
            ids.extend(
                self.directory
                    .users()
                    .filter(|user| is_called_so(&user.display_name))
                    .map(|user| user.id.clone()),
            );
        }
        ids.sort();
        ids.dedup();
        match ids.pop() {
            Some(_) if !ids.is_empty() => Meaning::Ambiguous,
            Some(only) => Meaning::Id(only),
            None => match self.near_miss(kind, word).filter(|_| !self.is_listed(&id)) {
                Some(name) => Meaning::Suspect(format!(
                    "{} is no known name, so it is taken as an id. Did you mean {}?",
                    quote(word),
                    quote(&name)
                )),
                None => Meaning::Itself,
            },
        }
    }

    fn near_miss(&self, kind: Named, word: &str) -> Option<String> {
        let principal_names = self
            .directory
            .users()
            .filter_map(|user| user.principal_name.clone());
        let is_near = |name: &String| {
            name.len().abs_diff(word.len()) <= 2
                && strsim::osa_distance(&fold(name), &fold(word)) <= 2
        };
        let of_user = || principal_names.filter(is_near).min();
        let named = [&self.tenant.names, &self.directory.names]
            .iter()
            .find_map(|names| names.closest(word, kind));
        named.or_else(|| (kind == Named::User && word.contains('@')).then(of_user)?)
    }

    fn is_listed(&self, id: &Id) -> bool {
        self.tenant
            .policies
            .iter()
            .map(|policy| &policy.conditions)
            .any(|conditions| {
                conditions.subjects.both().iter().any(|(_, side)| {
                    [&side.users.ids, &side.groups, &side.roles]
                        .iter()
                        .any(|ids| ids.contains(id))
                }) || conditions
                    .targets
                    .both()
                    .iter()
                    .any(|(_, side)| side.apps.ids.contains(id))
            })
    }
}
