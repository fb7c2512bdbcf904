//! Traps in filter rules.

use std::ops::Range;

use super::Review;
use crate::analysis::devices::singles_out;
use crate::filter::{
    Attribute, AttributeKind, Comparison, Expr, Observed, Operand, Property, Rule, Test,
};
use crate::ingest::{Code, Place};
use crate::model::{Device, Filter, Mode, Platform, Selection};
use crate::text::{is_guid, join, quote};

const DEVICE_RULE: &str = "conditions.devices.deviceFilter.rule";

impl Review<'_> {
    pub(super) fn filters(&mut self) {
        let conditions = &self.policy.conditions;
        let mut selections: Vec<(&str, &Selection)> = Vec::new();
        for ((_, subjects), (_, targets)) in conditions
            .subjects
            .both()
            .into_iter()
            .zip(conditions.targets.both())
        {
            selections.extend([
                (
                    "conditions.applications.applicationFilter.rule",
                    &targets.apps,
                ),
                (
                    "conditions.clientApplications.servicePrincipalFilter.rule",
                    &subjects.service_principals,
                ),
                (
                    "conditions.clientApplications.agentIdServicePrincipalFilter.rule",
                    &subjects.agents,
                ),
                ("conditions.agents.agentFilter.rule", &subjects.agent_users),
            ]);
        }
        for (path, selection) in selections {
            if let Some(rule) = &selection.filter {
                self.mixed_operators(path, rule);
            }
        }
        let Some(filter) = &conditions.device_filter else {
            return;
        };
        self.mixed_operators(DEVICE_RULE, &filter.rule);
        self.unregistered_escapes(filter);
        self.contradictions(&filter.rule.expr);
        let comparisons = filter.rule.expr.comparisons();
        for comparison in comparisons.iter() {
            self.values(comparison);
        }
        self.attributes(&comparisons);
        self.windows_version(&comparisons);
        self.gated_attributes(filter);
    }

    fn in_rule(&self, span: &Range<usize>) -> Place {
        self.at(DEVICE_RULE).inside_string(span.clone())
    }

    fn mixed_operators(&mut self, path: &str, rule: &Rule) {
        if let Some(span) = &rule.mixed_operators {
            let help = format!("`-and` binds first, so this reads as `{}`", rule.expr);
            self.report(
                Code::MixedOperators,
                self.at(path).inside_string(span.clone()),
                "`-and` and `-or` are mixed without parentheses",
                help,
            );
        }
    }

    fn unregistered_escapes(&mut self, filter: &Filter) {
        let (grant, session) = (&self.policy.grant, &self.policy.session);
        if filter.keeps(&None::<Device<'_>>)
            || (!grant.block && grant.controls.is_empty() && session.is_empty())
        {
            return;
        }
        // A policy for particular devices is not meant for an unregistered one.
        if filter.mode == Mode::Include
            && filter
                .rule
                .expr
                .comparisons()
                .into_iter()
                .any(picks_known_devices)
        {
            return;
        }
        let (message, help) = match filter.mode {
            Mode::Exclude => (
                "an unregistered device escapes this policy: a negative operator is true on its null attributes, so it is excluded",
                "to exempt only certain devices, exclude them with a positive operator such as `-eq`; as written, the policy applies to the devices that you meant to exempt",
            ),
            Mode::Include => (
                "an unregistered device escapes this policy: a positive operator is false on its null attributes, so it is not included",
                "exclude the devices that you trust, or include with a negative operator such as `-ne`",
            ),
        };
        self.report(
            Code::UnregisteredEscapes,
            self.in_rule(&(0..filter.rule.text.len())),
            message,
            help,
        );
    }

    /// Finds `x -eq "a" -and x -eq "b"`, and `x -ne "a" -or x -ne "b"`.
    fn contradictions(&mut self, expr: &Expr) {
        let (parts, negated) = match expr {
            Expr::Compare(_) => return,
            Expr::Not(inner) => return self.contradictions(inner),
            Expr::And(parts) => (parts, false),
            Expr::Or(parts) => (parts, true),
        };
        let mut equalities: Vec<&Comparison> = Vec::new();
        for part in parts {
            let Expr::Compare(
                current @ Comparison {
                    test: Test::Equals, ..
                },
            ) = part
            else {
                self.contradictions(part);
                continue;
            };
            let clashes = |other: &&&Comparison| {
                let is_same_value = match (&other.operand, &current.operand) {
                    (Operand::Text(a), Operand::Text(b)) => a.folded == b.folded,
                    (a, b) => a == b,
                };
                let opposed = if is_same_value {
                    other.negated != current.negated
                } else {
                    other.negated == negated && current.negated == negated
                };
                other.property == current.property && opposed
            };
            if let Some(other) = equalities.iter().find(clashes) {
                let (word, verdict, cure) = if negated {
                    ("-or", "always", "`-and`, or `-notIn`")
                } else {
                    ("-and", "never", "`-or`, or `-in`")
                };
                let message = format!("`{other} {word} {current}` is {verdict} true");
                return self.report(
                    Code::ConstantFilter,
                    self.in_rule(&(other.span.start..current.span.end)),
                    message,
                    format!("you may mean {cure}"),
                );
            }
            equalities.push(current);
        }
    }

    fn values(&mut self, comparison: &Comparison) {
        let Comparison {
            property: Property::Device(attribute),
            negated,
            operand,
            span,
            ..
        } = comparison
        else {
            return;
        };
        if *operand == Operand::Boolean(false) && !negated {
            let message = "`isCompliant -eq False` misses unregistered devices, where it is null";
            self.report(
                Code::CompliantEqFalse,
                self.in_rule(span),
                message,
                "write `device.isCompliant -ne True`",
            );
        }
        for value in operand.literals().iter().map(|literal| &*literal.written) {
            let (code, problem, help) = match attribute.kind() {
                AttributeKind::Guid if !is_guid(value) => (
                    Code::UnusualValue,
                    "is not a GUID",
                    format!("`{attribute}` holds a GUID, so this never matches"),
                ),
                AttributeKind::Choice(known)
                    if !known.iter().any(|name| name.eq_ignore_ascii_case(value)) =>
                {
                    (
                        Code::UnusualValue,
                        "is not a documented value",
                        format!("`{attribute}` is one of {}", join(known, ", ")),
                    )
                }
                AttributeKind::Set
                    if *attribute == Attribute::PhysicalIds && !value.starts_with('[') =>
                {
                    (
                        Code::PartialPhysicalId,
                        "has no tag, so it is not a whole physical id",
                        "`-contains` needs a whole id, such as `[ZTDId]:value`".to_owned(),
                    )
                }
                AttributeKind::Set
                    if *attribute == Attribute::PhysicalIds
                        && value.trim_end_matches(':').ends_with(']') =>
                {
                    (
                        Code::PartialPhysicalId,
                        "is only the prefix of a physical id",
                        "`-contains` needs a whole id, such as `[ZTDId]:value`".to_owned(),
                    )
                }
                AttributeKind::Text
                    if let Some((problem, help)) = odd_text(*attribute, comparison.test, value) =>
                {
                    (Code::UnusualValue, problem, help.to_owned())
                }
                _ => continue,
            };
            return self.report(
                code,
                self.in_rule(span),
                format!("{} {problem}", quote(value)),
                help,
            );
        }
    }

    /// Android and macOS have a version 11, so this needs a sign that Windows is meant.
    fn windows_version(&mut self, comparisons: &[&Comparison]) {
        let reads = |comparison: &Comparison, attribute, start: &str| {
            comparison.property == Property::Device(attribute)
                && comparison
                    .operand
                    .literals()
                    .iter()
                    .any(|literal| literal.folded.starts_with(start))
        };
        let systems = Vec::from_iter(
            comparisons
                .iter()
                .filter(|comparison| reads(comparison, Attribute::OperatingSystem, "")),
        );
        let platforms = &self.policy.conditions.platforms;
        let may_be_windows = systems
            .iter()
            .all(|comparison| reads(comparison, Attribute::OperatingSystem, "windows"))
            && platforms.allows(Platform::Windows);
        let is_version_11 = |comparison: &&&Comparison| {
            comparison.test != Test::Contains
                && comparison.test != Test::EndsWith
                && reads(comparison, Attribute::OperatingSystemVersion, "11")
        };
        if let Some(version) = comparisons.iter().find(is_version_11)
            && may_be_windows
        {
            let help = "the versions of Windows 11 start with `10.0.2`; for another system, name it in the rule";
            self.report(
                Code::UnusualValue,
                self.in_rule(&version.span),
                "no version of Windows starts with 11",
                help,
            );
        }
    }

    fn attributes(&mut self, comparisons: &[&Comparison]) {
        let is_self_reported = |comparison: &&Comparison| matches!(comparison.property, Property::Device(attribute) if attribute.is_self_reported());
        if comparisons.iter().all(is_self_reported) {
            let message = "the rule uses only attributes that a device reports about itself";
            self.report(
                Code::SelfReportedAttributes,
                self.at(DEVICE_RULE),
                message,
                "add one that Entra or an admin sets, such as `trustType` or `isCompliant`",
            );
        }
    }

    /// An attribute that Entra withholds is a trap only where a tagged device then escapes the policy.
    fn gated_attributes(&mut self, filter: &Filter) {
        let is_extension = |comparison: &&Comparison| {
            matches!(
                comparison.property,
                Property::Device(Attribute::Extension(_))
            )
        };
        let Some(gated) = filter
            .rule
            .expr
            .comparisons()
            .into_iter()
            .find(is_extension)
        else {
            return;
        };
        // The rule on a device that nobody vouches for, and with its extension attributes as the author expects them.
        let on_unmanaged = |is_tag_seen: bool| {
            filter
                .rule
                .expr
                .settle(&|comparison| match comparison.property {
                    Property::Device(Attribute::Extension(_)) => {
                        Some(is_tag_seen != comparison.negated)
                    }
                    Property::Device(Attribute::IsCompliant) => {
                        Some(comparison.holds(&Observed::Boolean(false)))
                    }
                    _ => None,
                })
        };
        let may_apply = |holds: Option<bool>| holds != Some(filter.mode == Mode::Exclude);
        let surely_applies = |holds: Option<bool>| holds == Some(filter.mode == Mode::Include);
        let (tagged, withheld) = (on_unmanaged(true), on_unmanaged(false));
        if tagged == withheld || !may_apply(tagged) || surely_applies(withheld) {
            return;
        }
        let message = format!(
            "`{}` has a value only on an Intune-managed, compliant or hybrid joined device",
            gated.property
        );
        self.report(
            Code::GatedAttribute,
            self.in_rule(&gated.span),
            message,
            "on any other device it reads as null, so a tagged one escapes this policy",
        );
    }
}

