//! The index of the location condition.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::lookup::Lookup;
use super::policy_bits::PolicyBits;
use crate::model::{
    Area, Country, Fact, Flags, Id, IdMap, Locations, Mode, Sides, SignIn, Tenant, Vocabulary,
    builtin,
};

#[derive(Debug, Default)]
pub(super) struct LocationIndex {
    anywhere: PolicyBits,
    any_trusted: PolicyBits,
    /// The named locations that are loaded or that a policy names. The maps below point into it.
    places: Vec<IndexedLocation>,
    by_id: IdMap<usize>,
    by_range: JointPrefixMap<IpNet, Vec<usize>>,
    /// The key says whether the country comes from GPS.
    by_country: HashMap<(bool, Country), Vec<usize>>,
    may_lack_trusted: bool,
    /// The facts that some trusted location needs.
    trusted_needs: Flags<Fact>,
    /// For each fact, the policies with an entry that needs it.
    readers: [PolicyBits; Fact::WITHOUT_DEFAULT.len()],
}

#[derive(Debug)]
struct IndexedLocation {
    id: Id,
    trusted: bool,
    needs: Option<Fact>,
    policies: PolicyBits,
}

impl LocationIndex {
    pub(super) fn new(tenant: &Tenant) -> Self {
        let mut index = Self {
            may_lack_trusted: tenant.may_lack_trusted_locations,
            ..Self::default()
        };
        for location in tenant.locations.values() {
            let number =
                index.add_place(&location.id, location.is_trusted(), location.area.needs());
            match &location.area {
                Area::Ranges(ranges) => {
                    for range in ranges.iter() {
                        index.by_range.entry(*range).or_default().push(number);
                    }
                }
                Area::Countries { countries, by_gps } => {
                    for country in countries {
                        index
                            .by_country
                            .entry((*by_gps, *country))
                            .or_default()
                            .push(number);
                    }
                }
                Area::CompliantNetwork | Area::Asserted | Area::Lost => {}
            }
        }
        if index.by_id.get(builtin::MFA_TRUSTED_IPS).is_none() {
            index.add_place(&Id::new(builtin::MFA_TRUSTED_IPS), true, None);
        }
        index
    }

    fn add_place(&mut self, id: &Id, trusted: bool, needs: Option<Fact>) -> usize {
        if let (true, Some(fact)) = (trusted, needs) {
            self.trusted_needs.insert(fact);
        }
        *self.by_id.entry(id) = self.places.len();
        self.places.push(IndexedLocation {
            id: id.clone(),
            trusted,
            needs,
            policies: PolicyBits::default(),
        });
        self.places.len() - 1
    }

    pub(super) fn add(&mut self, slot: usize, condition: Option<&Sides<Locations>>) {
        let Some(sides) = condition else {
            return self.anywhere.add(slot, Mode::Include);
        };
        for (mode, Locations { all, trusted, ids }) in sides.both() {
            // If the export may lack some trusted locations, any address may be in one. That can include a sign-in, but never exclude it.
            let may_be_anywhere = *trusted && self.may_lack_trusted && mode == Mode::Include;
            self.anywhere.add_if(*all || may_be_anywhere, slot, mode);
            self.any_trusted.add_if(*trusted, slot, mode);
            for fact in self.trusted_needs.iter() {
                self.readers[fact.index()].add_if(*trusted, slot, mode);
            }
            for id in ids {
                let known = self.by_id.get(id.as_str()).copied();
                let number =
                    known.unwrap_or_else(|| self.add_place(id, false, Some(Fact::NamedLocations)));
                self.places[number].policies.add(slot, mode);
                if let Some(fact) = self.places[number].needs {
                    self.readers[fact.index()].add(slot, mode);
                }
            }
        }
    }

    fn visit_containing<'s>(
        &'s self,
        sign_in: &SignIn<'_>,
        mut visit: impl FnMut(&'s IndexedLocation),
    ) {
        let mut visit_all = |numbers: &[usize]| {
            for number in numbers.iter() {
                visit(&self.places[*number]);
            }
        };
        if let Some(ip) = sign_in.ip {
            for numbers in self.by_range.cover_values(&IpNet::from(ip)) {
                visit_all(numbers);
            }
        }
        for (by_gps, country) in [(false, sign_in.country), (true, sign_in.gps_country)] {
            if let Some(numbers) =
                country.and_then(|country| self.by_country.get(&(by_gps, country)))
            {
                visit_all(numbers);
            }
        }
        // What a caller asserts never overrules an address or a country that it gives too.
        for id in sign_in.named_locations {
            let Some(&number) = self.by_id.get(id) else {
                continue;
            };
            let can_be_computed = self.places[number]
                .needs
                .is_some_and(|fact| !lacks(sign_in, fact));
            if !can_be_computed {
                visit_all(&[number]);
            }
        }
    }

    /// The locations that the sign-in is known to be in, and whether each is trusted.
    pub(super) fn containing(&self, sign_in: &SignIn<'_>) -> BTreeMap<&Id, bool> {
        let mut found = BTreeMap::new();
        self.visit_containing(sign_in, |place| found.extend([(&place.id, place.trusted)]));
        found
    }

    pub(super) fn look_up<'s>(&'s self, sign_in: &SignIn<'_>, lookup: &mut Lookup<'s>) {
        lookup.add(&self.anywhere);
        let mut is_trusted = false;
        self.visit_containing(sign_in, |place| {
            lookup.add(&place.policies);
            is_trusted |= place.trusted;
        });
        lookup.add(is_trusted.then_some(&self.any_trusted));
        for fact in [
            Fact::Ip,
            Fact::Country,
            Fact::GpsCountry,
            Fact::NamedLocations,
        ] {
            if lacks(sign_in, fact) {
                lookup.lacks(fact, &self.readers[fact.index()]);
            }
        }
    }
}

#[inline]
fn lacks(sign_in: &SignIn<'_>, fact: Fact) -> bool {
    match fact {
        Fact::Ip => sign_in.ip.is_none(),
        Fact::Country => sign_in.country.is_none(),
        Fact::GpsCountry => sign_in.gps_country.is_none(),
        // A caller can assert being inside such a location, but never outside it.
        _ => true,
    }
}
