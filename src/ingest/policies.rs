//! Finds policies and their companions in files, wherever a tool has nested them.

use std::path::PathBuf;
use std::sync::Arc;

use super::export::MAX_POLICIES;
use super::files::{ListedFile, Listing, unreadable};
use super::formats::{Foreign, Stage, Translation, foreign};
use super::json::{Json, Node, Values};
use super::kept::Kept;
use super::read::{self, Origin, Reader};
use super::recognise::{
    Kind, has_policy_state, is_directory_object, is_failed_download, next_link, recognise,
};
use super::{Code, Diagnostic, Export, Place, Source, encoding, naming};
use crate::model::Id;
use crate::text::quote;

/// How often JSON may be quoted inside JSON.
const MAX_QUOTING: usize = 3;
const ATTEMPTS: usize = 5;
const EXPORT_AGAIN: &str = "mend the JSON, or export it again";

/// Reads every export under `paths`. A Terraform plan stands for the tenant after it is applied.
pub(crate) fn read_paths(paths: &[PathBuf]) -> Export {
    read_paths_at(paths, Stage::After)
}

pub(crate) fn read_paths_at(paths: &[PathBuf], stage: Stage) -> Export {
    read_paths_into(
        paths,
        &Export {
            stage,
            ..Export::default()
        },
    )
}

/// The files whose change can change what is read or reported.
pub(crate) fn list_policy_files(paths: &[PathBuf]) -> Listing {
    Listing::of(paths).with_suspects(|file| {
        if !is_passed_over(file) {
            return false;
        }
        let text = file.sniff();
        resembles_policy(&text) || foreign::of_text(&file.name(), &text, false).is_some()
    })
}

fn is_passed_over(file: &ListedFile) -> bool {
    !file.is_json() && !file.has_extension(&["md"])
}

fn resembles_policy(text: &str) -> bool {
    let lower = text.to_ascii_lowercase();
    let has_key =
        |key: &str| lower.contains(&format!("{key}\"")) || lower.contains(&format!("{key}:"));
    has_key("conditions") && (has_key("grantcontrols") || has_key("sessioncontrols"))
}

/// Starts again if a file changes meanwhile.
pub(super) fn read_paths_into(paths: &[PathBuf], empty: &Export) -> Export {
    let mut listing = Listing::of(paths);
    for _ in 0..ATTEMPTS {
        let mut export = Export {
            diagnostics: listing.failures().collect(),
            ..empty.clone()
        };
        export.read_listed(&listing);
        let after = Listing::of(paths);
        if after.has_same_inputs(&listing) {
            return export;
        }
        listing = after;
    }
    Export {
        diagnostics: Vec::from_iter(
            paths
                .first()
                .map(|path| unreadable(path, "the files keep changing")),
        ),
        ..Export::default()
    }
}

impl Export {
    fn read_listed(&mut self, listing: &Listing) {
        for file in listing.files().filter(|file| file.is_json()) {
            let objects = self.count();
            match file.read() {
                Ok(bytes) => self.read_bytes(&file.name(), &bytes),
                Err(diagnostic) => self.diagnostics.push(*diagnostic),
            }
            let holds_objects = self.count() > objects;

            if holds_objects {
                self.files_with_objects.insert(file.name());
            } else if !self.accounted_files.contains(&file.name()) {
                self.files_with_nothing.insert(file.name());
            }
        }
        for file in listing.files().filter(|file| is_passed_over(file)) {
            self.pass_over(file);
        }
        if let (Some(plan), Some(state)) =
            (self.terraform_plans.first(), self.terraform_states.first())
        {
            let message = format!(
                "this Terraform plan lies beside the state {}, which may hold what it deletes",
                quote(state)
            );
            self.report(
                Code::ConflictingDefinition,
                Place::file(plan),
                message,
                "name the one file that you mean",
            );
        }
    }

