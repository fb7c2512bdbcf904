//! A sign-in that a person asks about: with `eval`, in a test file or on the What If page.
//!
//! A question is a request that may hold names. It gets the server's answer, or a caution that says
//! what was assumed instead.

use std::collections::HashMap;
use std::time::SystemTime;

use crate::api::{self, EvaluateRequest, RequestError};
use crate::directory::{self, Directory, Records};
use crate::engine::{Decision, PolicySet};
use crate::model::{Fact, Id, Meaning, Named, Resolver, SignIn, Subject, builtin};
use crate::text::{is_guid, join, quote};

/// Stands for a member whom no policy names. Any id that starts with `any-` is taken so.
pub(crate) const PLAIN_USER: &str = "any-user";
pub(crate) const PLAIN_APP: &str = "any-app";

pub(crate) struct Questions<'a> {
    set: &'a PolicySet,
    directory: &'a Directory,
    resolver: Resolver<'a>,
    /// A word or a user that nothing has is taken as the server takes it.
    allows_unknown_names: bool,
    has_users: bool,
    meanings: HashMap<(Named, String), Meaning>,
    cautions: Vec<String>,
}

pub(crate) struct Answered<'a> {
    pub decision: Decision<'a>,
    pub sign_in: &'a SignIn<'a>,
    pub records: &'a Records,
    /// What was assumed of the question, in whole sentences.
    pub cautions: Vec<String>,
}

/// Words of a question that may be the name of any group or role.
#[derive(Default)]
struct UnplacedNames {
    has_group: bool,
    has_role: bool,
}

impl<'a> Questions<'a> {
    pub(crate) fn new(
        set: &'a PolicySet,
        directory: &'a Directory,
        allows_unknown_names: bool,
    ) -> Self {
        Self {
            set,
            directory,
            resolver: Resolver::new(&set.tenant, Some(directory)),
            allows_unknown_names,
            has_users: directory.size().1 > 0,
            meanings: HashMap::new(),
            cautions: Vec::new(),
        }
    }

