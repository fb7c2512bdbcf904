//! Streams the sign-ins of a log: Entra's in any of its layouts, or our own decision log.

use std::io::{self, Read};
use std::ops::ControlFlow;

use super::formats::log_analytics;
use super::json::{Json, Node};
use super::past_decision::past_decision;
use super::read;
use super::recognise::{Kind, recognise};
use super::records::{self, Piece};
use crate::model::{LoggedSignIn, PastDecision, SignInLabel, Skip};
use crate::text::fold;

/// Gives each record with its line.
pub(crate) fn for_each(
    input: impl Read,
    mut each: impl FnMut(usize, Result<LoggedSignIn, Skip>),
) -> io::Result<()> {
    for_each_row(input, |line, row| {
        each(line, row.and_then(|(node, is_row)| sign_in(node, is_row)))
    })
}

/// What to look for in a log. A row must match each part that is given, in any letter case.
pub(crate) struct Wanted {
    pub id: Option<String>,
    /// The ids and names of one user or workload.
    pub names: Vec<String>,
}

pub(crate) enum Found {
    Decision(Result<PastDecision, Skip>),
    SignIn(SignInLabel, Result<LoggedSignIn, Skip>),
}

impl Wanted {
    fn matches<T: AsRef<str>>(&self, ids: &[T], names: &[T]) -> bool {
        let has = |texts: &[T], wanted: &String| {
            texts.iter().any(|text| fold(text.as_ref()) == fold(wanted))
        };
        self.id.iter().all(|id| has(ids, id))
            && (self.names.is_empty() || self.names.iter().any(|name| has(names, name)))
    }

    fn pick(&self, node: &Node<'_>, is_row: bool) -> Option<Found> {
        let of_entra = |node: &Node<'_>| {
            let label = read::sign_in_label(node);
            self.matches(&label.ids, &label.names)
                .then(|| Found::SignIn(label, read::logged_sign_in(node)))
        };
        match recognise(node, is_row) {
            Kind::Decision => {
                let texts = |paths: &[&str]| {
                    Vec::from_iter(paths.iter().filter_map(|path| node.at(path)?.as_text()))
                };
                // The lines of a batch share their `id`.
                let ids = texts(&["id", "decisionId"]);
                let names = texts(&[
                    "request.user.id",
                    "request.workload.id",
                    "directory.user.userPrincipalName",
                ]);
                self.matches(&ids, &names)
                    .then(|| Found::Decision(past_decision(node)))
            }
            Kind::SignIn => of_entra(node),
            Kind::Record(translate) => of_entra(&translate(node)),
            _ => None,
        }
    }
}

/// Adds the rows that match, and gives the number of those that cannot be read at all.
pub(crate) fn find(input: impl Read, wanted: &Wanted, found: &mut Vec<Found>) -> io::Result<usize> {
    let mut broken = 0;
    for_each_row(input, |_, row| match row {
        Ok((node, is_row)) => found.extend(wanted.pick(node, is_row)),
        Err(_) => broken += 1,
    })?;
    Ok(broken)
}

/// Gives each object with its line, and with whether it is the row of a table.
fn for_each_row(
    input: impl Read,
    mut each: impl FnMut(usize, Result<(&Node<'_>, bool), Skip>),
) -> io::Result<()> {
    let mut columns = Vec::new();
    records::for_each(
        input,
        Some(|row| matches!(recognise(row, true), Kind::Record(_) | Kind::SignIn)),
        |line, piece| {
            match piece {
                Piece::Record(Node {
                    value: Json::List(cells),
                    ..
                }) if cells.len() == columns.len() => {
                    let row = Node::object(
                        columns
                            .iter()
                            .map(String::as_str)
                            .zip(cells.iter().cloned()),
                    );
                    each(line, Ok((&row, true)));
                }
                Piece::Record(node) => each(line, Ok((node, false))),
                Piece::Row(row) => each(line, Ok((row, true))),
                Piece::PageStart(page) => columns = log_analytics::columns(page),
                Piece::Broken(cause) => each(line, Err(Skip::Unreadable(cause))),
                Piece::PageEnd(_) | Piece::Pause => {}
            }
            ControlFlow::Continue(())
        },
    )
}

fn sign_in(node: &Node<'_>, is_row: bool) -> Result<LoggedSignIn, Skip> {
    match recognise(node, is_row) {
        Kind::Decision => read::logged_decision(node),
        Kind::SignIn => read::logged_sign_in(node),
        Kind::Record(translate) => read::logged_sign_in(&translate(node)),
        _ => Err(Skip::Unreadable(
            "this is neither a line of a decision log nor an Entra sign-in".to_owned(),
        )),
    }
}