    /// Reports a file that is not read, if it seems to hold a policy all the same.
    fn pass_over(&mut self, file: &ListedFile) {
        let text = file.sniff();

        let has_terraform_json =
            !self.terraform_plans.is_empty() || !self.terraform_states.is_empty();
        match foreign::of_text(&file.name(), &text, false) {
            Some(foreign) if foreign.is_terraform() && has_terraform_json => {}
            Some(foreign) => self.refuse(foreign, Place::file(file.name())),
            None if resembles_policy(&text) => {
                let message = "this file seems to hold a policy, but only JSON files are read";
                self.report(
                    Code::NotLoaded,
                    Place::file(file.name()),
                    message,
                    "save it as `.json`, or move it away",
                );
            }
            None => {}
        }
    }

    pub(crate) fn read_bytes(&mut self, name: &str, bytes: &[u8]) {
        let decoded = encoding::decode(bytes);
        let start = || String::from_utf8_lossy(&bytes[..bytes.len().min(64)]);
        if let Some(foreign) = foreign::of_text(
            name,
            &decoded
                .as_ref()
                .map_or_else(|_| start(), |decoded| decoded.text.as_str().into()),
            true,
        ) {
            return self.refuse(foreign, Place::file(name));
        }
        match decoded {
            Ok(decoded) => {
                if decoded.guessed_code_page {
                    let message = "the file is not UTF-8 or UTF-16, so it was read as Windows-1252";
                    let help = "if it uses another code page, its accented letters are wrong: save it as UTF-8";
                    self.report(Code::GuessedEncoding, Place::file(name), message, help);
                }
                self.read_source(&Source::new(name, decoded.text), 0);
            }
            Err(error) => self.report(
                Code::InvalidJson,
                Place::file(name),
                error.to_string(),
                "save the file as UTF-8",
            ),
        }
    }

    fn report(&mut self, code: Code, place: Place, message: impl Into<String>, help: &str) {
        self.diagnostics
            .push(Diagnostic::new(code, place, message, help));
    }

    /// Once for each file.
    fn refuse(&mut self, foreign: &Foreign, place: Place) {
        let is_told = |told: &Diagnostic| {
            told.code == Code::UnreadableFormat && told.place.source.name == place.source.name
        };
        if !self.diagnostics.last().is_some_and(is_told) {
            self.diagnostics.push(foreign.refusal(place));
        }
    }

    fn read_source(&mut self, source: &Arc<Source>, quoting: usize) {
        let mut has_content = false;
        for value in Values::new(&source.text) {
            match value {
                Ok(node) => {
                    let is_list = |node: &Node<'_>| matches!(&node.value, Json::List(items) if items.is_empty());
                    let is_null = !matches!(node.value, Json::Text(_))
                        && !node
                            .items()
                            .iter()
                            .any(|item| item.members().next().is_some() || !item.is_empty());
                    has_content |= is_list(&node) || !is_null;
                    let (objects, findings) = (self.count(), self.diagnostics.len());
                    Walk {
                        export: self,
                        source,
                        quoting,
                    }
                    .visit(&node, &Context::Top);
                    let gave_nothing =
                        self.count() == objects && self.diagnostics.len() == findings;
                    if gave_nothing && quoting == 0 && is_failed_download(&node) {
                        let message = "this is an error or a lone value, as a failed download leaves it, and no export";
                        let help = "export it again; or, if nothing is lost, allow `lost-objects` in the settings file";
                        self.report(
                            Code::LostObjects,
                            Place::new(source, node.span.clone()),
                            message,
                            help,
                        );
                    }
                    if is_list(&node)
                        || node
                            .members()
                            .any(|page| page.is("value") && is_list(&page.node))
                    {
                        self.accounted_files.insert(source.name.clone());
                    }
                }
                Err(error) if error.over_limit => {
                    return self.report(
                        Code::OverLimit,
                        Place::new(source, error.span),
                        error.message,
                        "split or flatten the file",
                    );
                }
                Err(error) => {
                    return self.report(
                        Code::InvalidJson,
                        Place::new(source, error.span),
                        error.message,
                        EXPORT_AGAIN,
                    );
                }
            }
        }
        if !has_content {
            let help =
                "export it again; if there is nothing to export, write `[]` or remove the file";
            self.report(
                Code::InvalidJson,
                Place::file(&source.name),
                "the file is empty, or holds only `null` or `{}`",
                help,
            );
        }
    }
}

