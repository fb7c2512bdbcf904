//! A document that can be written for a terminal, as Markdown or as HTML. In its text, backticks enclose a tenant's own words.

use crate::text::printable;

pub(crate) enum Block {
    /// With its level, from 1.
    Heading(usize, String),
    /// A heading of the third level that begins with a result.
    Result(Cell, String),
    /// A line for each result. In HTML, each links to its heading.
    Results(Vec<(Cell, String)>),
    Paragraph(String),
    /// Text to copy, line by line as it is.
    Code(Vec<String>),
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

    pub(super) fn class(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Fair => "fair",
            Self::Poor => "poor",
            Self::Bad => "bad",
            Self::Unsure => "unsure",
        }
    }
}

impl Item {
    pub(crate) fn new(
        lead: impl Into<Cell>,
        text: impl Into<String>,
        details: Vec<String>,
    ) -> Self {
        Self {
            lead: Some(lead.into()),
            text: text.into(),
            details,
        }
    }
}

impl Block {
    pub(crate) fn heading(level: usize, text: impl Into<String>) -> Self {
        Self::Heading(level, text.into())
    }

    pub(crate) fn paragraph(text: impl Into<String>) -> Self {
        Self::Paragraph(text.into())
    }

    /// A table of plain texts.
    pub(crate) fn table<R: IntoIterator<Item = String>>(
        header: &[&str],
        rows: impl IntoIterator<Item = R>,
    ) -> Self {
        Self::Table(Table::new(
            header,
            rows.into_iter()
                .map(|row| row.into_iter().map(Cell::from).collect()),
        ))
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
pub(super) fn inline(text: &str, plain: fn(&str) -> String, quoted: fn(&str) -> String) -> String {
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
