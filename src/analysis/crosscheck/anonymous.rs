//! Replaces a tenant's ids, names and addresses, so that a difference can be shared and still shows.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use serde_json::{Value, json};

use super::Difference;
use crate::api::{self, RequestError};
use crate::filter::{Attribute, Dialect, Expr, Literal, Operand, Property, Rule};
use crate::model::*;
use crate::text::fold;

/// A range that is set aside for benchmarks, so it is nobody's.
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 0);
/// Letters without case, so that any number of them stay apart.
const FIRST_SPARE_LETTER: u32 = 0x4e00;

#[derive(Default)]
struct Anonymiser {
    ids: HashMap<Id, Id>,
    letters: HashMap<char, char>,
    addresses: BTreeMap<IpAddr, IpAddr>,
    /// It knows only the names that every tenant has.
    public: Names,
}

/// The attributes whose values a tenant chooses itself.
fn is_private(attribute: Attribute) -> bool {
    matches!(
        attribute,
        Attribute::DisplayName
            | Attribute::EnrollmentProfileName
            | Attribute::PhysicalIds
            | Attribute::Extension(_)
    )
}

impl Anonymiser {
    fn id(&mut self, id: &Id) -> Id {
        if self.public.get(id.as_str()).is_some() || id.matches(builtin::MFA_TRUSTED_IPS) {
            return id.clone();
        }
        let number = self.ids.len() + 1;
        self.ids
            .entry(id.clone())
            .or_insert_with(|| Id::new(&format!("aaaaaaaa-0000-4000-8000-{number:012}")))
            .clone()
    }

    fn text_id(&mut self, text: &str) -> String {
        self.id(&Id::new(text)).to_string()
    }

    fn ids(&mut self, ids: &mut Ids) {
        *ids = ids.iter().map(|id| self.id(id)).collect();
    }

    /// Letter by letter, so that "starts with" and "contains" hold as before.
    fn text(&mut self, text: &str) -> String {
        let mut letter = |letter: char| {
            let number = self.letters.len() as u32;
            let spare = ('a'..='z')
                .chain('0'..='9')
                .nth(number as usize)
                .or(char::from_u32(FIRST_SPARE_LETTER + number));
            *self
                .letters
                .entry(letter)
                .or_insert(spare.unwrap_or_default())
        };
        fold(text).chars().map(&mut letter).collect()
    }

    fn value(&mut self, attribute: Attribute, text: &str) -> String {
        match attribute {
            Attribute::DeviceId => self.text_id(text),
            _ if is_private(attribute) => self.text(text),
            _ => text.to_owned(),
        }
    }

    fn rule(&mut self, expr: &mut Expr) {
        for comparison in expr.comparisons_mut() {
            let Property::Device(attribute) = comparison.property else {
                continue;
            };
            let literals = match &mut comparison.operand {
                Operand::Text(literal) => std::slice::from_mut(literal),
                Operand::List(literals) => literals,
                Operand::Null | Operand::Boolean(_) => continue,
            };
            for literal in literals {
                *literal = Literal::new(&self.value(attribute, &literal.written));
            }
        }
    }

    /// No question gives attributes, so one rule on them is as good as another.
    fn selection(&mut self, selection: &mut Selection) {
        self.ids(&mut selection.ids);
        selection.filter = selection.filter.take().and_then(|_| {
            Rule::parse(
                "CustomSecurityAttribute.Set_Name -eq \"value\"",
                Dialect::SecurityAttributes,
            )
            .ok()
        });
    }

    /// Only whether it applies is compared, so its controls go too.
    fn policy(&mut self, policy: &Policy, number: usize) -> Policy {
        let mut conditions = policy.conditions.clone();
        for &mode in Mode::ALL {
            let Subjects {
                anyone: _,
                users,
                groups,
                roles,
                guests,
                agent_users,
                service_principals,
                agents,
            } = conditions.subjects.side_mut(mode);
            let apps = &mut conditions.targets.side_mut(mode).apps;
            for selection in [users, agent_users, service_principals, agents, apps] {
                self.selection(selection);
            }
            let tenants = guests
                .iter_mut()
                .filter_map(|guests| guests.tenants.as_mut());
            let locations = conditions
                .locations
                .iter_mut()
                .map(|sides| &mut sides.side_mut(mode).ids);
            for ids in [groups, roles].into_iter().chain(tenants).chain(locations) {
                self.ids(ids);
            }
        }
        if let Some(filter) = &mut conditions.device_filter {
            self.rule(&mut filter.rule.expr);
            filter.rule = Rule::of(filter.rule.expr.clone());
        }
        Policy {
            id: self.text_id(&policy.id),
            name: format!("Policy {number}"),
            state: policy.state,
            conditions,
            narrowest: None,
            grant: Grant {
                block: true,
                ..Grant::default()
            },
            session: SessionControls::default(),
            doubts: Vec::new(),
            plan: None,
        }
    }

