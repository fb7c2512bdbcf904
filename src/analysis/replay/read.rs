//! Tells the two kinds of log apart.

use super::{Record, Skip, decision_log, entra};
use crate::ingest::json::Node;

impl Record {
    pub(crate) fn read(node: &Node<'_>) -> Result<Self, Skip> {
        // Azure Monitor wraps the sign-in.
        let sign_in = node.get("properties").unwrap_or(node);
        if node.has("request") && node.has("outcome") {
            decision_log::read(node)
        } else if ["userId", "servicePrincipalId"].iter().any(|key| sign_in.has(key)) {
            entra::read(sign_in)
        } else {
            Err(Skip::Unreadable("this is neither a line of a decision log nor an Entra sign-in".to_owned()))
        }
    }
}
