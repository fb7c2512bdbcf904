//! Writes a document as Markdown, such as for a pull request.

use super::document::{Block, Cell, Item, Table, inline};
use crate::text::{join, printable};

pub(crate) fn markdown(blocks: &[Block]) -> String {
    let block = |block: &Block| match block {
        Block::Heading(level, text) => format!("{} {}\n", "#".repeat(*level), markdown_text(text)),
        Block::Result(result, text) => format!(
            "### {}: {}\n",
            markdown_text(&result.text),
            markdown_text(text)
        ),
        Block::Results(results) => join(
            results.iter().map(|(result, text)| {
                format!(
                    "- **{}:** {}\n",
                    markdown_text(&result.text),
                    markdown_text(text)
                )
            }),
            "",
        ),
        // Without a backtick, no line can end the block.
        Block::Code(lines) => format!(
            "```\n{}```\n",
            join(
                lines
                    .iter()
                    .map(|line| printable(line).replace('`', "'") + "\n"),
                ""
            )
        ),
        Block::Paragraph(text) => markdown_text(text) + "\n",
        Block::List(items) => items.iter().map(markdown_item).collect(),
        Block::Table(table) => markdown_table(table),
        Block::Grid(tables) => join(
            tables.iter().map(|(title, table)| {
                format!("**{}**\n\n{}", markdown_text(title), markdown_table(table))
            }),
            "\n",
        ),
    };
    join(blocks.iter().map(block), "\n")
}

/// In a code span, no name becomes a link, a mention or HTML. Outside one, each sign that could is escaped.
fn markdown_text(text: &str) -> String {
    let plain = |plain: &str| {
        let escaped = plain.chars().map(|sign| match sign {
            '\\' | '*' | '_' | '[' | ']' | '<' | '>' | '&' | '#' | '~' | '$' => format!("\\{sign}"),
            '@' => "@\u{200b}".to_owned(),
            _ => sign.to_string(),
        });
        escaped
            .collect::<String>()
            .replace("://", ":\u{200b}//")
            .replace("www.", "www\u{200b}.")
    };
    inline(text, plain, |quoted| {
        format!("`{}`", if quoted.is_empty() { " " } else { quoted })
    })
}

fn markdown_item(
    Item {
        lead,
        text,
        details,
    }: &Item,
) -> String {
    let lead = lead
        .iter()
        .map(|lead| format!("**{}:** ", markdown_text(&lead.text)));
    let details = details
        .iter()
        .map(|detail| format!("  - {}\n", markdown_text(detail)));
    format!(
        "- {}{}\n{}",
        join(lead, ""),
        markdown_text(text),
        join(details, "")
    )
}

fn markdown_table(Table { header, rows }: &Table) -> String {
    if header.is_empty() {
        let term = |cells: &Vec<Cell>| {
            format!(
                "- {}\n",
                join(cells.iter().map(|cell| markdown_text(&cell.text)), ": ")
            )
        };
        return rows.iter().map(term).collect();
    }
    // A bar ends a cell even inside a code span, and a backslash before it would undo its escape.
    let cell = |text: &String| {
        markdown_text(text)
            .replace("\\|", "\\ |")
            .replace('|', "\\|")
    };
    let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    let rows = rows
        .iter()
        .map(|cells| line(cells.iter().map(|each| cell(&each.text)).collect()));
    line(header.iter().map(cell).collect())
        + &line(vec!["---".to_owned(); header.len()])
        + &rows.collect::<String>()
}
