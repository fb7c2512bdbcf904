//! Prints diagnostics for people, and as SARIF.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use std::collections::BTreeSet;
use std::io::{self, Write};

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, MietteError,
    MietteSpanContents, SourceCode,
};
use miette::{SourceSpan, SpanContents};
use serde_json::{Value, json};

use crate::ingest::{Diagnostic, Place, Severity};
use crate::model::Vocabulary;
use crate::text::{printable, quote};

/// How much of a long line is shown on each side of the place, and of the place itself.
const MARGIN_BYTES: usize = 60;
const UNDERLINED_BYTES: usize = 200;

/// The part of one line that a diagnostic shows. Exports often have a single, huge line.
struct Excerpt {
    file: String,
    text: String,
    line: usize,
    column: usize,
}

impl Excerpt {
    fn of(Place { source, span, .. }: &Place) -> (Self, SourceSpan) {
        let text = &source.text;
        let start = text.floor_char_boundary(span.start);
        let before = &text[text.floor_char_boundary(start.saturating_sub(MARGIN_BYTES))..start];
        let before = before.rsplit(['\n', '\r']).next().unwrap_or_default();
        let line_from = |from: usize, to: usize| {
            text[from..text.floor_char_boundary(to)]
                .split(['\n', '\r'])
                .next()
                .unwrap_or_default()
        };
        let marked = line_from(start, span.end.clamp(start, start + UNDERLINED_BYTES));
        let after = line_from(start + marked.len(), start + marked.len() + MARGIN_BYTES);
        let [before, marked, after] =
            [before, marked, after].map(|part| printable(&part.replace('\t', "  ")).into_owned());
        let position = source.position(start);
        let excerpt = Self {
            file: printable(&source.name).into_owned(),
            text: format!("{before}{marked}{after}"),
            line: position.line,
            column: position.column,
        };
        (excerpt, (before.len(), marked.len()).into())
    }
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let whole = (0, self.text.len()).into();
        Ok(Box::new(MietteSpanContents::new_named(
            self.file.clone(),
            self.text.as_bytes(),
            whole,
            self.line - 1,
            self.column - 1,
            1,
        )))
    }
}

pub(super) fn write_text(
    out: &mut impl Write,
    diagnostics: &[Diagnostic],
    is_terminal: bool,
) -> io::Result<()> {
    let coloured = is_terminal && std::env::var_os("NO_COLOR").is_none();
    let theme = if coloured {
        GraphicalTheme::unicode()
    } else {
        GraphicalTheme::unicode_nocolor()
    };
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
    for Diagnostic {
        code,
        message,
        help,
        place,
        policy,
    } in diagnostics
    {
        let has_text = !place.source.text.is_empty();
        let subject = match policy {
            Some(policy) => format!("policy {}: ", quote(&policy.name)),
            None if has_text => String::new(),
            None => format!("{}: ", printable(&place.source.name)),
        };
        let severity = match code.severity() {
            Severity::Error => miette::Severity::Error,
            Severity::Warning => miette::Severity::Warning,
            Severity::Note => miette::Severity::Advice,
        };
        let mut shown = MietteDiagnostic::new(format!("{subject}{}", printable(message)))
            .with_code(format!("{}[{code}]", code.severity()))
            .with_severity(severity)
            .with_help(printable(help));
        let (excerpt, span) = Excerpt::of(place);
        if has_text {
            let label = (!place.path.is_empty()).then(|| printable(&place.path).into_owned());
            shown = shown.with_label(LabeledSpan::new_with_span(label, span));
        }
        let mut rendered = String::new();
        handler
            .render_report(
                &mut rendered,
                miette::Report::new(shown)
                    .with_source_code(excerpt)
                    .as_ref(),
            )
            .map_err(io::Error::other)?;
        writeln!(out, "{rendered}")?;
    }
    Ok(())
}

/// SARIF 2.1.0, as code-scanning services read it.
pub(super) fn sarif(diagnostics: &[Diagnostic]) -> Value {
    let result = |Diagnostic {
                      code,
                      message,
                      help,
                      place,
                      policy,
                  }: &Diagnostic| {
        let mut location = json!({"artifactLocation": {"uri": uri(&place.source.name)}});
        if !place.source.text.is_empty() {
            let (start, end) = (
                place.source.position(place.span.start),
                place.source.position(place.span.end),
            );
            location["region"] = json!({"startLine": start.line, "startColumn": start.column, "endLine": end.line, "endColumn": end.column});
        }
        let subject = policy
            .as_ref()
            .map(|policy| format!("policy {}: ", quote(&policy.name)))
            .unwrap_or_default();
        // In SARIF, brackets make a link.
        let text = format!("{subject}{message}; {help}")
            .replace('[', "\\[")
            .replace(']', "\\]");
        json!({"ruleId": code.name(), "level": code.severity().name(), "message": {"text": text}, "locations": [{"physicalLocation": location}]})
    };
    let codes: BTreeSet<_> = diagnostics
        .iter()
        .map(|diagnostic| diagnostic.code)
        .collect();
    let rules: Vec<Value> = codes
        .iter()
        .map(|code| json!({"id": code.name(), "defaultConfiguration": {"level": code.severity().name()}}))
        .collect();
    json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {"name": "condgate", "version": env!("CARGO_PKG_VERSION"), "rules": rules}},
            "columnKind": "unicodeCodePoints",
            "results": diagnostics.iter().map(result).collect::<Vec<_>>(),
        }],
    })
}

fn uri(path: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'/')
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~');
    let path = path.replace(std::path::MAIN_SEPARATOR, "/");
    let encoded = utf8_percent_encode(path.trim_start_matches("./"), ESCAPED).to_string();
    if path.starts_with('/') {
        format!("file://{encoded}")
    } else {
        encoded
    }
}
