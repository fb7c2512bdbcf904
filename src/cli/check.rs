//! `condgate check`

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use serde_json::json;

use super::{Exit, Finished, diagnostics, output};
use crate::admission::Admission;
use crate::analysis::lint::lint;
use crate::ingest::{self, Allowance, Code, Diagnostic, Place, Severity};
use crate::load::Refusal;
use crate::model::State;
use crate::server::GatewayConfig;
use crate::text::counted;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Policy files, or folders to read recursively. Together they make one set
    #[arg(value_name = "PATH", required_unless_present_any = ["gateway", "policies"])]
    paths: Vec<PathBuf>,
    /// The same as a plain PATH; may be repeated
    #[arg(long, value_name = "PATH")]
    policies: Vec<PathBuf>,
    /// A gateway configuration, to check by itself and against the policies. It may be a plain PATH too
    #[arg(long, value_name = "FILE")]
    gateway: Vec<PathBuf>,
    /// Treat disabled and report-only policies as enabled
    #[arg(long)]
    enforce_all: bool,
    /// Exit with 1 on a warning too
    #[arg(long)]
    deny_warnings: bool,
    /// Silence a code, everywhere or for one policy by id or name; may be repeated
    #[arg(long, value_name = "CODE[=POLICY]")]
    allow: Vec<Allowance>,
    /// What to print
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Sarif,
}

pub(super) fn run(args: Args) -> Finished {
    let (mut gateways, paths): (Vec<PathBuf>, Vec<PathBuf>) = args
        .paths
        .into_iter()
        .chain(args.policies)
        .partition(|path| GatewayConfig::is_in(path));
    gateways.extend(args.gateway);
    let mut loaded = ingest::assemble(ingest::read_paths(&paths), args.enforce_all);
    let findings = lint(&loaded);
    loaded.diagnostics.extend(findings);
    let is_empty = matches!(
        Admission::for_questions(args.enforce_all).admit_policies(&loaded),
        Err(Refusal::Empty)
    );
    if let Some(first) = paths.first()
        && is_empty
        && loaded.tenant.locations.is_empty()
    {
        let place = Place::file(first.display().to_string());
        loaded.diagnostics.push(Diagnostic::new(
            Code::NoPolicies,
            place,
            "no policies were found",
            "check the path; only JSON files are read",
        ));
    }
    for path in &gateways {
        let name = path.display().to_string();
        let code = if path.is_file() {
            Code::InvalidGateway
        } else {
            Code::UnreadableFile
        };
        loaded.diagnostics.extend(match GatewayConfig::read(path) {
            Ok(config) => config.findings(&name, &loaded.tenant, None),
            Err(error) => vec![Diagnostic::new(
                code,
                Place::file(name),
                error.cause,
                "`serve` would refuse this file",
            )],
        });
    }
    loaded.allowances.extend(args.allow);
    loaded.drop_allowed();
    let (tenant, mut found) = (loaded.tenant, loaded.diagnostics);
    found.sort_by(|a, b| {
        (&a.place.source.name, a.place.span.start).cmp(&(&b.place.source.name, b.place.span.start))
    });

    let with_severity = |severity| {
        found
            .iter()
            .filter(|diagnostic| diagnostic.code.severity() == severity)
            .count()
    };
    let (errors, warnings) = (
        with_severity(Severity::Error),
        with_severity(Severity::Warning),
    );
    let [enabled, report_only, disabled] =
        [State::Enabled, State::ReportOnly, State::Disabled].map(|state| tenant.count(state));
    let mut out = output::stdout();
    match args.format {
        Format::Text => {
            diagnostics::write_text(&mut out, &found, io::stdout().is_terminal())?;
            writeln!(
                out,
                "{} ({enabled} enabled, {report_only} report-only, {disabled} disabled), {}: {}, {}",
                counted(tenant.policies.len(), "policy", "policies"),
                counted(tenant.locations.len(), "named location", "named locations"),
                counted(errors, "error", "errors"),
                counted(warnings, "warning", "warnings"),
            )?;
            out.flush()?;
        }
        Format::Json => out.json(&json!({
            "policies": tenant.policies.len(),
            "namedLocations": tenant.locations.len(),
            "enabled": enabled,
            "reportOnly": report_only,
            "disabled": disabled,
            "revision": (errors == 0).then_some(&tenant.revision),
            "diagnostics": found.iter().map(Diagnostic::to_json).collect::<Vec<_>>(),
        }))?,
        Format::Sarif => out.json(&diagnostics::sarif(&found))?,
    }
    Ok(
        if found
            .iter()
            .any(|diagnostic| diagnostic.code == Code::UnreadableFile)
        {
            Exit::Unreadable
        } else if errors > 0 || (args.deny_warnings && warnings > 0) {
            Exit::Findings
        } else {
            Exit::Done
        },
    )
}
