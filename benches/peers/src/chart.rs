//! Bar charts as one SVG file, readable on a light or a dark page.

use std::fmt::Write;

/// A title, and microseconds by name.
pub type Chart = (&'static str, Vec<(&'static str, f64)>);

const LABEL_WIDTH: f64 = 190.0;
const BAR_WIDTH: f64 = 420.0;
const ROW_HEIGHT: usize = 24;

pub fn svg(charts: &[Chart]) -> String {
    let (mut body, mut y) = (String::new(), 4);
    for (title, bars) in charts {
        y += ROW_HEIGHT;
        writeln!(
            body,
            r#"<text x="16" y="{y}" font-weight="bold">{title}</text>"#
        )
        .unwrap();
        let longest = bars.iter().map(|(_, micros)| *micros).fold(0.0, f64::max);
        for (name, micros) in bars {
            y += ROW_HEIGHT;
            let (width, colour) = (
                micros / longest * BAR_WIDTH,
                if *name == "Condgate" {
                    "#1f5bd1"
                } else {
                    "#9aa3b2"
                },
            );
            let (top, end, digits) = (
                y - 13,
                LABEL_WIDTH + width + 6.0,
                usize::from(*micros < 10.0),
            );
            writeln!(
                body,
                r#"<text x="16" y="{y}">{name}</text><text x="{end:.0}" y="{y}">{micros:.digits$} µs</text>"#
            )
            .unwrap();
            writeln!(body, r#"<rect x="{LABEL_WIDTH}" y="{top}" width="{width:.1}" height="17" fill="{colour}"/>"#)
                .unwrap();
        }
        y += ROW_HEIGHT / 2;
    }
    let frame =
        r#"xmlns="http://www.w3.org/2000/svg" width="700" font-family="sans-serif" font-size="14""#;
    format!(
        "<svg {frame} height=\"{}\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n",
        y + 4
    )
}
