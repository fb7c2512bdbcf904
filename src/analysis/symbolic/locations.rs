//! Named locations as formulas.

use super::conditions::Match;
use super::{Encoder, Field, Lit, constant};
use crate::model::{Area, Fact, Id, Locations, builtin};
use crate::text::quote;

impl Encoder<'_> {
    /// The sign-in is known to be in this location; and the fact whose absence leaves that open.
    pub(crate) fn place(&mut self, id: &Id) -> (Lit, Option<Fact>) {
        if let Some(known) = self.places.get(id) {
            return *known;
        }
        let (space, location) = (&mut *self.space, self.tenant.locations.get(id));
        let computed = match location.map(|location| (&location.area, &location.name)) {
            Some((Area::Ranges(ranges), name)) if !ranges.is_empty() => space.in_ranges(ranges, &quote(name)),
            Some((Area::Countries { countries, by_gps }, _)) => {
                space.any_of(if *by_gps { Field::GpsCountry } else { Field::Country }, countries)
            }
            _ => constant(false),
        };
        let asserted = space.assertable.contains(id).then(|| space.is(Field::AssertedLocation, id.as_str()));
        let needs = match location {
            Some(location) => location.area.needs(),
            None => (!id.matches(builtin::MFA_TRUSTED_IPS)).then_some(Fact::NamedLocations),
        };
        let place = (space.any(asserted.into_iter().chain([computed])), needs);
        self.places.insert(id.clone(), place);
        place
    }

    pub(super) fn locations(&mut self, Locations { all, trusted, ids }: &Locations) -> Match {
        let trusted = self.tenant.locations.values().filter(|location| *trusted && location.is_trusted());
        let mut found = Match::from(constant(*all));
        for id in trusted.map(|location| &location.id).chain(ids) {
            let (known, needs) = self.place(id);
            found.known.push(known);
            found.open.extend(needs.map(|fact| self.space.lacks(fact)));
        }
        found
    }
}