    fn request(&mut self, request: &mut Value) {
        let mut change = |pointer: &str, change: &mut dyn FnMut(&str) -> String| {
            let values = match request.pointer_mut(pointer) {
                Some(Value::Array(items)) => &mut items[..],
                other => other.map(std::slice::from_mut).unwrap_or_default(),
            };
            for value in values.iter_mut() {
                *value = value
                    .as_str()
                    .map_or_else(|| value.clone(), |text| change(text).into());
            }
        };
        for pointer in [
            "/user/id",
            "/user/groups",
            "/user/roles",
            "/user/homeTenantId",
            "/workload/id",
            "/app/id",
        ] {
            change(pointer, &mut |id| self.text_id(id));
        }
        for attribute in Attribute::all() {
            change(
                &format!("/{}", attribute.request_path().replace('.', "/")),
                &mut |text| self.value(attribute, text),
            );
        }
        change("/signIn/ip", &mut |text| {
            let next =
                Ipv4Addr::from(u32::from(FIRST_ADDRESS) + 1 + self.addresses.len() as u32).into();
            text.parse()
                .map_or(next, |address| {
                    *self.addresses.entry(address).or_insert(next)
                })
                .to_string()
        });
    }

    /// It keeps just the addresses that the requests have.
    fn location(&mut self, location: &NamedLocation, number: usize) -> NamedLocation {
        let mut area = location.area.clone();
        if let Area::Ranges(ranges) = &mut area {
            let inside = self
                .addresses
                .iter()
                .filter(|(real, _)| ranges.iter().any(|range| range.contains(*real)));
            *ranges = inside
                .map(|(_, shown)| *shown)
                .chain([FIRST_ADDRESS.into()])
                .map(IpNet::from)
                .collect();
        }
        NamedLocation {
            id: self.id(&location.id),
            name: format!("Location {number}"),
            trusted: location.trusted,
            area,
        }
    }
}

/// Countries, models, and the apps and roles that every tenant has, stay as they are.
pub(crate) fn anonymise(
    tenant: &Tenant,
    differences: &[Difference],
) -> Result<(Tenant, Vec<Difference>), RequestError> {
    let mut anonymiser = Anonymiser::default();
    let policies: Vec<Policy> = (1..)
        .zip(&tenant.policies)
        .map(|(number, policy)| anonymiser.policy(policy, number))
        .collect();
    let mut anonymised = Vec::new();
    for difference in differences {
        let (mut request, policy_id) = (
            json!(difference.request),
            anonymiser.text_id(&difference.policy_id),
        );
        anonymiser.request(&mut request);
        anonymised.push(Difference {
            policy: policies
                .iter()
                .filter(|policy| policy.id == policy_id)
                .map(|policy| policy.name.clone())
                .collect(),
            policy_id,
            our_reasons: String::new(),
            request: api::from_value(request)?,
            ..difference.clone()
        });
    }
    let locations = (1..)
        .zip(tenant.locations.values())
        .map(|(number, location)| anonymiser.location(location, number));
    let locations = locations
        .map(|location| (location.id.clone(), location))
        .collect();
    let app_groups = tenant
        .app_groups
        .iter()
        .map(|(group, apps)| {
            (
                anonymiser.id(group),
                apps.iter().map(|app| anonymiser.id(app)).collect(),
            )
        })
        .collect();
    let may_lack_trusted_locations = tenant.may_lack_trusted_locations;
    Ok((
        Tenant {
            policies,
            locations,
            app_groups,
            may_lack_trusted_locations,
            ..Tenant::default()
        },
        anonymised,
    ))
}
