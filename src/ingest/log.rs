//! Streams the sign-ins of a log: Entra's in any of its layouts, or our own decision log.

use std::io::{self, Read};
use std::ops::ControlFlow;

use super::formats::log_analytics;
use super::json::{Json, Node};
use super::read;
use super::recognise::{Kind, recognise};
use super::records::{self, Piece};
use crate::model::{LoggedSignIn, Skip};

/// Gives each record with its line.
pub(crate) fn for_each(
    input: impl Read,
    mut each: impl FnMut(usize, Result<LoggedSignIn, Skip>),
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
                    each(
                        line,
                        sign_in(
                            &Node::object(
                                columns
                                    .iter()
                                    .map(String::as_str)
                                    .zip(cells.iter().cloned()),
                            ),
                            true,
                        ),
                    );
                }
                Piece::Record(node) => each(line, sign_in(node, false)),
                Piece::Row(row) => each(line, sign_in(row, true)),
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
