//! Imports run one way.

use std::path::Path;

use crate::support::in_repository;

/// As in docs/architecture.md: each may use only those before it.
const LAYERS: [&str; 14] = [
    "text", "filter", "model", "graph", "engine", "api", "load", "analysis", "outbound", "state", "server", "ui",
    "cli", "lib",
];

fn code(path: &Path) -> String {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| code(&entry.unwrap().path())).collect(),
        Err(_) => {
            let text = std::fs::read_to_string(path.with_extension("rs")).unwrap_or_default();
            text.lines().filter(|line| !line.trim_start().starts_with("//")).collect()
        }
    }
}

#[test]
fn a_layer_uses_only_those_above_it() {
    for (position, layer) in LAYERS.iter().enumerate() {
        let code = code(Path::new(&in_repository(&format!("src/{layer}"))));
        assert!(!code.is_empty(), "{layer}");
        for path in code.split("crate::").skip(1) {
            let used = path.split(|letter: char| !letter.is_alphanumeric()).next().unwrap();
            assert!(LAYERS[..=position].contains(&used), "{layer} uses {used}");
        }
    }
}
