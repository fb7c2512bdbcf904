//! Writes the true inputs of a solution as a request.

use serde_json::{Value, json};

use super::circuit::Assignment;
use super::field::Arity;
use super::space::Atom;
use super::strings::Slot;
use super::{Field, Lit, Space, times};
use crate::filter::Attribute;
use crate::model::{
    Condition, Country, DEFAULT_PROFILE, Fact, Platform, Vocabulary, WorkloadKind, instant,
};

pub(super) struct DraftRequest {
    pub request: Value,
    /// Paths that hold a plain value, only so that the fact is not missing.
    pub fillers: Vec<&'static str>,
}

fn at<'v>(request: &'v mut Value, path: &str) -> &'v mut Value {
    path.split('.').fold(request, |inner, key| &mut inner[key])
}

fn push(list: &mut Value, item: &str) {
    match list {
        Value::Array(items) => items.push(item.into()),
        _ => *list = json!([item]),
    }
}

impl DraftRequest {
    fn fill(&mut self, path: &'static str, plain: impl Into<Value>) {
        let slot = at(&mut self.request, path);
        if slot.is_null() {
            *slot = plain.into();
            self.fillers.push(path);
        }
    }
}

impl Space {
    /// A request with exactly these facts, or a clause that rules them out since none has them.
    pub(super) fn draft(
        &self,
        facts: &[Lit],
        values: &Assignment,
    ) -> Result<DraftRequest, Vec<Lit>> {
        let mut draft = DraftRequest {
            request: json!({}),
            fillers: Vec::new(),
        };
        let has = |field, value| {
            self.fields
                .get(&field)
                .and_then(|inputs| inputs.get(value))
                .is_some_and(|input| facts.contains(input))
        };
        let is_agent = has(Field::WorkloadKind, WorkloadKind::Agent.name());
        let (is_workload, is_agent_user, has_app) = (
            has(Field::Workload, ""),
            has(Field::AgentUser, ""),
            !has(Field::NoApp, ""),
        );

        let request = &mut draft.request;
        if is_workload {
            request["workload"]["id"] = self.unmentioned(Field::WorkloadId, "any-workload");
        } else {
            request["user"]["id"] = self.unmentioned(Field::UserId, "any-user");
        }
        request["app"] = if has_app {
            json!({"id": self.unmentioned(Field::App, "any-app")})
        } else {
            json!({})
        };
        let mut atoms: Vec<&Atom> = facts
            .iter()
            .filter_map(|fact| self.atoms.get(fact))
            .collect();
        atoms.sort_by_key(|atom| {
            if let Atom::Is(field, _) = atom {
                Some(*field)
            } else {
                None
            }
        });
        for atom in atoms {
            match atom {
                Atom::Is(Field::Choice(Condition::AgentRisk), risk) if is_workload => {
                    request["workload"]["risk"] = json!(risk)
                }
                Atom::Is(field, value) => self.write(request, *field, value),
                Atom::Lacks(Fact::Groups) if !is_workload => {
                    request["user"]["groupsUnknown"] = json!(true)
                }
                Atom::Lacks(Fact::Roles) if !is_workload => {
                    request["user"]["rolesUnknown"] = json!(true)
                }
                _ => {}
            }
        }
        self.write_strings(request, values)?;
        self.write_times(&mut draft, facts);
        let request = &draft.request;

        let is_guest = request.pointer("/user/guestType").is_some();
        if request.pointer("/device/operatingSystem").is_some() {
            draft.fill("signIn.platform", Platform::Unknown.name());
        }
        if has(Field::Registered, "") {
            draft.fill("device.isCompliant", false);
        }
        for fact in Fact::WITHOUT_DEFAULT
            .iter()
            .filter(|fact| !values.holds(self.lacks(**fact)))
        {
            let plain = match fact {
                Fact::HomeTenant if is_guest => self.unmentioned(Field::HomeTenant, "any-tenant"),
                Fact::AgentContext if is_agent_user => {
                    self.unmentioned(Field::AgentContext, "any-context")
                }
                Fact::Blueprint if is_agent => self.unmentioned(Field::Blueprint, "any-blueprint"),
                Fact::AgentUserAttributes if is_agent_user => json!({}),
                Fact::WorkloadAttributes if is_workload => json!({}),
                Fact::AppAttributes if has_app => json!({}),
                Fact::AgentResource if has_app => json!(false),
                Fact::Ip => {
                    let unless_missing =
                        |clause: Vec<Lit>| [clause, vec![self.lacks(*fact)]].concat();
                    json!(
                        self.addresses
                            .realize(facts)
                            .map_err(unless_missing)?
                            .to_string()
                    )
                }
                Fact::Country => self.other_country(Field::Country, *fact, facts)?,
                Fact::GpsCountry => self.other_country(Field::GpsCountry, *fact, facts)?,
                _ => continue,
            };
            draft.fill(fact.name(), plain);
        }
        Ok(draft)
    }

