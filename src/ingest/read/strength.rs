//! Authentication strengths.

use super::reader::{RAW_EXPORT_HELP, Reader};
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::model::{Flags, Method, Restriction, Strength, Vocabulary};
use crate::text::quote;

/// Methods that are in no combination by themselves.
const SECOND_FACTORS: [Method; 4] = [
    Method::AuthenticatorPush,
    Method::SoftwareOath,
    Method::HardwareOath,
    Method::Voice,
];

/// Reads a strength, whole or by its id alone.
pub(crate) fn strength(reader: &Reader<'_>, node: &Node<'_>) -> Option<Strength> {
    if node.as_text().is_some() {
        return Some(Strength::by_id(reader.text(Some(node))?));
    }
    let mut fields = reader.fields(Some(node));
    let allowed = fields.take("allowedCombinations");
    let Some(id) = reader
        .text(fields.take("id"))
        .or_else(|| allowed.and(node.text_of("displayName")))
    else {
        reader.report(
            Code::InvalidValue,
            node,
            "the authentication strength has no `id`",
            "give its id",
        );
        return None;
    };
    let (mut strength, is_partial) = reader.watching(|| {
        let combinations = allowed.map(|list| combinations(reader, Some(list)));
        let restrictions = reader
            .items(fields.take("combinationConfigurations"))
            .map(|item| restriction(reader, item));
        Strength {
            combinations,
            restrictions: restrictions.collect(),
            ..Strength::by_id(id)
        }
    });
    strength.is_partial = is_partial;
    // The key that was not read may have held a restriction.
    let ((), has_stray_key) = reader.watching(|| fields.doubt_stray_keys());
    if has_stray_key {
        strength.combinations = Some(Vec::new());
        strength.is_partial = true;
    }
    strength.states_restrictions =
        !strength.restrictions.is_empty() || node.states("combinationConfigurations");
    Some(strength)
}

fn restriction(reader: &Reader<'_>, node: &Node<'_>) -> Restriction {
    const LISTS: [&str; 3] = ["allowedAAGUIDs", "allowedIssuerSkis", "allowedPolicyOIDs"];
    let mut fields = reader.fields(Some(node));
    let [aaguids, issuer_skis, policy_oids]: [Vec<String>; 3] = LISTS.map(|key| {
        reader
            .flags(fields.take(key))
            .iter()
            .map(|(text, _)| (*text).to_owned())
            .collect()
    });
    let applies_to = combinations(reader, fields.take("appliesToCombinations"));
    for member in fields.rest().into_iter().filter(|member| !member.is("id")) {
        let message = format!("the restriction {} is not known", quote(&member.key));
        let help = "a restriction that cannot be checked would let too much through: remove it";
        reader.report(Code::InvalidValue, &member.node, message, help);
    }
    let is_lost = !LISTS.iter().any(|key| node.states(key))
        || LISTS[1..].iter().any(|key| {
            node.nulls(key)
                && aaguids.is_empty()
                && node
                    .odata_type()
                    .is_some_and(|name| name.starts_with("x509"))
        });
    if is_lost {
        let message = "the restriction has lost its list of keys or certificates, so its combinations are never met";
        reader.report(Code::UnknownControl, node, message, RAW_EXPORT_HELP);
    }
    Restriction {
        applies_to,
        aaguids,
        issuer_skis,
        policy_oids,
        is_lost,
    }
}

/// In a combination, a comma means "both". One with a method that we do not know is never met.
fn combinations(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Vec<Flags<Method>> {
    let combination = |(text, item): (&str, &Node<'_>)| {
        let methods: Option<Flags<Method>> = text
            .split(',')
            .map(|name| Method::parse(name.trim()))
            .collect();
        if methods.is_none() {
            let message = format!(
                "the combination {} has a method that is not known, so it is never met",
                quote(text)
            );
            reader.report(
                Code::UnknownControl,
                item,
                message,
                format!("the methods are {}", Method::choices()),
            );
        } else if SECOND_FACTORS
            .iter()
            .any(|second| methods == Some(Flags::from_iter([*second])))
        {
            let message = format!(
                "{} is a second factor, and Graph takes it only after a first one",
                quote(text)
            );
            reader.report(
                Code::GraphValidation,
                item,
                message,
                format!("write `password,{}`", text.trim()),
            );
        }
        methods
    };
    let mut combinations: Vec<_> = reader
        .texts(node)
        .into_iter()
        .filter_map(combination)
        .collect();
    combinations.sort();
    combinations.dedup();
    combinations
}