    /// Puts ids in place of the request's names, decides it, and gives the answer to `show`.
    pub(crate) fn ask<T>(
        &mut self,
        request: &mut EvaluateRequest,
        now: SystemTime,
        show: impl FnOnce(Answered<'_>) -> T,
    ) -> Result<T, RequestError> {
        self.cautions.clear();
        let unplaced = self.read_names(request)?;
        let mut cautions = std::mem::take(&mut self.cautions);
        let subject = request.subject_id();
        let is_real_user = self.has_users && !self.allows_unknown_names && !is_stand_in(subject);
        request.resolved(&[self.directory], now, |sign_in, records| {
            let was_closed = is_real_user && directory::close(sign_in, records);
            // A complete record settles `groupsUnknown`, but not a name that the question adds to it.
if let Subject::User(user) = &mut sign_in.subject { user.groups.is_partial |= unplaced.has_group; user.roles.is_partial |= unplaced.has_role; }
let decision = self.set.evaluate(sign_in); let facts_of_user = [Fact::Groups, Fact::Roles, Fact::GuestKind, Fact::HomeTenant];
            if was_closed && facts_of_user.iter().any(|fact| decision.assumed.contains(*fact)) {
                cautions.push(unlisted_user_caution(subject, records));
            }
            if records.device.is_none() && turns_on_omitted_attributes(&decision, sign_in) {
                cautions.push("The device's other attributes are taken as empty, as the server takes them, and the answer turns on that. If they are not known, set `device.attributesUnknown`.".to_owned());
            }
            show(Answered { decision, sign_in, records, cautions })
        })
    }

    fn read_names(&mut self, request: &mut EvaluateRequest) -> Result<UnplacedNames, RequestError> {
        let mut unplaced = UnplacedNames::default();
        if let Some(user) = &mut request.user {
            self.read_id("user.id", Named::User, &mut user.id)?;
            unplaced.has_group =
                self.read_memberships("user.groups", Named::Group, &mut user.groups)?;
            unplaced.has_role =
                self.read_memberships("user.roles", Named::Role, &mut user.roles)?;
            user.groups_unknown |= unplaced.has_group;
            user.roles_unknown |= unplaced.has_role;
        }
        if let Some(workload) = &mut request.workload {
            self.read_id("workload.id", Named::Workload, &mut workload.id)?;
        }
        if let Some(app) = &mut request.app {
            self.read_apps(app)?;
        }
        if let Some(device) = &mut request.device {
            self.read_device(device)?;
        }
        if let Some(circumstances) = &mut request.sign_in {
            for location in &mut circumstances.named_locations {
                self.read_id("signIn.namedLocations", Named::Location, location)?;
            }
        }
        Ok(unplaced)
    }

    fn meaning(&mut self, kind: Named, word: &str) -> Meaning {
        if is_guid(word) || word.is_empty() || is_stand_in(word) {
            return Meaning::Id(Id::new(word));
        }
        let known = self.meanings.entry((kind, word.to_owned()));
        known
            .or_insert_with(|| self.resolver.meaning(kind, word))
            .clone()
    }

    /// Says whether the word may be the name of something that a policy lists, though nothing has it.
    fn read_id(
        &mut self,
        field: &str,
        kind: Named,
        word: &mut String,
    ) -> Result<bool, RequestError> {
        match self.meaning(kind, word) {
            // The directory finds a user by principal name itself, and a policy may list that name.
            Meaning::Name(_)
                if kind == Named::User && Records::find_user(&[self.directory], word).is_some() => {
            }
            Meaning::Name(id) => *word = id.to_string(),
            Meaning::Ambiguous(_) => {
                return Err(RequestError::new(
                    field,
                    format!("several objects have the name {}; give the id", quote(word)),
                ));
            }
            Meaning::Unknown => {
                self.refuse_other_kind(field, kind, word)?;
                return Ok(self.caution_about(kind, word));
            }
            Meaning::Id(_) | Meaning::AppGroup(_) | Meaning::Client { .. } => {}
        }
        Ok(false)
    }

    /// Says whether the list is now partial.
    fn read_memberships(
        &mut self,
        field: &str,
        kind: Named,
        words: &mut Vec<String>,
    ) -> Result<bool, RequestError> {
        let mut is_partial = false;
        let mut listed_names = Vec::new();
        for word in words.iter_mut() {
            let written = word.clone();
            is_partial |= self.read_id(field, kind, word)?;
            // A policy may list a name that only the directory can place.
            if *word != written && self.resolver.lists(kind, &Id::new(&written)) {
                listed_names.push(written);
            }
        }
        words.append(&mut listed_names);
        Ok(is_partial && !self.allows_unknown_names)
    }

    /// A role that is given as a group, or the reverse, would escape the policies for it.
    fn refuse_other_kind(
        &mut self,
        field: &str,
        kind: Named,
        word: &str,
    ) -> Result<(), RequestError> {
        let (other, advice) = match kind {
            Named::Group => (
                Named::Role,
                "is a role, and no group; give it among the roles",
            ),
            Named::Role => (
                Named::Group,
                "is a group, and no role; give it among the groups",
            ),
            _ => return Ok(()),
        };
        if self.allows_unknown_names || self.meaning(other, word) == Meaning::Unknown {
            return Ok(());
        }
        Err(RequestError::new(
            field,
            format!("{} {advice}, or pass --allow unknown-names", quote(word)),
        ))
    }

    fn caution_about(&mut self, kind: Named, word: &str) -> bool {
        let may_be_name = self.resolver.may_be_name(kind, word);
        let suggestion = self.resolver.suggestion(kind, word);
        let is_membership = matches!(kind, Named::Group | Named::Role);
        let effect = if is_membership && may_be_name && !self.allows_unknown_names {
            "so it may be any that a policy lists"
        } else {
            "so it is taken as an id"
        };
        let advice = match suggestion {
            Some(meant) => format!("Did you mean {}?", quote(&meant)),
            None if may_be_name && is_membership && !self.allows_unknown_names => {
                "If it is an id, pass --allow unknown-names.".to_owned()
            }
            None if may_be_name => "No policy lists that id.".to_owned(),
            None => return false,
        };
        self.cautions.push(format!(
            "{} is no known name, {effect}. {advice}",
            quote(word)
        ));
        may_be_name
    }

    fn read_apps(&mut self, app: &mut api::App) -> Result<(), RequestError> {
        let mut ids = self.audiences("app.id", &app.id)?;
        for word in &app.additional_ids {
            ids.extend(self.audiences("app.additionalIds", word)?);
        }
        app.id = ids.remove(0);
        app.additional_ids = ids;
        Ok(())
    }

    /// The ids that a word for an app stands for. There is at least one.
    fn audiences(&mut self, field: &str, word: &str) -> Result<Vec<String>, RequestError> {
        let names = &self.set.tenant.names;
        match self.meaning(Named::App, word) {
            Meaning::AppGroup(group) if !self.allows_unknown_names => {
                let example = if group.as_str() == "Office365" {
                    "Exchange"
                } else {
                    "Azure Portal"
                };
                let message = format!(
                    "{} is an app group, but a sign-in is to one app; ask about one in it, such as `{example}`, or pass --allow unknown-names",
                    quote(word)
                );
                return Err(RequestError::new(field, message));
            }
            Meaning::Client { id, resources } => {
                let apps = self
                    .resolver
                    .apps_of_client(word, id, &resources)
                    .map_err(|advice| RequestError::new(field, advice))?;
                self.cautions.push(format!(
                    "{} is a client, so this asks about its resource {}.",
                    quote(word),
                    names.quote(apps[0].as_str())
                ));
                return Ok(apps.iter().map(Id::to_string).collect());
            }
            _ => {}
        }
        if let Some(resources) = builtin::resources_of_client(word)
            && is_guid(word)
            && builtin::dependencies(word).is_empty()
        {
            let such = join(
                resources
                    .iter()
                    .map(|id| format!(", such as {}", names.quote(id.as_str())))
                    .take(1),
                "",
            );
            self.cautions.push(format!(
                "{} is a client, and Entra applies policies to the resource. Ask about that{such}.",
                names.quote(word)
            ));
        }
        let mut id = word.to_owned();
        self.read_id(field, Named::App, &mut id)?;
        Ok(vec![id])
    }

    fn read_device(&mut self, device: &mut api::Device) -> Result<(), RequestError> {
        let Some(word) = &mut device.device_id else {
            return Ok(());
        };
        match &self.directory.devices_called(word)[..] {
            [only] => *word = only.device_id().to_owned(),
            [] if is_guid(word) => {}
            [] => {
                if let Some(meant) = self.directory.closest_device(word)
                    && word.len() > 3
                {
                    self.cautions.push(format!(
                        "The directory has no device {}. Did you mean {}?",
                        quote(word),
                        quote(&meant)
                    ));
                }
            }
            several => {
                let message = format!(
                    "{} devices have the name {}; give the device id",
                    several.len(),
                    quote(word)
                );
                return Err(RequestError::new("device.deviceId", message));
            }
        }
        Ok(())
    }
}

pub(crate) fn is_stand_in(word: &str) -> bool {
    word.starts_with("any-")
}

fn unlisted_user_caution(word: &str, records: &Records) -> String {
    let lack = match &records.user {
        Some(user) => format!(
            "The directory does not give the groups and roles of {}",
            quote(user.name())
        ),
        None => format!("The directory has no user {}", quote(word)),
    };
    format!(
        "{lack}, so what the question leaves out is unknown. The server assumes so only with --closed-directory; otherwise it takes that as none, as --allow unknown-names does here."
    )
}

/// Whether the outcome would be stricter if the device had attributes that the request leaves out.
fn turns_on_omitted_attributes(decision: &Decision<'_>, sign_in: &SignIn<'_>) -> bool {
    if sign_in.device.is_none() {
        return false;
    }
    let mut partial = sign_in.clone();
    if let Some(device) = &mut partial.device {
        device.leave_the_rest_unknown();
    }
    decision.set.evaluate(&partial).outcome() > decision.outcome()
}