    /// A flag comes before the fields that need it, so its plain value gives way to theirs.
    fn write(&self, request: &mut Value, field: Field, value: &str) {
        let (path, value) = match (field, field.form().0) {
            (Field::AgentUser, _) => ("user.agent", json!({})),
            (Field::AgentResource, _) => ("app.isAgentResource", json!(true)),
            (Field::HasSecondApp, _) => (
                "app.additionalIds",
                json!([self.unmentioned(Field::SecondApp, "another-app")]),
            ),
            (Field::SecondApp, Arity::One(path)) => (path, json!([value])),
            (Field::HasTraffic, _) => (
                "app.trafficProfile",
                self.unmentioned(Field::Traffic, "any-profile"),
            ),
            (Field::Compliant, _) => ("device.isCompliant", json!(true)),
            (Field::Managed, Arity::One(path)) => (path, json!(value == "true")),
            (_, Arity::One(path)) => (path, json!(value)),
            (_, Arity::Many(path)) => return push(at(request, path), value),
            (_, Arity::Flag) => return,
        };
        *at(request, path) = value;
    }

    fn write_strings(&self, request: &mut Value, values: &Assignment) -> Result<(), Vec<Lit>> {
        for (slot, strings) in self
            .strings
            .iter()
            .filter(|(_, strings)| values.holds(strings.present))
        {
            let found = strings.realize(|literal| values.holds(literal))?;
            let value = if strings.is_set {
                json!(found)
            } else {
                json!(found.first())
            };
            match slot {
                Slot::Device(Attribute::ProfileType)
                    if found[0].eq_ignore_ascii_case(DEFAULT_PROFILE) => {}
                Slot::Device(attribute) => *at(request, &attribute.request_path()) = value,
                Slot::Security(holder, name) => at(request, holder.name())[&**name] = value,
            }
        }
        Ok(())
    }

    fn write_times(&self, DraftRequest { request, fillers }: &mut DraftRequest, facts: &[Lit]) {
        let chosen = request["signIn"]["time"]
            .as_str()
            .and_then(|time| time.parse::<jiff::Timestamp>().ok());
        let now = chosen.map_or(times::PLAIN, |time| time.as_second());
        let limits = |of_mfa| self.ages.range((of_mfa, 0)..=(of_mfa, u32::MAX));
        let age = |of_mfa| {
            limits(of_mfa)
                .find(|(_, fresh)| facts.contains(fresh))
                .map(|((_, age), _)| i64::from(*age))
        };
        // The time of MFA defaults to that of authentication, so a stale one must be spelled out.
        let stale_mfa = age(false)
            .and(limits(true).next_back())
            .map(|((_, longest), _)| i64::from(*longest) + 1);
        if age(true).is_none() && stale_mfa.is_some() {
            fillers.push("satisfied.mfaTime");
        }
        let time = |age: i64| json!(instant(now - age).to_string());
        if !self.windows.is_empty() {
            request["signIn"]["time"] = time(0);
        }
        for (key, age) in [
            ("authTime", age(false)),
            ("mfaTime", age(true).or(stale_mfa)),
        ] {
            if let Some(age) = age {
                request["signIn"]["time"] = time(0);
                request["satisfied"][key] = time(age);
            }
        }
    }

    fn unmentioned(&self, field: Field, plain: &str) -> Value {
        let candidates = std::iter::once(plain.to_owned())
            .chain((2..).map(|number| format!("{plain}-{number}")));
        json!(
            candidates
                .into_iter()
                .find(|value| !self.mentions(field, value))
        )
    }

    /// A country that nothing mentions. If there is none, one of those mentioned must be the case.
    fn other_country(&self, field: Field, fact: Fact, facts: &[Lit]) -> Result<Value, Vec<Lit>> {
        let mentioned = || {
            self.fields
                .get(&field)
                .into_iter()
                .flatten()
                .map(|(_, input)| *input)
        };
        let codes =
            ('A'..='Z').flat_map(|first| ('A'..='Z').map(move |second| format!("{first}{second}")));
        let familiar = ["US", "DE", "JP", "BR", "IN", "AQ", "unknown"].map(str::to_owned);
        match familiar
            .into_iter()
            .chain(codes.filter(|code| {
                Country::parse(code).is_some_and(|country| country.to_string() == *code)
            }))
            .find(|code| !self.mentions(field, code))
        {
            None if !mentioned().any(|input| facts.contains(&input)) => {
                Err(mentioned().chain([self.lacks(fact)]).collect())
            }
            found => Ok(json!(found)),
        }
    }
}
