//! Finds policies and their companions by shape, wherever a tool has nested them.

use std::path::PathBuf;
use std::sync::Arc;

use super::export::MAX_POLICIES;
use super::files::{Listing, unreadable};
use super::json::{Json, Node, Values};
use super::read::{self, Reader};
use super::{Code, Diagnostic, Export, Place, Source, encoding};
use crate::model::{Id, Named, State, Vocabulary};
use crate::text::quote;

/// How often JSON may be quoted inside JSON.
const MAX_QUOTING: usize = 3;
const ATTEMPTS: usize = 5;

impl Export {
    pub(crate) fn read_bytes(&mut self, name: &str, bytes: &[u8]) {
        match encoding::decode(bytes) {
            Ok(decoded) => {
                if decoded.guessed_code_page {
                    let message = "the file is not UTF-8 or UTF-16, so it was read as Windows-1252";
                    let help = "if it uses another code page, its accented letters are wrong: save it as UTF-8";
                    self.report(Code::GuessedEncoding, Place::file(name), message, help);
                }
                self.read_source(&Source::new(name, decoded.text), 0);
            }
            Err(error) => {
                self.report(Code::InvalidJson, Place::file(name), error.to_string(), "save the file as UTF-8")
            }
        }
    }

    fn report(&mut self, code: Code, place: Place, message: impl Into<String>, help: &str) {
        self.diagnostics.push(Diagnostic::new(code, place, message, help));
    }

    fn read_source(&mut self, source: &Arc<Source>, quoting: usize) {
        const FINISH: &str = "mend the JSON, or export it again";
        let mut values = Values::new(&source.text).peekable();
        if values.peek().is_none() {
            self.report(Code::InvalidJson, Place::file(&source.name), "the file is empty", FINISH);
        }
        for value in values {
            match value {
                Ok(node) if is_graph_error(&node) => {
                    let message = "this is an error from Graph, not an export";
                    self.report(
                        Code::PartialExport,
                        Place::new(source, node.span),
                        message,
                        "mend its cause and export again",
                    );
                }
                Ok(node) => Search { export: self, source, quoting }.visit(&node, false),
                Err(error) if error.over_limit => {
                    self.report(
                        Code::OverLimit,
                        Place::new(source, error.span),
                        error.message,
                        "split or flatten the file",
                    );
                }
                Err(error) => self.report(Code::InvalidJson, Place::new(source, error.span), error.message, FINISH),
            }
        }
    }

    /// How many things a decision can depend on.
    fn count(&self) -> usize {
        self.policies.len() + self.locations.len() + self.strengths.len()
    }
}

struct Search<'a> {
    export: &'a mut Export,
    source: &'a Arc<Source>,
    quoting: usize,
}

