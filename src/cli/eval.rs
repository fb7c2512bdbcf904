//! `condgate eval`

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde_json::json;

use super::output::{self, Format, Stdout};
use super::question::QuestionArgs;
use super::{Exit, Finished, input};
use crate::analysis::question::{Answered, Questions};
use crate::api::{self, EvaluateRequest, EvaluateResponse, RequestError};
use crate::ui::document::Block;
use crate::ui::terminal::terminal;

use crate::engine::Decision;
use crate::ingest::records::{self, Piece};
use crate::model::SignIn;
use crate::text::printable;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The policies, and then a file of requests, or `-` for standard input, which is the default
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    set: input::SetArgs,
    #[command(flatten)]
    enable: input::EnableArgs,
    #[command(flatten)]
    directory: input::DirectoryArgs,
    /// Also say why each other policy does not apply
    #[arg(long)]
    explain: bool,
    /// With `json`, one response on each line
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    question: QuestionArgs,
}

pub(super) fn run(args: &Args) -> Finished {
    let is_asked = args.question.is_asked();
    let (policies, files) = args.set.split(
        &args.paths,
        args.paths.len().saturating_sub(usize::from(!is_asked)),
    )?;
    if files.len() > usize::from(!is_asked) {
        return Err("give one file of requests, or the flags of one question".into());
    }
    let set = args
        .enable
        .apply(input::load(policies, args.set.enforce_all)?)?;
    let directory = args.directory.load(&[&set.tenant])?.directory;
    let questions = Questions::new(&set, &directory, args.directory.allows_unknown_names());
    let mut answers = Answers {
        args,
        questions,
        out: output::stdout(),
        count: 0,
        exit: Exit::Done,
    };
    let mut written = Ok(());
    if is_asked {
        args.question.warn_of_assumptions(&set, &directory);
        written = answers.answer(None, Ok(args.question.request(&directory)?));
    } else {
        records::for_each(
            input::open(files.first().map_or(Path::new("-"), PathBuf::as_path))?,
            None,
            |line, piece| {
                written = match piece {
                    Piece::Record(node) | Piece::Row(node) => {
                        answers.answer(Some(line), api::from_node(node))
                    }
                    Piece::Broken(cause) => {
                        answers.answer(Some(line), Err(RequestError::new("", cause)))
                    }
                    Piece::PageStart(_) | Piece::PageEnd(_) => Ok(()),
                    Piece::Pause => answers.out.flush(),
                };
                if written.is_err() || answers.out.is_closed {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            },
        )?;
    }
    written.and_then(|()| answers.out.flush())?;
    if answers.count == 0 {
        Err("the input holds no request".into())
    } else {
        Ok(answers.exit)
    }
}

struct Answers<'a> {
    args: &'a Args,
    questions: Questions<'a>,
    out: Stdout,
    count: usize,
    exit: Exit,
}

impl Answers<'_> {
    /// A bad request fails alone.
    fn answer(
        &mut self,
        line: Option<usize>,
        request: Result<EvaluateRequest, RequestError>,
    ) -> io::Result<()> {
        self.count += 1;
        let written = request.and_then(|mut request| {
            let explain = self.args.explain || request.explain;
            self.questions
                .ask(&mut request, SystemTime::now(), |answered| {
                    let Answered {
                        decision,
                        sign_in,
                        cautions,
                        ..
                    } = answered;
                    if self.args.format == Format::Text {
                        return write_text(
                            &mut self.out,
                            &decision,
                            sign_in,
                            &cautions,
                            explain,
                            self.count > 1,
                        );
                    }
                    for caution in cautions.iter() {
                        output::notice(format_args!("warning: {caution}"));
                    }
                    serde_json::to_writer(
                        &mut self.out,
                        &EvaluateResponse::new(&decision, sign_in, explain),
                    )?;
                    writeln!(self.out)
                })
        });
        written.unwrap_or_else(|error| {
            self.exit = Exit::Unreadable;
            match self.args.format {
                Format::Json => {
                    writeln!(self.out, "{}", json!({"error": api::Error::from(&error)}))
                }
                Format::Text => writeln!(
                    io::stderr(),
                    "error: {}{error}",
                    line.map(|line| format!("line {line}: "))
                        .unwrap_or_default()
                ),
            }
        })
    }
}

pub(super) fn write_text(
    out: &mut impl Write,
    decision: &Decision<'_>,
    sign_in: &SignIn<'_>,
    cautions: &[String],
    explain: bool,
    follows_another: bool,
) -> io::Result<()> {
    if follows_another {
        writeln!(out)?;
    }
    writeln!(
        out,
        "{}: {}",
        decision.outcome().name().to_uppercase(),
        printable(&decision.next_step())
    )?;
    cautions
        .iter()
        .chain(&decision.caution())
        .try_for_each(|caution| writeln!(out, "{caution}"))?;
    let mut entries = if explain {
        decision.explain(sign_in)
    } else {
        decision.explain_applied(sign_in)
    };
    entries.sort_by_key(|entry| !entry.applies());
    if entries.is_empty() {
        return writeln!(out, "No policy applies. Pass --explain to see why.");
    }
    let rows = entries.iter().map(|entry| {
        [
            entry.policy.name.clone(),
            entry.result.to_string(),
            entry.detail(),
        ]
    });
    write!(
        out,
        "\n{}",
        terminal(&[Block::table(&["Policy", "Result", "Why"], rows)])
    )
}