/// What the JSON around an object says of it.
enum Context {
    Top,
    Inside,
    /// Text that anyone in a tenant may write, such as a name. It is never read as JSON.
    FreeText,
    /// A page that says it lists policies.
    Policies,
    /// The rules of the plan with this id.
    Rules(Option<Id>),
}

struct Walk<'a> {
    export: &'a mut Export,
    source: &'a Arc<Source>,
    quoting: usize,
}

impl Walk<'_> {
    fn report(&mut self, code: Code, node: &Node<'_>, message: impl Into<String>, help: &str) {
        self.export.report(
            code,
            Place::new(self.source, node.span.clone()),
            message,
            help,
        );
    }

    fn visit(&mut self, node: &Node<'_>, context: &Context) {
        // One too many is enough for the limit to be reported.
        if self.export.policy_count() > MAX_POLICIES {
            return;
        }
        match (&node.value, context) {
            (Json::List(items), _) => {
                for item in items {
                    let is_lone_value =
                        matches!(item.value, Json::Null | Json::Boolean(_) | Json::Number(_));
                    if is_lone_value && matches!(context, Context::Rules(_)) {
                        let message = "a lone value stands where a rule belongs";
                        self.report(Code::PartialExport, item, message, EXPORT_AGAIN);
                    }
                    self.visit(item, context);
                }
            }
            (Json::Text(text), Context::Policies | Context::Rules(_))
                if read::is_cut_object(text) =>
            {
                self.report(
                    Code::DepthCut,
                    node,
                    read::depth_cut_message(text),
                    read::DEPTH_CUT_HELP,
                );
            }
            (Json::Text(_), Context::FreeText) => {}
            (Json::Text(text), _) => self.visit_text(node, text),
            (Json::Object(_), _) => self.visit_object(node, context),
            (Json::Null, Context::Policies) => self.report(
                Code::PartialExport,
                node,
                "null stands where policies belong",
                EXPORT_AGAIN,
            ),
            (Json::Null | Json::Boolean(_) | Json::Number(_), _) => {}
        }
    }

    fn visit_text(&mut self, node: &Node<'_>, text: &str) {
        let lower = || text.to_ascii_lowercase();
        if read::is_cut_object(text) {
            const OURS: [&str; 6] = [
                "conditionalaccesspolicy",
                "namedlocation",
                "grantcontrols",
                "sharedconditions",
                "ipranges",
                "allowedcombinations",
            ];
            if OURS.iter().any(|kind| lower().contains(kind)) {
                self.report(
                    Code::DepthCut,
                    node,
                    read::depth_cut_message(text),
                    read::DEPTH_CUT_HELP,
                );
            }
        } else if text.trim_start().starts_with(['{', '['])
            && lower().contains("conditions")
            && lower().contains("controls")
        {
            let line = self.source.position(node.span.start).line;
            self.read_inner(
                node,
                &format!("JSON quoted on line {line}"),
                text.to_owned(),
            );
        }
    }

    fn read_inner(&mut self, node: &Node<'_>, label: &str, text: String) {
        if self.quoting == MAX_QUOTING {
            return self.report(
                Code::OverLimit,
                node,
                "JSON is quoted inside JSON too many times",
                "export plain JSON",
            );
        }
        self.export.read_source(
            &Source::new(format!("{} ({label})", self.source.name), text),
            self.quoting + 1,
        );
    }

    fn visit_object(&mut self, node: &Node<'_>, context: &Context) {
        let source = self.source;
        let reader = |root| Reader::new(Origin::File(source), root);
        let kind = match (recognise(node, false), context) {
            (_, Context::Policies)
                if node.items().len() == 1 && std::ptr::eq(&node.items()[0], node) =>
            {
                Kind::Policy
            }
            (Kind::Policy | Kind::Named, Context::Rules(_)) => Kind::Rule,
            (kind, _) => kind,
        };
        if matches!(
            kind,
            Kind::Policy | Kind::Template(_) | Kind::Plan | Kind::Rule
        ) && node.get("deletedDateTime").is_some()
        {
            let message = format!(
                "{} was deleted, so it is left out",
                quote(node.text_of("displayName").unwrap_or("a policy"))
            );
            self.export.accounted_files.insert(source.name.clone());
            return self.report(Code::NotLoaded, node, message, "remove it from the export");
        }
        if let Some(kept) = &mut self.export.kept {
            let plan = match context {
                Context::Rules(Some(plan)) => Some(plan.clone()),
                _ => plan_of_page(node),
            };
            kept.extend(Kept::of(node, &kind, plan));
        }
        match kind {
            Kind::Policy | Kind::Template(_) => {
                let (root, template) = if let Kind::Template(details) = kind {
                    (details, Some(node))
                } else {
                    (node, None)
                };
                self.export
                    .policies
                    .push(reader(root).read(|reader| read::policy(reader, template)));
            }
            Kind::Plan => {
                let plan = reader(node).read(read::plan);
                let context = Context::Rules(Some(Id::new(&plan.item.shared.policy.id)));
                self.export.plans.push(plan);
                for rules in node.members().filter(|member| member.is("rules")) {
                    self.visit(&rules.node, &context);
                }
            }
            Kind::Rule => {
                let plan_id = if let Context::Rules(id) = context {
                    id.clone()
                } else {
                    plan_of_page(node)
                };
                self.export
                    .rules
                    .push(reader(node).read(|reader| read::rule(reader, plan_id)));
            }
            Kind::Location if node.get("deletedDateTime").is_some() => {
                self.export.accounted_files.insert(source.name.clone());
            }
            Kind::Location => self
                .export
                .locations
                .push(reader(node).read(read::location)),
            Kind::Strength => {
                let reader = reader(node);
                let strength =
                    read::strength(&reader, node).map(|strength| reader.read(|_| strength));
                naming::learn(node, &mut self.export.names);
                self.export.strengths.extend(strength);
            }
            Kind::Settings(settings) => {
                self.export.accounted_files.insert(source.name.clone());
                let found = reader(node).read(|reader| self.export.settings.read(reader, settings));
                self.export.diagnostics.extend(found.diagnostics);
                self.visit_wrapper(node, context);
            }
            Kind::GraphError if matches!(context, Context::Top) => {
                self.report(
                    Code::PartialExport,
                    node,
                    "this is an error from Graph, not an export",
                    "mend its cause and export again",
                );
            }
            Kind::Holds(policies) => self.visit(policies, &Context::Policies),
            Kind::Policies(translate) => {
                self.add_translation(node, translate(node, self.export.stage))
            }
            Kind::Foreign(foreign) if foreign.holds_policies() => self
                .export
                .refuse(foreign, Place::new(source, node.span.clone())),
            Kind::Device
            | Kind::User
            | Kind::SignIn
            | Kind::Decision
            | Kind::Named
            | Kind::GraphError
            | Kind::Record(_)
            | Kind::Foreign(_)
            | Kind::Other => {
                self.visit_wrapper(node, context);
            }
        }
    }

    fn add_translation(
        &mut self,
        node: &Node<'_>,
        Translation {
            objects,
            findings,
            terraform,
        }: Translation,
    ) {
        for (code, message, help) in findings {
            self.export
                .report(code, Place::file(&self.source.name), message, help);
        }
        match terraform {
            Some(Stage::After) => self.export.terraform_plans.push(self.source.name.clone()),
            Some(Stage::Before) => self.export.terraform_states.push(self.source.name.clone()),
            None => {}
        }
        for (label, object) in objects {
            self.read_inner(node, &label, format!("{object:#}"));
        }
    }

    fn visit_wrapper(&mut self, node: &Node<'_>, outer: &Context) {
        naming::learn(node, &mut self.export.names);
        let described = node
            .text_of("@odata.context")
            .unwrap_or_default()
            .to_ascii_lowercase();
        let lists_policies = described.contains("conditionalaccess/policies")
            || described.contains("conditionalaccesspolicies");
        // One tool exports a plan with its rules beside it.
        let plan = node
            .get("plan")
            .filter(|plan| matches!(recognise(plan, false), Kind::Plan));
        let is_deleted = plan.is_some_and(|plan| plan.get("deletedDateTime").is_some());
        let plan_id = plan
            .and_then(|plan| plan.text_of("id").or(plan.text_of("displayName")))
            .map(Id::new);
        let before = self.export.count();
        let is_record = is_directory_object(node);
        for member in node
            .members()
            .filter(|member| !(is_deleted && member.is("rules")))
        {
            let is_free_text = is_record || member.is("displayName") || member.is("description");
            let context = if is_free_text {
                Context::FreeText
            } else if member.is("rules") && plan.is_some() {
                Context::Rules(plan_id.clone())
            } else if member.is("value") {
                context_of_page(node, outer, lists_policies)
            } else if matches!(outer, Context::FreeText) {
                Context::FreeText
            } else {
                Context::Inside
            };
            self.visit(&member.node, &context);
        }
        let holds_ours = self.export.count() > before || described.contains("conditionalaccess");
        if let Some(link) = next_link(node)
            && holds_ours
        {
            let help = "follow each link and join the pages, then drop the links";
            self.report(
                Code::PartialExport,
                link,
                "this page still has `@odata.nextLink`, so the export is incomplete",
                help,
            );
        } else if let Some(loss) = shown_loss(node, holds_ours) {
            self.report(
                Code::LostObjects,
                node,
                loss,
                "export it again; or, if nothing is lost, allow `lost-objects` in the settings file",
            );
        }
        let is_page = node
            .members()
            .all(|member| member.is("value") || member.is_annotation());
        let is_cut = |item: &&Node<'_>| item.as_text().is_some_and(read::is_cut_object);
        if let Some(cut) = node
            .get("value")
            .and_then(|list| list.items().iter().find(is_cut))
            && is_page
            && !lists_policies
        {
            self.report(
                Code::DepthCut,
                cut,
                read::depth_cut_message(cut.as_text().unwrap_or_default()),
                read::DEPTH_CUT_HELP,
            );
        } else if matches!(outer, Context::Top) && is_page && node.nulls("value") && !lists_policies
        {
            self.report(
                Code::PartialExport,
                node,
                "this page has null in place of its list",
                EXPORT_AGAIN,
            );
        }
        if let (false, Some(name), true) = (
            holds_ours,
            node.text_of("displayName"),
            has_policy_state(node),
        ) {
            let message = format!(
                "{} has a policy's state but no conditions, so it is left out",
                quote(name)
            );
            self.report(
                Code::NotLoaded,
                node,
                message,
                "if it is a policy, export it whole, without `$select`",
            );
        }
    }
}

