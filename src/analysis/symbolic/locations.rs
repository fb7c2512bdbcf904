//! Named locations as formulas.

use super::conditions::Match;
use super::{Encoder, Field, Lit, Space, constant};
use crate::model::{Area, Fact, Id, Locations};
use crate::text::quote;

impl Space {
    /// The locations that the export lacks are taken as they really are. The engine has a sign-in
    /// inside them where they are included, and outside where they are excluded.
    fn locations_are_resolved(&mut self) -> Lit {
        self.doubt(Some("locations".to_owned()), || {
            "a location that is in no file".to_owned()
        })
    }

    fn is_in_missing(&mut self, key: &str, words: impl FnOnce() -> String) -> Lit {
        let ways = [
            self.doubt(Some(format!("in {key}")), words),
            self.locations_are_resolved(),
        ];
        self.all(ways)
    }
}

impl Encoder<'_> {
    /// The sign-in is known to be in this location; and the fact whose absence leaves that open.
    pub(crate) fn place(&mut self, id: &Id) -> (Lit, Option<Fact>) {
        if let Some(known) = self.places.get(id) {
            return *known;
        }
        let (space, location) = (&mut *self.space, self.tenant.locations.get(id));
        let computed = match location.map(|location| (&location.area, &location.name)) {
            _ if self.tenant.lacks_location(id) => space.is_in_missing(id.as_str(), || {
                format!(
                    "the missing named location {}",
                    self.tenant.names.quote(id.as_str())
                )
            }),
            Some((Area::Ranges(ranges), name)) if !ranges.is_empty() => {
                space.in_ranges(ranges, &quote(name))
            }
            Some((Area::Countries { countries, by_gps }, _)) => space.any_of(
                if *by_gps {
                    Field::GpsCountry
                } else {
                    Field::Country
                },
                countries,
            ),
            _ => constant(false),
        };
        let needs = match location {
            Some(location) if !self.tenant.lacks_location(id) => location.area.needs(),
            _ => None,
        };
        let asserted = if space.assertable.contains(id) {
            space.is(Field::AssertedLocation, id.as_str())
        } else {
            constant(false)
        };
        let asserted = space.all([
            asserted,
            needs.map_or(constant(true), |fact| space.lacks(fact)),
        ]);
        let place = (space.any([asserted, computed]), needs);
        self.places.insert(id.clone(), place);
        place
    }

    /// The sign-in is in a trusted location that the export lacks.
    pub(crate) fn in_missing_trusted(&mut self) -> Lit {
        let words = || {
            "the trusted locations, which are not all in these files (if there are none, set `noTrustedLocations`)"
                .to_owned()
        };
        if self.may_lack_trusted {
            self.space.is_in_missing("AllTrusted", words)
        } else {
            constant(false)
        }
    }

    pub(super) fn locations(&mut self, Locations { all, trusted, ids }: &Locations) -> Match {
        let tenant = self.tenant;
        let mut found = Match::from(constant(*all));
        let mut has_missing = *trusted && tenant.may_lack_trusted_locations;
        if *trusted {
            found.known.push(self.in_missing_trusted());
        }
        for id in tenant
            .locations
            .values()
            .filter(|location| *trusted && location.is_trusted())
            .map(|location| &location.id)
            .chain(ids)
        {
            let (known, needs) = self.place(id);
            found.known.push(known);
            found.open.extend(needs.map(|fact| self.space.lacks(fact)));
            has_missing |= tenant.lacks_location(id);
        }
        if has_missing {
            found.open.push(!self.space.locations_are_resolved());
        }
        found
    }
}
