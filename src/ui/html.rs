//! Writes a document as one HTML page that loads nothing.

use std::fmt::{self, Write};

use html_escape::encode_text;

use super::document::{Block, Cell, Item, Table, inline};
use crate::text::{join, printable};

pub(crate) fn html(title: &str, blocks: &[Block]) -> Result<String, fmt::Error> {
    let mut page = String::from("<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n");
    page += "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n";
    page += "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<link rel=\"icon\" href=\"data:,\">\n";
    writeln!(
        page,
        "<title>{}</title>\n<style>\n{}</style>\n<main>",
        encode_text(title),
        include_str!("report.css")
    )?;
    let sections = blocks
        .iter()
        .enumerate()
        .filter_map(|(number, block)| match block {
            Block::Heading(2, text) => {
                Some(format!("<a href=\"#part{number}\">{}</a>", html_text(text)))
            }
            _ => None,
        });
    writeln!(
        page,
        "<nav aria-label=\"Contents\">{}</nav>",
        join(sections, " ")
    )?;
    for (number, block) in blocks.iter().enumerate() {
        match block {
            Block::Heading(level, text) => writeln!(
                page,
                "<h{level} id=\"part{number}\">{}</h{level}>",
                html_text(text)
            )?,
            Block::Result(result, text) => writeln!(
                page,
                "<h3 id=\"part{number}\">{} {}</h3>",
                html_cell("b", result),
                html_text(text)
            )?,
            Block::Results(results) => writeln!(page, "{}", html_results(results, blocks, number))?,
            Block::Code(lines) => {
                let escaped = lines
                    .iter()
                    .map(|line| encode_text(&printable(line)).into_owned());
                writeln!(page, "<pre>{}</pre>", join(escaped, "\n"))?;
            }
            Block::Paragraph(text) => writeln!(page, "<p>{}</p>", html_text(text))?,
            Block::List(items) => {
                writeln!(page, "<ul>{}</ul>", join(items.iter().map(html_item), "\n"))?
            }
            Block::Table(table) => writeln!(page, "{}", html_table("", table))?,
            Block::Grid(tables) => writeln!(
                page,
                "<div class=\"grid\">{}</div>",
                join(
                    tables.iter().map(|(title, table)| html_table(title, table)),
                    "\n"
                )
            )?,
        }
    }
    Ok(page + "</main>\n</html>\n")
}

fn html_text(text: &str) -> String {
    inline(
        text,
        |plain| encode_text(plain).into_owned(),
        |quoted| format!("<bdi class=\"name\">{}</bdi>", encode_text(quoted)),
    )
}

fn html_cell(tag: &str, Cell { text, tone }: &Cell) -> String {
    let class = tone
        .map(|tone| format!(" class=\"{}\"", tone.class()))
        .unwrap_or_default();
    format!("<{tag}{class}>{}</{tag}>", html_text(text))
}

fn html_item(
    Item {
        lead,
        text,
        details,
    }: &Item,
) -> String {
    let lead = lead.iter().map(|lead| html_cell("b", lead) + " ");
    let details = details
        .iter()
        .map(|detail| format!("<small>{}</small>", html_text(detail)));
    format!(
        "<li>{}{}{}</li>",
        join(lead, ""),
        html_text(text),
        join(details, "")
    )
}

fn html_table(title: &str, Table { header, rows }: &Table) -> String {
    let caption = if title.is_empty() {
        String::new()
    } else {
        format!("<caption>{}</caption>", html_text(title))
    };
    let head = join(
        header
            .iter()
            .map(|title| format!("<th scope=\"col\">{}</th>", html_text(title))),
        "",
    );
    let (class, head) = if head.is_empty() {
        (" class=\"terms\"", head)
    } else {
        ("", format!("<thead><tr>{head}</tr></thead>"))
    };
    let row = |cells: &Vec<Cell>| {
        join(
            cells
                .iter()
                .enumerate()
                .map(|(column, cell)| html_cell(if column == 0 { "th" } else { "td" }, cell)),
            "",
        )
    };
    format!(
        "<table{class}>{caption}{head}<tbody>{}</tbody></table>",
        join(
            rows.iter().map(|cells| format!("<tr>{}</tr>", row(cells))),
            "\n"
        )
    )
}

/// Each result links to the first heading with its text that follows the block at `position`.
fn html_results(results: &[(Cell, String)], blocks: &[Block], position: usize) -> String {
    let mut rows = String::new();
    for (result, text) in results {
        let is_its_heading = |number: &usize| matches!(&blocks[*number], Block::Result(_, heading) if heading == text);
        let name = match (position..blocks.len()).find(is_its_heading) {
            Some(number) => format!("<a href=\"#part{number}\">{}</a>", html_text(text)),
            None => html_text(text),
        };
        rows += &format!("<tr><th>{name}</th>{}</tr>\n", html_cell("td", result));
    }
    format!("<table><tbody>{rows}</tbody></table>")
}