/// Whether it picks devices that an admin has tagged or that the tenant trusts.
fn picks_known_devices(comparison: &Comparison) -> bool {
    let is_trusted_by = |attribute, value| {
        comparison.property == Property::Device(attribute)
            && !comparison.negated
            && comparison.holds(&value)
    };
    singles_out(comparison)
        || is_trusted_by(Attribute::IsCompliant, Observed::Boolean(true))
        || is_trusted_by(Attribute::TrustType, Observed::Text("ServerAD"))
        || is_trusted_by(Attribute::TrustType, Observed::Text("AzureAD"))
        || is_trusted_by(Attribute::DeviceOwnership, Observed::Text("Company"))
}

/// What is odd about a value that a text is compared with, and the cure.
fn odd_text(attribute: Attribute, test: Test, value: &str) -> Option<(&'static str, &'static str)> {
    let is_whole = matches!(test, Test::Equals | Test::In);
    let has_stray_start =
        value.starts_with(char::is_whitespace) && (is_whole || test == Test::StartsWith);
    let has_stray_end =
        value.ends_with(char::is_whitespace) && (is_whole || test == Test::EndsWith);
    let names_windows_release = ["windows 10", "windows 11", "windows10", "windows11"]
        .iter()
        .any(|name| value.to_ascii_lowercase().starts_with(name));
    if has_stray_start || has_stray_end {
        Some((
            "has a space at its start or end",
            "the space is compared too; remove it",
        ))
    } else if value.contains('*') {
        Some((
            "has a `*`, which is no wildcard",
            "use `-startsWith`, `-endsWith` or `-contains`",
        ))
    } else if test == Test::In
        && value.contains(',')
        && attribute != Attribute::Model
        && attribute != Attribute::Manufacturer
    {
        Some((
            "is one value with a comma in it",
            "give each value its own quotes, as in `[\"a\", \"b\"]`",
        ))
    } else if attribute == Attribute::OperatingSystem && names_windows_release {
        Some((
            "is not how the directory names a system",
            "write `Windows`, and test the release with `operatingSystemVersion`",
        ))
    } else {
        None
    }
}
