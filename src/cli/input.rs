//! What several commands read: policy sets, and streams of JSON values.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use super::{Failure, diagnostics, output};
use crate::engine::PolicySet;
use crate::ingest::json::{Node, SyntaxError, Values};
use crate::ingest::{self, Code, Export, encoding};
use crate::load::{Loader, Refusal};

const MAX_VALUE_BYTES: u64 = 256 << 20;

#[derive(clap::Args)]
pub(super) struct SetArgs {
    /// A policy file, or a folder to read recursively; may be repeated
    #[arg(long, value_name = "PATH", required = true)]
    pub policies: Vec<PathBuf>,
    /// Treat disabled and report-only policies as enabled
    #[arg(long)]
    pub enforce_all: bool,
}

/// Loads a set to ask questions of. Unlike the server, it accepts an incomplete one, with a warning.
pub(super) fn load(paths: &[PathBuf], enforce_all: bool) -> Result<PolicySet, Failure> {
    compile(ingest::read_paths(paths), Loader { enforce_all, allow_incomplete: true, allow_empty: false })
}

pub(super) fn compile(export: Export, loader: Loader) -> Result<PolicySet, Failure> {
    let (set, warnings) = loader.compile(export).map_err(explain_refusal)?;
    let changes_answers =
        [Code::UnknownCondition, Code::UnknownLocation, Code::UnknownControl, Code::NotLoaded, Code::GuessedEncoding];
    for warning in warnings.iter().filter(|warning| changes_answers.contains(&warning.code)) {
        output::notice(format_args!("warning: {warning}"));
    }
    Ok(set)
}

/// Prints the errors in full, and gives a one-line summary.
pub(super) fn explain_refusal(refusal: Refusal) -> Failure {
    match refusal {
        Refusal::Invalid(errors) => {
            let _ =
                diagnostics::write_text(&mut io::stderr().lock(), &errors, io::IsTerminal::is_terminal(&io::stderr()));
            "the policies cannot be loaded".into()
        }
        other => other.into(),
    }
}

pub(super) fn open(path: &Path) -> Result<Box<dyn Read>, Failure> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?))
}

/// Calls `each` with the line number of every JSON value, until it gives false. JSON lines are
/// streamed, and a bad line fails alone.
pub(super) fn for_each_value(
    input: impl Read,
    mut each: impl FnMut(usize, Result<&Node<'_>, &SyntaxError>) -> Result<bool, Failure>,
) -> Result<(), Failure> {
    let mut input = BufReader::new(input);
    let mut read_text = |first_line: usize, text: &str| -> Result<bool, Failure> {
        let (mut line, mut counted) = (first_line, 0);
        for value in Values::new(text) {
            let start = value.as_ref().map_or_else(|error| error.span.start, |node| node.span.start).max(counted);
            line += text.as_bytes()[counted..start].iter().filter(|byte| **byte == b'\n').count();
            counted = start;
            if !each(line, value.as_ref())? {
                return Ok(false);
            }
        }
        Ok(true)
    };
    let mut read_bounded = |bytes: &mut Vec<u8>, whole: bool| -> Result<usize, Failure> {
        let mut bounded = input.by_ref().take(MAX_VALUE_BYTES + 1);
        let length = if whole { bounded.read_to_end(bytes)? } else { bounded.read_until(b'\n', bytes)? };
        if length as u64 > MAX_VALUE_BYTES {
            return Err(
                format!("a JSON value is over {} MiB; write one value on each line", MAX_VALUE_BYTES >> 20).into()
            );
        }
        Ok(length)
    };

    let mut bytes = Vec::new();
    read_bounded(&mut bytes, false)?;
    let starts_with_value = |text: &str| matches!(Values::new(text).next(), Some(Ok(_)));
    if bytes.contains(&0) || !encoding::decode(&bytes).is_ok_and(|decoded| starts_with_value(&decoded.text)) {
        read_bounded(&mut bytes, true)?;
        let text = encoding::decode(&bytes)?.text;
        let is_json_lines = Values::new(&text).any(|value| value.is_err())
            && text.lines().any(|line| line.starts_with('{') && starts_with_value(line));
        if !is_json_lines {
            return read_text(1, &text).map(drop);
        }
        for (line, text) in (1..).zip(text.lines()) {
            if !read_text(line, text)? {
                break;
            }
        }
        return Ok(());
    }
    for line in 1.. {
        // A line that cannot be decoded becomes one that cannot be parsed, and so fails alone.
        let text = encoding::decode(&bytes).map_or_else(|_| "\u{fffd}".to_owned(), |decoded| decoded.text);
        bytes.clear();
        if !read_text(line, &text)? || read_bounded(&mut bytes, false)? == 0 {
            break;
        }
    }
    Ok(())
}
