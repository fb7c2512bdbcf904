//! `condgate devices`

use std::path::PathBuf;

use serde::Serialize;

use super::output::{self, Format};
use super::{Exit, Failure, Finished, input};
use crate::analysis::devices::{Listed, Matching, matching};
use crate::engine::PolicySet;
use crate::filter::{Dialect, Rule};
use crate::model::{Mode, Vocabulary};
use crate::text::{counted, quote};
use crate::ui::document::{Block, Item};

/// How many names of one list the text shows. The JSON has all.
const SHOWN: usize = 50;

#[derive(clap::Args)]
#[command(mut_arg("directory", |directory| directory.required(true)))]
pub(super) struct Args {
    /// Policy files, or folders to read recursively. Each policy's filter is tried
    #[arg(value_name = "PATH", required_unless_present = "rule")]
    paths: Vec<PathBuf>,
    /// A rule to try in place of the policies' filters, such as 'device.model -startsWith "Surface"'
    #[arg(long, value_name = "RULE")]
    rule: Option<String>,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct TriedFilter {
    /// This and the next are `None` for `--rule`.
    policy: Option<String>,
    mode: Option<&'static str>,
    rule: String,
    #[serde(flatten)]
    devices: Matching,
}

pub(super) fn run(args: &Args) -> Finished {
    let set = if args.paths.is_empty() {
        None
    } else {
        Some(input::load(&args.paths, false)?)
    };
    let filters = filters(args.rule.as_deref(), set.as_ref())?;
    let records = args
        .directory
        .load(&Vec::from_iter(set.iter().map(|set| &set.tenant)))?;
    let (device_count, _) = records.directory.size();
    if device_count == 0 {
        return Err("the directory holds no devices; check --directory".into());
    }

    let mut tried = Vec::new();
    for (policy, mode, rule) in filters {
        let devices = matching(&rule.expr, records.population());
        tried.push(TriedFilter {
            policy,
            mode: mode.map(Mode::name),
            rule: rule.text,
            devices,
        });
    }
    let mut out = output::stdout();
    match args.format {
        Format::Json => {
            out.json(&serde_json::json!({"devices": device_count, "filters": tried}))?
        }
        Format::Text => out.document(&document(device_count, &tried))?,
    }
    Ok(Exit::Done)
}

/// A rule, with the name and the mode of its policy if it has one.
type Filter = (Option<String>, Option<Mode>, Rule);

fn filters(rule: Option<&str>, set: Option<&PolicySet>) -> Result<Vec<Filter>, Failure> {
    if let Some(text) = rule {
        let rule = Rule::parse(text, Dialect::Device)
            .map_err(|error| format!("--rule: {error}; {}", error.help))?;
        return Ok(vec![(None, None, rule)]);
    }
    let mut filters = Vec::new();
    for policy in set.into_iter().flat_map(PolicySet::policies) {
        if let Some(filter) = &policy.conditions.device_filter {
            filters.push((
                Some(policy.name.clone()),
                Some(filter.mode),
                filter.rule.clone(),
            ));
        }
    }
    if filters.is_empty() {
        return Err("no policy has a filter for devices; pass --rule to try one".into());
    }
    Ok(filters)
}

fn document(device_count: usize, tried: &[TriedFilter]) -> Vec<Block> {
    let rows = tried.iter().map(
        |TriedFilter {
             policy,
             rule,
             devices,
             ..
         }| {
            let counts = [&devices.matches, &devices.unknown, &devices.near_misses]
                .map(|list| list.len().to_string());
            std::iter::once(quote(policy.as_ref().unwrap_or(rule))).chain(counts)
        },
    );
    let mut blocks = vec![
        Block::Paragraph(format!(
            "The directory holds {}.",
            counted(device_count, "device", "devices")
        )),
        Block::table(&["Filter", "Matches", "Unknown", "Near misses"], rows),
    ];
    for TriedFilter {
        policy,
        mode,
        rule,
        devices,
    } in tried
    {
        let rule = format!("`{}`", rule.replace('`', "'"));
        blocks.push(match policy.as_ref().zip(*mode) {
            Some((policy, mode)) => Block::Heading(
                3,
                format!("{} {mode}s the devices where {rule}", quote(policy)),
            ),
            None => Block::Heading(3, rule),
        });
        let mut items = Vec::new();
        add_items(&mut items, "matches", &devices.matches);
        add_items(&mut items, "unknown", &devices.unknown);
        add_items(&mut items, "misses", &devices.near_misses);
        if devices.matches.is_empty() {
            items.push("No enabled device is known to match.".to_owned().into());
        }
        if devices.disabled_matches > 0 {
            items.push(
                format!(
                    "It also matches {}.",
                    counted(
                        devices.disabled_matches,
                        "disabled device",
                        "disabled devices"
                    )
                )
                .into(),
            );
        }
        blocks.push(Block::List(items));
    }
    blocks
}

fn add_items(items: &mut Vec<Item>, lead: &str, devices: &[Listed]) {
    for device in devices.iter().take(SHOWN) {
        items.push(Item::new(lead, quote(&device.name), device.why.clone()));
    }
    if devices.len() > SHOWN {
        items.push(Item::new(
            lead,
            format!("{} more, which --format json lists", devices.len() - SHOWN),
            Vec::new(),
        ));
    }
}