/// What a wrapper says it should hold, and does not: a page's count, or a failed answer in a batch.
fn shown_loss(wrapper: &Node<'_>, holds_ours: bool) -> Option<String> {
    let number = |key: &str| wrapper.get(key).and_then(Node::as_number);
    let is_error = wrapper
        .get("body")
        .is_some_and(|body| matches!(recognise(body, false), Kind::GraphError));
    // A look-up of a deleted group or app gives 404, and loses nothing.
    if let Some(status) = number("status").filter(|status| is_error && *status != 404) {
        return Some(format!(
            "this request of a batch failed with status {status}, so its objects are missing"
        ));
    }
    let listed = wrapper.get("value").map_or(0, |list| list.items().len());
    let counted =
        number("@odata.count").filter(|counted| holds_ours && *counted > listed as u64)?;
    Some(format!(
        "this page counts {counted} objects in `@odata.count`, and lists {listed}"
    ))
}

/// The plan that Graph names in `…/plans('id')/rules`.
fn plan_of_page(page: &Node<'_>) -> Option<Id> {
    let (_, rest) = page.text_of("@odata.context")?.split_once("/plans(")?;
    let (id, _) = rest.split_once(")/rules")?;
    Some(Id::new(
        id.trim_matches('\'')
            .trim_start_matches("%27")
            .trim_end_matches("%27"),
    ))
}

/// What the `value` of a page of Graph's answer holds.
fn context_of_page(page: &Node<'_>, outer: &Context, lists_policies: bool) -> Context {
    if let Context::Rules(plan) = outer {
        return Context::Rules(plan.clone());
    }
    if lists_policies || matches!(outer, Context::Policies) {
        return Context::Policies;
    }
    if let Some(plan) = plan_of_page(page) {
        return Context::Rules(Some(plan));
    }
    match outer {
        Context::FreeText => Context::FreeText,
        _ => Context::Inside,
    }
}
