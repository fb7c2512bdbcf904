//! Filter rules as formulas.

use super::space::Atom;
use super::strings::{Pattern, Slot, Strings};
use super::{Field, Lit, Space, constant};
use crate::filter::{
    Attribute, AttributeKind, Comparison, Expr, Literal, Observed, Operand, Property, Test,
};
use crate::model::{
    DEFAULT_PROFILE, DeviceState, Fact, INTUNE_APP_IDS, Ownership, TrustType, Vocabulary,
};
use crate::text::{fold, quote};

impl Space {
    pub(crate) fn device_rule(&mut self, expr: &Expr) -> Lit {
        self.rule(expr, Fact::AppAttributes)
    }

    /// `holder` is the place in the request of the custom security attributes that the rule may read.
    pub(super) fn rule(&mut self, expr: &Expr, holder: Fact) -> Lit {
        let mut each = |parts: &[Expr]| {
            parts
                .iter()
                .map(|part| self.rule(part, holder))
                .collect::<Vec<Lit>>()
        };
        match expr {
            Expr::Compare(comparison) => self.comparison(comparison, holder),
            Expr::Not(inner) => !self.rule(inner, holder),
            Expr::And(parts) => {
                let parts = each(parts);
                self.all(parts)
            }
            Expr::Or(parts) => {
                let parts = each(parts);
                self.any(parts)
            }
        }
    }

    pub(super) fn device_is(&mut self, state: DeviceState) -> Lit {
        match state {
            DeviceState::Compliant => self.flag(Field::Compliant),
            DeviceState::DomainJoined => self.is(Field::TrustType, TrustType::ServerAd.name()),
        }
    }

    fn comparison(&mut self, comparison: &Comparison, holder: Fact) -> Lit {
        let slot = match &comparison.property {
            Property::Device(Attribute::TrustType) => {
                return self.choice::<TrustType>(Field::TrustType, comparison);
            }
            Property::Device(Attribute::DeviceOwnership) => {
                return self.choice::<Ownership>(Field::Ownership, comparison);
            }
            Property::Device(Attribute::IsCompliant) => return self.compliance(comparison),
            Property::Device(attribute) => Slot::Device(*attribute),
            Property::SecurityAttribute(name) => Slot::Security(holder, name.folded.clone()),
        };
        let is_set = self.strings_of(&slot).is_set;
        let test = match comparison.test {
            Test::In => Test::Equals,
            Test::Contains if is_set => Test::Equals,
            test => test,
        };
        let positive = if comparison.operand == Operand::Null {
            !self.strings_of(&slot).present
        } else {
            let each: Vec<Lit> = comparison
                .operand
                .literals()
                .iter()
                .map(|text| self.pattern(&slot, test, text))
                .collect();
            self.any(each)
        };
        positive ^ comparison.negated
    }

    fn choice<T: Vocabulary>(&mut self, field: Field, comparison: &Comparison) -> Lit {
        let on_null = comparison.holds(&Observed::Null);
        let differing = T::ALL
            .iter()
            .filter(|value| comparison.holds(&Observed::Text(value.name())) != on_null);
        self.any_of(field, differing) ^ on_null
    }

    fn compliance(&mut self, comparison: &Comparison) -> Lit {
        let (registered, compliant) = (self.flag(Field::Registered), self.flag(Field::Compliant));
        let cases = [
            (Observed::Null, !registered),
            (Observed::Boolean(true), compliant),
            (Observed::Boolean(false), self.all([registered, !compliant])),
        ];
        self.any(
            cases
                .into_iter()
                .filter(|(seen, _)| comparison.holds(seen))
                .map(|(_, case)| case),
        )
    }

    /// The gate on extension attributes.
    fn shows_extensions(&mut self) -> Lit {
        let mdm = Slot::Device(Attribute::MdmAppId);
        let ids = INTUNE_APP_IDS.map(|id| self.pattern(&mdm, Test::Equals, &Literal::new(id)));
        let (is_intune, has_mdm) = (self.any(ids), self.strings_of(&mdm).present);
        let [managed, unmanaged] = ["true", "false"].map(|flag| self.is(Field::Managed, flag));
        let ways = [
            self.device_is(DeviceState::Compliant),
            self.device_is(DeviceState::DomainJoined),
            self.all([is_intune, !unmanaged]),
            self.all([!has_mdm, managed]),
        ];
        self.any(ways)
    }

    fn strings_of(&mut self, slot: &Slot) -> &mut Strings {
        let present = match self.strings.get(slot) {
            Some(known) => known.present,
            None if *slot == Slot::Device(Attribute::ProfileType) => self.flag(Field::Registered),
            None => {
                let need = match slot {
                    // A value behind a closed gate is as good as none.
                    Slot::Device(Attribute::Extension(_)) => self.shows_extensions(),
                    Slot::Device(_) => self.flag(Field::Registered),
                    Slot::Security(holder, _) => self.has_attributes(*holder),
                };
                self.input(
                    Atom::Other(
                        Field::UnusualProfile,
                        format!("whose {} is set", name(slot)),
                    ),
                    [need],
                )
            }
        };
        let is_set =
            !matches!(slot, Slot::Device(attribute) if attribute.kind() != AttributeKind::Set);
        self.strings
            .entry(slot.clone())
            .or_insert_with(|| Strings::new(present, is_set))
    }

    fn has_attributes(&mut self, holder: Fact) -> Lit {
        let exists = match holder {
            Fact::AgentUserAttributes => self.flag(Field::AgentUser),
            Fact::WorkloadAttributes => self.flag(Field::Workload),
            _ => !self.flag(Field::NoApp),
        };
        self.all([exists, !self.lacks(holder)])
    }

    fn pattern(&mut self, slot: &Slot, test: Test, literal: &Literal) -> Lit {
        let Strings {
            present,
            is_set,
            is_taken,
            ref by_text,
            ..
        } = *self.strings_of(slot);
        let key = (test, literal.folded.clone());
        if let Some(known) = by_text.get(&key) {
            return *known;
        }
        let verb = match test {
            Test::Equals | Test::In if is_set => "holds",
            Test::Equals | Test::In => "is",
            Test::StartsWith => "starts with",
            Test::EndsWith => "ends with",
            Test::Contains => "contains",
        };
        let holds = if *slot == Slot::Device(Attribute::ProfileType)
            && *literal.folded == fold(DEFAULT_PROFILE)
        {
            let unusual = self.flag(Field::UnusualProfile);
            self.all([present, !unusual])
        } else {
            self.input(
                Atom::Other(
                    Field::UnusualProfile,
                    format!("whose {} {verb} {}", name(slot), quote(&literal.written)),
                ),
                [present],
            )
        };
        // The solver would learn this pair by pair, which is slow for a long list.
        let exclusive = if test == Test::Equals && !is_set {
            holds
        } else {
            constant(false)
        };
        self.circuit.require([!exclusive, !is_taken]);
        let is_taken = self.any([is_taken, exclusive]);
        let strings = self.strings_of(slot);
        strings.is_taken = is_taken;
        strings.by_text.insert(key, holds);
        strings.patterns.push(Pattern {
            test,
            literal: literal.clone(),
            holds,
        });
        holds
    }
}

fn name(slot: &Slot) -> String {
    match slot {
        Slot::Device(attribute) => attribute.to_string(),
        Slot::Security(holder, name) => format!("{holder}.{name}"),
    }
}
