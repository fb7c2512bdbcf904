//! What a policy protects: apps, user actions, authentication contexts and traffic profiles.

use super::Reader;
use super::lists::{IdList, id_list, members};
use crate::filter::Dialect;
use crate::ingest::json::Node;
use crate::model::builtin::APP_GROUP_KEYWORDS;
use crate::model::{Id, Selection, Sides, Targets, auth_context_number};

const AGENT_RESOURCES: &str = "AllAgentIdResources";

pub(super) fn targets(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Sides<Targets> {
    let mut fields = reader.fields(node);
    let mut side = |key, own_keywords: &[&'static str]| {
        let IdList { mut ids, keywords, has_unknown } =
            id_list(reader, fields.take(key), &[own_keywords, &APP_GROUP_KEYWORDS].concat());
        ids.extend(APP_GROUP_KEYWORDS.into_iter().filter(|group| keywords.contains(group)).map(Id::new));
        let apps = Selection { all: keywords.contains("All"), ids, filter: None };
        Targets {
            anything: has_unknown,
            apps,
            agent_resources: keywords.contains(AGENT_RESOURCES),
            ..Targets::default()
        }
    };
    let mut include = side("includeApplications", &["All", AGENT_RESOURCES]);
    let exclude = Targets { anything: false, ..side("excludeApplications", &[AGENT_RESOURCES]) };

    let (user_actions, unknown_actions) = members(reader, fields.take("includeUserActions"), |_| None);
    include.user_actions = user_actions;
    include.anything |= unknown_actions;
    for (name, item) in reader.flags(fields.take("includeAuthenticationContextClassReferences")) {
        if let Some(number) = auth_context_number(name) {
            include.auth_contexts.insert(number);
        } else {
            include.anything = true;
            reader.unknown_value(item, name, "c1 to c99");
        }
    }
    for key in ["networkAccess", "globalSecureAccess"] {
        let mut traffic = reader.fields(fields.take(key));
        let profiles = reader.flags(traffic.take("includeTrafficProfiles"));
        include
            .traffic_profiles
            .extend(profiles.iter().map(|(name, _)| name.to_ascii_lowercase()).filter(|name| name != "none"));
        include.anything |= traffic.has_unknown_include();
    }

    let mut sides = Sides { include, exclude };
    if let Some(filter) = reader.filter(fields.take("applicationFilter"), Dialect::SecurityAttributes) {
        sides.side_mut(filter.mode).apps.filter = Some(filter.rule);
    }
    sides.include.anything |= fields.has_unknown_include();
    sides
}
