//! Named locations. The kind follows from the members, since many tools drop `@odata.type`.

use std::collections::BTreeSet;

use ipnet::IpNet;

use super::Reader;
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::model::{Area, Country, Id, NamedLocation, parse_range, vocabulary};
use crate::text::quote;

const GRAPH_MAX_RANGES: usize = 2000;
const GRAPH_SHORTEST_MASK: u8 = 8;

vocabulary!(Lookup { Address = "clientIpAddress", Gps = "authenticatorAppGps" });

pub(crate) fn location(reader: &Reader<'_>) -> NamedLocation {
    let root = reader.root;
    let mut fields = reader.fields(Some(root));
    let name = fields.take("displayName").and_then(Node::as_text);
    // Hand-kept policies refer to a location that has no id by its name.
    let id = reader.text(fields.take("id")).or(name).unwrap_or_default();
    if id.is_empty() {
        reader.report(
            Code::InvalidValue,
            root,
            "the named location has neither `id` nor `displayName`",
            "give it an id",
        );
    }
    let kind = root.odata_type().unwrap_or_default();
    let (ranges, countries) = (fields.take("ipRanges"), fields.take("countriesAndRegions"));
    let includes_unknown = reader.boolean(fields.take("includeUnknownCountriesAndRegions"));
    let lookup = fields.take("countryLookupMethod");
    let network = fields.take("compliantNetworkType");
    if let (Some(_), Some(countries)) = (ranges, countries) {
        reader.report(
            Code::InvalidValue,
            countries,
            "a named location has addresses or countries, not both",
            "split it in two",
        );
    }

    let is_nulled = match kind.as_str() {
        "ipnamedlocation" => root.nulls("ipRanges"),
        "countrynamedlocation" => root.nulls("countriesAndRegions"),
        _ => {
            !root.states("ipRanges")
                && !root.states("countriesAndRegions")
                && (root.has("ipRanges") || root.has("countriesAndRegions"))
        }
    };

    let area = if ranges.is_some() {
        Area::Ranges(address_ranges(reader, ranges))
    } else if countries.is_some() || includes_unknown {
        let mut countries = country_codes(reader, countries);
        if includes_unknown {
            countries.insert(Country::Unknown);
        }
        Area::Countries {
            countries,
            by_gps: reader.choice_or(lookup, Lookup::Gps) == Some(Lookup::Gps),
        }
    } else if network.is_some() || kind == "compliantnetworknamedlocation" {
        Area::CompliantNetwork
    } else if is_nulled {
        Area::Lost
    } else if root.has("ipRanges") || root.has("countriesAndRegions") {
        reader.report(
            Code::GraphValidation,
            root,
            "the named location is empty",
            "give it `ipRanges` or `countriesAndRegions`",
        );
        Area::Ranges(BTreeSet::new())
    } else {
        if matches!(kind.as_str(), "ipnamedlocation" | "countrynamedlocation") {
            reader.report(
                Code::InvalidValue,
                root,
                "the named location has no `ipRanges` or `countriesAndRegions`",
                "export it whole, without `$select`",
            );
        }
        Area::Asserted
    };
    let flag = fields.take("isTrusted");
    let is_marked_trusted = flag.is_some() && reader.flag(flag) != Some(false);
    let ((), has_stray_key) = reader.watching(|| fields.doubt_stray_keys());
    // The stray key may be `isTrusted`. The location is then lost, so `AllTrusted` is in doubt.
    let may_be_trusted = is_marked_trusted || (flag.is_none() && has_stray_key);
    let trusted = may_be_trusted && !matches!(area, Area::Countries { .. });
    let is_lost =
        (is_nulled && area != Area::CompliantNetwork) || !reader.doubts.borrow().is_empty();
    let area = if is_lost { Area::Lost } else { area };
    NamedLocation {
        id: Id::new(id),
        name: name.unwrap_or(id).to_owned(),
        trusted,
        area,
    }
}

fn address_ranges(reader: &Reader<'_>, node: Option<&Node<'_>>) -> BTreeSet<IpNet> {
    let range = |item: &Node<'_>| {
        let item = item.get("cidrAddress").unwrap_or(item);
        let text = reader.text(Some(item))?.trim();
        if reader.is_withheld(Some(item)) {
            return None;
        }
        let Some(range) = parse_range(text) else {
            let message = format!("{} is not an address range", quote(text));
            reader.report(
                Code::InvalidValue,
                item,
                message,
                "write it as `203.0.113.0/24` or `2001:db8::/32`",
            );
            return None;
        };
        if !text.contains('/') {
            let help = format!("write `{range}`");
            reader.report(
                Code::GraphValidation,
                item,
                "Graph refuses an address without a prefix length",
                help,
            );
        }
        if range.prefix_len() < GRAPH_SHORTEST_MASK {
            reader.report(
                Code::GraphValidation,
                item,
                "Entra refuses a range wider than /8",
                "split it into narrower ranges",
            );
        }
        Some(range)
    };
    let ranges: BTreeSet<IpNet> = reader.items(node).filter_map(range).collect();
    if let Some(node) = node
        && ranges.len() > GRAPH_MAX_RANGES
    {
        reader.report(
            Code::GraphValidation,
            node,
            format!("Entra allows {GRAPH_MAX_RANGES} ranges in a location"),
            "split the location",
        );
    }
    ranges
}

fn country_codes(reader: &Reader<'_>, node: Option<&Node<'_>>) -> BTreeSet<Country> {
    let code = |(text, item): (&str, &Node<'_>)| {
        let country = if text.len() == 2 {
            Country::parse(text)
        } else {
            None
        };
        if country.is_none() {
            reader.report(
                Code::InvalidValue,
                item,
                format!("{} is not a country code", quote(text)),
                "use two letters, such as `NL`",
            );
        }
        country
    };
    reader.flags(node).into_iter().filter_map(code).collect()
}
