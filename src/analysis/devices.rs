//! The devices that a filter matches, and why it misses those that it was probably meant for.

use serde::Serialize;

use super::Population;
use crate::engine::observation;
use crate::filter::{
    Attribute, AttributeKind, Comparison, Expr, Observed, Properties, Property, Test,
};
use crate::model::Device;
use crate::text::{fold, quote};

/// Enabled devices, each list in the order of their names.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Matching {
    pub matches: Vec<Listed>,
    /// Their records lack an attribute that would decide.
    pub unknown: Vec<Listed>,
    pub near_misses: Vec<Listed>,
    /// Entra blocks a disabled device whatever a filter says, so these are only counted.
    pub disabled_matches: usize,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Listed {
    pub name: String,
    pub device_id: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub why: Vec<String>,
}

pub(crate) fn matching(rule: &Expr, population: Population<'_>) -> Matching {
    let (mut found, comparisons) = (Matching::default(), rule.comparisons());
    for record in population.directory.devices() {
        let device = record.view(population.time);
        let listed = |why| Listed {
            name: record.name().to_owned(),
            device_id: record.device_id().to_owned(),
            why,
        };
        match device.settles(rule) {
            holds if device.is_disabled => {
                found.disabled_matches += usize::from(holds == Some(true))
            }
            Some(true) => found.matches.push(listed(Vec::new())),
            None => found
                .unknown
                .push(listed(unknown_attributes(&comparisons, &device))),
            Some(false) => found
                .near_misses
                .extend(near_miss(rule, &comparisons, &device).map(listed)),
        }
    }
    for list in [
        &mut found.matches,
        &mut found.unknown,
        &mut found.near_misses,
    ] {
        list.sort_by(|a, b| (&a.name, &a.device_id).cmp(&(&b.name, &b.device_id)));
    }
    found
}

fn unknown_attributes(comparisons: &[&Comparison], device: &Device<'_>) -> Vec<String> {
    let mut why = Vec::new();
    for comparison in comparisons {
        if let Property::Device(attribute) = comparison.property
            && !device.knows(attribute)
        {
            why.push(observation(device, &comparison.property));
        }
    }
    why.dedup();
    why
}

/// Why the rule misses a device, if it would match but for a slip, or if it singles the device out
/// and then asks for something more.
fn near_miss(rule: &Expr, comparisons: &[&Comparison], device: &Device<'_>) -> Option<Vec<String>> {
    let holds_nearly =
        |comparison: &Comparison| comparison.holds(device) || slip(comparison, device).is_some();
    let would_match = rule.settle(&|comparison| Some(holds_nearly(comparison))) == Some(true);
    let is_singled_out = |part: &Expr| matches!(part, Expr::Compare(comparison) if singles_out(comparison) && holds_nearly(comparison));
    let lacks_the_rest = matches!(rule, Expr::And(parts) if parts.iter().any(is_singled_out));
    if !would_match && !lacks_the_rest {
        return None;
    }
    let mut why = Vec::new();
    for comparison in comparisons
        .iter()
        .filter(|comparison| !comparison.holds(device))
    {
        match slip(comparison, device) {
            Some(slip) => why.push(slip),
            None if !would_match => why.push(observation(device, &comparison.property)),
            None => {}
        }
    }
    why.dedup();
    Some(why)
}

/// Whether it tests something that an admin sets on particular devices.
pub(super) fn singles_out(comparison: &Comparison) -> bool {
    use Attribute::{
        DeviceId, DisplayName, EnrollmentProfileName, Extension, PhysicalIds, SystemLabels,
    };
    let is_particular = matches!(
        comparison.property,
        Property::Device(
            DeviceId
                | DisplayName
                | EnrollmentProfileName
                | Extension(_)
                | PhysicalIds
                | SystemLabels
        )
    );
    is_particular && !comparison.negated && !comparison.operand.literals().is_empty()
}

/// What keeps a positive comparison from holding, if that looks like a slip.
fn slip(comparison: &Comparison, device: &Device<'_>) -> Option<String> {
    let Property::Device(attribute) = comparison.property else {
        return None;
    };
    if comparison.negated || !matches!(attribute.kind(), AttributeKind::Text | AttributeKind::Set) {
        return None;
    }
    if let Attribute::Extension(index) = attribute
        && let Some(slip) = misplaced_tag(comparison, device, index)
    {
        return Some(slip);
    }
    let values = match device.observe(&comparison.property) {
        Observed::Text(text) => vec![text],
        Observed::Set(members) => members.iter().collect(),
        Observed::Null | Observed::Boolean(_) => Vec::new(),
    };
    for value in values {
        for wanted in comparison.operand.literals() {
            if let Some(difference) =
                small_difference(&fold(value), &wanted.folded, comparison.test, attribute)
            {
                return Some(format!(
                    "{attribute} is {} and the rule has {}: {difference}",
                    quote(value),
                    quote(&wanted.written)
                ));
            }
        }
    }
    None
}

/// The device has the value, but Entra withholds it, or it is in another extension attribute.
fn misplaced_tag(comparison: &Comparison, device: &Device<'_>, index: u8) -> Option<String> {
    let has_it = |index: u8| {
        device
            .extension(index)
            .is_some_and(|value| comparison.holds(&Observed::Text(value)))
    };
    if has_it(index) {
        return Some(observation(device, &comparison.property));
    }
    let other = (0..Attribute::EXTENSIONS).find(|other| has_it(*other))?;
    Some(format!(
        "the value is in {}, and the rule reads {}",
        Attribute::Extension(other),
        Attribute::Extension(index)
    ))
}

/// Both texts are in folded case.
fn small_difference(
    value: &str,
    wanted: &str,
    test: Test,
    attribute: Attribute,
) -> Option<&'static str> {
    let is_whole_test =
        matches!(test, Test::Equals | Test::In) || attribute.kind() == AttributeKind::Set;
    let passes = |value: &str, wanted: &str| match test {
        _ if is_whole_test => value == wanted,
        Test::StartsWith => value.starts_with(wanted),
        Test::EndsWith => value.ends_with(wanted),
        _ => value.contains(wanted),
    };
    let digits = |text: &str| String::from_iter(text.chars().filter(char::is_ascii_digit));
    let starless = wanted.trim_matches('*');
    if passes(value.trim(), wanted.trim()) {
        Some("they differ by a space")
    } else if starless != wanted && !starless.is_empty() && value.contains(starless) {
        Some("a `*` is no wildcard")
    } else if wanted.contains(',') && wanted.split(',').any(|part| part.trim() == value) {
        Some("each value of a list needs its own quotes")
    } else if is_whole_test
        && wanted.len() >= 3
        && value.starts_with(wanted)
        && !value[wanted.len()..].starts_with(char::is_alphanumeric)
    {
        Some("the rule needs the whole value")
    } else if is_whole_test
        && wanted.len() >= 3
        && digits(value) == digits(wanted)
        && strsim::osa_distance(value, wanted) == 1
    {
        Some("they differ by one letter")
    } else {
        None
    }
}
