//! What a policy protects: apps, user actions, authentication contexts and traffic profiles.

use super::lists::{IdList, id_list};
use super::reader::{FUTURE_VALUE, Reader};
use crate::filter::Dialect;
use crate::ingest::json::Node;
use crate::model::builtin::APP_GROUP_KEYWORDS;
use crate::model::{
    Cause, Doubted, Id, Selection, Sides, Targets, UserAction, Vocabulary, auth_context_number,
};
use crate::text::quote;

const AGENT_RESOURCES: &str = "AllAgentIdResources";

pub(super) fn targets(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Sides<Targets> {
    let mut fields = reader.fields(node);
    let mut side = |key, own_keywords: &[&'static str]| {
        let IdList { mut ids, keywords } = id_list(
            reader,
            fields.take(key),
            &[own_keywords, &APP_GROUP_KEYWORDS].concat(),
        );
        ids.extend(
            APP_GROUP_KEYWORDS
                .into_iter()
                .filter(|group| keywords.contains(group))
                .map(Id::new),
        );
        let apps = Selection {
            all: keywords.contains("All"),
            ids,
            filter: None,
        };
        Targets {
            apps,
            agent_resources: keywords.contains(AGENT_RESOURCES),
            ..Targets::default()
        }
    };
    let mut include = side("includeApplications", &["All", AGENT_RESOURCES]);
    let exclude = side("excludeApplications", &[AGENT_RESOURCES]);

    for (name, item) in reader.flags(fields.take("includeUserActions")) {
        if let Some(action) = UserAction::parse(name) {
            include.user_actions.insert(action);
        } else if !reader.is_withheld(Some(item)) {
            let message = format!(
                "the user action {} is not known, so no request is for it",
                quote(name)
            );
            let help = format!("the known ones are {}", UserAction::choices());
            reader.doubt_about(
                Doubted::OtherSignIns,
                Cause::UnknownAction,
                item,
                message,
                help,
            );
        }
    }
    for (name, item) in reader.flags(fields.take("includeAuthenticationContextClassReferences")) {
        if let Some(number) = auth_context_number(name) {
            include.auth_contexts.insert(number);
        } else {
            reader.unknown_value(item, name, "c1 to c99");
        }
    }
    for key in ["networkAccess", "globalSecureAccess"] {
        let mut traffic = reader.fields(fields.take(key));
        let profiles = reader.flags(traffic.take("includeTrafficProfiles"));
        for (name, item) in profiles
            .iter()
            .filter(|(name, _)| name.eq_ignore_ascii_case(FUTURE_VALUE))
        {
            reader.unknown_value(item, name, "the profiles that Graph names");
        }
        include.traffic_profiles.extend(
            profiles
                .iter()
                .map(|(name, _)| name.to_ascii_lowercase())
                .filter(|name| name != "none"),
        );
        traffic.doubt_rest();
    }

    let mut sides = Sides { include, exclude };
    if let Some(filter) = reader.filter(
        fields.take("applicationFilter"),
        Dialect::SecurityAttributes,
    ) {
        sides.side_mut(filter.mode).apps.filter = Some(filter.rule);
    }
    fields.doubt_rest();
    sides
}
