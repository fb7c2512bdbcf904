//! A document that can be written as HTML or as Markdown. In its text, backticks enclose a tenant's own words.

use std::fmt::{self, Write};

use html_escape::encode_text;

use crate::text::{join, printable};

pub(crate) enum Block {
    /// With its level, from 1.
    Heading(usize, String),
    Paragraph(String),
    List(Vec<Item>),
    Table(Table),
    /// Small tables with their titles, side by side where there is room.
    Grid(Vec<(String, Table)>),
}

pub(crate) struct Item {
    pub lead: Option<Cell>,
    pub text: String,
    pub details: Vec<String>,
}

/// The first cell of each row names it. A table without a header is a list of terms.
pub(crate) struct Table {
    pub header: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

pub(crate) struct Cell {
    pub text: String,
    /// Its colour. The text says the same, for print and for those who see none.
    pub tone: Option<Tone>,
}

#[derive(Clone, Copy)]
pub(crate) enum Tone {
    Good,
    Fair,
    Poor,
    Bad,
    Unsure,
}

impl<T: Into<String>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self {
            text: text.into(),
            tone: None,
        }
    }
}

impl From<String> for Item {
    fn from(text: String) -> Self {
        Self {
            lead: None,
            text,
            details: Vec::new(),
        }
    }
}

impl Tone {
    pub(crate) fn cell(self, text: impl Into<String>) -> Cell {
        Cell {
            text: text.into(),
            tone: Some(self),
        }
    }

    fn class(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Fair => "fair",
            Self::Poor => "poor",
            Self::Bad => "bad",
            Self::Unsure => "unsure",
        }
    }
}

impl Table {
    pub(crate) fn new(header: &[&str], rows: impl IntoIterator<Item = Vec<Cell>>) -> Self {
        Self {
            header: header.iter().map(|title| (*title).to_owned()).collect(),
            rows: rows.into_iter().collect(),
        }
    }
}

/// Each piece of the text goes through one of the two, by whether it is quoted.
fn inline(text: &str, plain: fn(&str) -> String, quoted: fn(&str) -> String) -> String {
    printable(text)
        .split('`')
        .enumerate()
        .map(|(number, piece)| {
            if number % 2 == 0 {
                plain(piece)
            } else {
                quoted(piece)
            }
        })
        .collect()
}

fn html_text(text: &str) -> String {
    inline(
        text,
        |plain| encode_text(plain).into_owned(),
        |quoted| format!("<bdi class=\"name\">{}</bdi>", encode_text(quoted)),
    )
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

pub(crate) fn markdown(blocks: &[Block]) -> String {
    let block = |block: &Block| match block {
        Block::Heading(level, text) => format!("{} {}\n", "#".repeat(*level), markdown_text(text)),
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
