//! Writes a document as plain text.

use std::io::{self, IsTerminal};
use std::sync::LazyLock;

use comfy_table::{ContentArrangement, presets};
use unicode_width::UnicodeWidthStr;

use super::document::{Block, Cell, Item, Table};
use crate::text::printable;

static IS_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());

pub(crate) fn terminal(blocks: &[Block]) -> String {
    let mut text = String::new();
    let mut previous = None;
    for block in blocks {
        if previous.is_some_and(|previous| !belongs_together(previous, block)) {
            text.push('\n');
        }
        for line in lines(block) {
            text += &line;
            text.push('\n');
        }
        previous = Some(block);
    }
    text
}

/// No blank line parts a heading from what follows it, a list from its lead, or two sentences.
fn belongs_together(previous: &Block, next: &Block) -> bool {
    matches!(
        (previous, next),
        (Block::Heading(..), _)
            | (Block::Result(..) | Block::Paragraph(_), Block::List(_))
            | (Block::Paragraph(_), Block::Paragraph(_))
    )
}

fn lines(block: &Block) -> Vec<String> {
    match block {
        // A tenant's own words keep their case.
        Block::Heading(_, text) if text.contains('`') => vec![printable(text).into_owned()],
        Block::Heading(_, text) => vec![printable(text).to_uppercase()],
        Block::Result(result, text) => vec![result_line(result, text)],
        Block::Results(results) => results
            .iter()
            .map(|(result, text)| result_line(result, text))
            .collect(),
        Block::Paragraph(text) => vec![printable(text).into_owned()],
        Block::Code(lines) => lines
            .iter()
            .map(|line| printable(line).into_owned())
            .collect(),
        Block::List(items) => items.iter().flat_map(item_lines).collect(),
        Block::Table(table) => table_lines(table),
        Block::Grid(tables) => {
            let titled = |(title, table): &(String, Table)| {
                [vec![printable(title).into_owned()], table_lines(table)].concat()
            };
            tables.iter().flat_map(titled).collect()
        }
    }
}

fn result_line(result: &Cell, text: &str) -> String {
    format!("{:<7} {}", result.text, printable(text))
}

fn item_lines(item: &Item) -> Vec<String> {
    let lead = item
        .lead
        .as_ref()
        .map(|lead| format!("{}: ", printable(&lead.text)))
        .unwrap_or_default();
    let mut lines = vec![format!("  {lead}{}", printable(&item.text))];
    lines.extend(
        item.details
            .iter()
            .map(|detail| format!("    {}", printable(detail))),
    );
    lines
}

fn table_lines(Table { header, rows }: &Table) -> Vec<String> {
    let texts = |cells: &Vec<Cell>| {
        Vec::from_iter(cells.iter().map(|cell| printable(&cell.text).into_owned()))
    };
    let mut rows = Vec::from_iter(rows.iter().map(texts));
    if header.is_empty() {
        return columns(&rows, 0);
    }
    if *IS_TERMINAL {
        let mut table = comfy_table::Table::new();
        table
            .load_style(presets::UTF8_HORIZONTAL_ONLY)
            .set_content_arrangement(ContentArrangement::Dynamic);
        return vec![table.set_header(header).add_rows(rows).trim_fmt()];
    }
    rows.insert(0, header.clone());
    columns(&rows, 1)
}

/// Piped output is not wrapped, so that it can be searched.
fn columns(rows: &[Vec<String>], indent: usize) -> Vec<String> {
    let width = |cell: &str| {
        if cell.is_ascii() {
            cell.len()
        } else {
            cell.width()
        }
    };
    let mut widths = vec![0; rows.iter().map(Vec::len).max().unwrap_or_default()];
    for row in rows {
        for (cell, widest) in row.iter().zip(&mut widths) {
            *widest = width(cell).max(*widest);
        }
    }
    let mut lines = Vec::new();
    for row in rows {
        let (mut line, mut gap) = (String::new(), indent);
        for (cell, widest) in row.iter().zip(&widths) {
            line.extend(std::iter::repeat_n(' ', gap));
            line += cell;
            gap = widest - width(cell) + 2;
        }
        line.truncate(line.trim_end_matches(' ').len());
        lines.push(line);
    }
    lines
}