impl Search<'_> {
    fn report(&mut self, code: Code, node: &Node<'_>, message: impl Into<String>, help: &str) {
        self.export.report(code, Place::new(self.source, node.span.clone()), message, help);
    }

    /// `listed` is set inside a page that says it lists policies.
    fn visit(&mut self, node: &Node<'_>, listed: bool) {
        // One too many is enough for the limit to be reported.
        if self.export.policies.len() > MAX_POLICIES {
            return;
        }
        match &node.value {
            Json::List(items) => items.iter().for_each(|item| self.visit(item, listed)),
            Json::Text(text) => self.visit_text(node, text),
            Json::Object(_) => self.visit_object(node, listed),
            Json::Null | Json::Boolean(_) | Json::Number(_) => {}
        }
    }

    fn visit_text(&mut self, node: &Node<'_>, text: &str) {
        let lower = || text.to_ascii_lowercase();
        if read::is_cut_object(text) {
            if ["conditionalaccesspolicy", "namedlocation", "grantcontrols"].iter().any(|kind| lower().contains(kind)) {
                self.report(Code::DepthCut, node, read::depth_cut_message(text), read::DEPTH_CUT_HELP);
            }
        } else if text.trim_start().starts_with(['{', '['])
            && lower().contains("conditions")
            && lower().contains("controls")
        {
            if self.quoting == MAX_QUOTING {
                return self.report(
                    Code::OverLimit,
                    node,
                    "JSON is quoted inside JSON too many times",
                    "export plain JSON",
                );
            }
            let line = self.source.position(node.span.start).line;
            let inner = Source::new(format!("{} (JSON quoted on line {line})", self.source.name), text);
            self.export.read_source(&inner, self.quoting + 1);
        }
    }

    fn visit_object(&mut self, node: &Node<'_>, listed: bool) {
        let reader = || Reader::new(self.source, node);
        let template = node.get("details").filter(|details| node.has("name") && is_policy(details));
        if listed || template.is_some() || is_policy(node) {
            if node.get("deletedDateTime").is_some() {
                let message = format!(
                    "{} was deleted, so it is left out",
                    quote(node.text_of("displayName").unwrap_or("a policy"))
                );
                return self.report(Code::NotLoaded, node, message, "remove it from the export");
            }
            let body = template.unwrap_or(node);
            let reader = Reader::new(self.source, body);
            let policy = read::policy(&reader, template.map(|_| node));
            self.export.policies.push(reader.finish(policy));
        } else if is_location(node) {
            if node.get("deletedDateTime").is_none() {
                let reader = reader();
                let location = read::location(&reader);
                self.export.locations.push(reader.finish(location));
            }
        } else if node.has("allowedCombinations") && node.get("id").is_some() {
            let reader = reader();
            if let Some(strength) = read::strength(&reader, node) {
                self.learn_name(node);
                self.export.strengths.push(reader.finish(strength));
            }
        } else if let Some(settings) = node.get("condgate").filter(|inner| inner.members().next().is_some()) {
            let reader = reader();
            self.export.settings.read(&reader, settings);
            self.export.diagnostics.extend(reader.finish(()).diagnostics);
        } else {
            self.visit_wrapper(node);
        }
    }

    fn visit_wrapper(&mut self, node: &Node<'_>) {
        self.learn_name(node);
        let context = node.text_of("@odata.context").unwrap_or_default().to_ascii_lowercase();
        let lists_policies =
            context.contains("conditionalaccess/policies") || context.contains("conditionalaccesspolicies");
        let before = self.export.count();
        for member in node.members() {
            self.visit(&member.node, lists_policies && member.is("value"));
        }
        let holds_ours = self.export.count() > before || context.contains("conditionalaccess");
        if let Some(link) = node.get("@odata.nextLink").or_else(|| node.get("odataNextLink")).filter(|_| holds_ours) {
            let help = "follow each link and join the pages (`Get-MgIdentityConditionalAccessPolicy -All` does), then drop the links";
            self.report(
                Code::PartialExport,
                link,
                "this page still has `@odata.nextLink`, so the export is incomplete",
                help,
            );
        }
        if let (false, Some(name), true) = (holds_ours, node.text_of("displayName"), has_policy_state(node)) {
            let message = format!("{} has a policy's state but no conditions, so it is left out", quote(name));
            self.report(Code::NotLoaded, node, message, "if it is a policy, export it whole, without `$select`");
        }
    }

    fn learn_name(&mut self, node: &Node<'_>) {
        if let Some(name) = node.text_of("displayName").filter(|_| !node.has("deviceId")) {
            let own = if node.has("allowedCombinations") { Named::Setting } else { Named::Object };
            for (key, kind) in [("id", own), ("appId", Named::App), ("roleTemplateId", Named::Role)] {
                self.export.names.extend(node.text_of(key).map(|id| (Id::new(id), kind, name.to_owned())));
            }
        }
    }
}

fn has_policy_state(node: &Node<'_>) -> bool {
    node.text_of("state").and_then(State::parse).is_some()
}

fn is_policy(node: &Node<'_>) -> bool {
    let has_conditions = |conditions: &Node<'_>| {
        ["users", "applications", "clientAppTypes", "clientApplications"].iter().any(|key| conditions.has(key))
    };
    // A report may list controls in words; a policy holds an object there.
    let holds_object = |key: &str| node.get(key).is_some_and(|value| value.members().next().is_some());
    let has_controls = node.has("grantControls") || node.has("sessionControls");
    node.get("conditions").is_some_and(has_conditions)
        || (node.has("conditions") && (has_controls || has_policy_state(node)))
        || holds_object("grantControls")
        || holds_object("sessionControls")
        || node.odata_type().is_some_and(|name| name == "conditionalaccesspolicy")
}

fn is_location(node: &Node<'_>) -> bool {
    let has_area = ["ipRanges", "countriesAndRegions", "compliantNetworkType"].iter().any(|key| node.has(key));
    (has_area && (node.has("displayName") || node.has("id")))
        || node.odata_type().is_some_and(|name| name.ends_with("namedlocation"))
}

fn is_graph_error(node: &Node<'_>) -> bool {
    node.get("error").is_some_and(|error| error.has("code") && error.has("message")) && node.members().count() == 1
}

/// Reads every export under `paths`, and starts again if a file changes meanwhile.
pub(crate) fn read_paths(paths: &[PathBuf]) -> Export {
    let mut listing = Listing::of(paths);
    for _ in 0..ATTEMPTS {
        let export = read_listed(&listing);
        let after = Listing::of(paths);
        if after.has_same_inputs(&listing) {
            return export;
        }
        listing = after;
    }
    let mut export = Export::default();
    export.diagnostics.extend(paths.first().map(|path| unreadable(path, "the files keep changing")));
    export
}

fn read_listed(listing: &Listing) -> Export {
    let mut export = Export::default();
    export.diagnostics.extend(listing.failures());
    for file in listing.files() {
        if file.is_json() {
            match file.read() {
                Ok(bytes) => export.read_bytes(&file.name(), &bytes),
                Err(diagnostic) => export.diagnostics.push(*diagnostic),
            }
        } else if file.hides_policy() {
            let (message, help) = (
                "this file seems to hold a policy, but only JSON files are read",
                "save it as `.json`, or move it away",
            );
            export.diagnostics.push(Diagnostic::new(Code::NotLoaded, Place::file(file.name()), message, help));
        }
    }
    export
}
