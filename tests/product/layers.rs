//! Imports run one way: between layers, and between files.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::{Item, UseTree, Visibility};

use crate::support::in_repository;

/// As in docs/architecture.md: each may use only those before it.
const LAYERS: [&str; 18] = [
    "text",
    "proto",
    "filter",
    "model",
    "ingest",
    "engine",
    "directory",
    "api",
    "client",
    "load",
    "analysis",
    "admission",
    "outbound",
    "entra",
    "state",
    "server",
    "ui",
    "cli",
];

type ModulePath = Vec<String>;

/// What one file defines, imports and mentions.
#[derive(Default)]
struct Module {
    defined: BTreeSet<String>,
    imported: BTreeMap<String, ModulePath>,
    globs: Vec<ModulePath>,
    mentioned: Vec<ModulePath>,
}

type Crate = BTreeMap<ModulePath, Module>;

impl Module {
    fn parse(code: &str) -> Self {
        let mut module = Self::default();
        for item in syn::parse_file(code).unwrap().items {
            match &item {
                Item::Use(import) => module.import(
                    Vec::new(),
                    &import.tree,
                    matches!(import.vis, Visibility::Inherited),
                ),
                Item::Mod(inner) if inner.content.is_none() || inner.ident == "tests" => {}
                _ => {
                    module.defined.extend(defined_by(&item));
                    module.scan(item.to_token_stream());
                }
            }
        }
        module
    }

    /// A re-export is no use of what it names.
    fn import(&mut self, prefix: ModulePath, tree: &UseTree, is_private: bool) {
        let longer = |name: &syn::Ident| [&prefix[..], &[name.to_string()]].concat();
        let (name, path) = match tree {
            UseTree::Path(step) => return self.import(longer(&step.ident), &step.tree, is_private),
            UseTree::Group(group) => {
                return group
                    .items
                    .iter()
                    .for_each(|item| self.import(prefix.clone(), item, is_private));
            }
            UseTree::Glob(_) => return self.globs.push(prefix),
            UseTree::Name(leaf) if leaf.ident == "self" => {
                (prefix.last().unwrap().clone(), prefix.clone())
            }
            UseTree::Name(leaf) => (leaf.ident.to_string(), longer(&leaf.ident)),
            UseTree::Rename(leaf) => (leaf.rename.to_string(), longer(&leaf.ident)),
        };
        self.mentioned.extend(is_private.then(|| path.clone()));
        self.imported.insert(name, path);
    }

    /// Reads tokens and not syntax, so that paths inside macros count too.
    fn scan(&mut self, tokens: TokenStream) {
        let mut marks = String::new();
        for token in tokens {
            match token {
                TokenTree::Punct(mark) => {
                    marks.push(mark.as_char());
                    continue;
                }
                TokenTree::Ident(name) if marks == "::" && !self.mentioned.is_empty() => {
                    self.mentioned.last_mut().unwrap().push(name.to_string());
                }
                TokenTree::Ident(name) if marks != "." => {
                    self.mentioned.push(vec![name.to_string()])
                }
                TokenTree::Group(group) => self.scan(group.stream()),
                _ => {}
            }
            marks.clear();
        }
    }
}

fn defined_by(item: &Item) -> Option<String> {
    let name = match item {
        Item::Const(item) => &item.ident,
        Item::Enum(item) => &item.ident,
        Item::Fn(item) => &item.sig.ident,
        Item::Mod(item) => &item.ident,
        Item::Static(item) => &item.ident,
        Item::Struct(item) => &item.ident,
        Item::Trait(item) => &item.ident,
        Item::Type(item) => &item.ident,
        // `vocabulary!` defines the first name inside it.
        Item::Macro(item) => {
            let mut names = item
                .mac
                .tokens
                .clone()
                .into_iter()
                .filter(|token| matches!(token, TokenTree::Ident(_)));
            return item
                .ident
                .as_ref()
                .map(ToString::to_string)
                .or_else(|| Some(names.next()?.to_string()));
        }
        _ => return None,
    };
    Some(name.to_string())
}

fn read_folder(folder: &Path, path: &[String], modules: &mut Crate) {
    for entry in std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let name = entry.file_stem().unwrap().to_str().unwrap().to_owned();
        let inner = if name == "mod" || name == "lib" {
            path.to_vec()
        } else {
            [path, &[name]].concat()
        };
        if entry.is_dir() {
            read_folder(&entry, &inner, modules);
        } else if entry.extension().is_some_and(|end| end == "rs") && !entry.ends_with("main.rs") {
            modules.insert(
                inner,
                Module::parse(&std::fs::read_to_string(&entry).unwrap()),
            );
        }
    }
}

/// The file that defines what `path` names, as seen from the file `from`.
fn definer(modules: &Crate, from: &[String], path: &[String], depth: usize) -> Option<ModulePath> {
    let (first, rest) = path.split_first().filter(|_| depth < 20)?;
    let (module, child) = (
        modules.get(from)?,
        [from, std::slice::from_ref(first)].concat(),
    );
    let follow = |from: &[String], path: &[String]| definer(modules, from, path, depth + 1);
    match first.as_str() {
        "crate" => follow(&[], rest),
        "self" => follow(from, rest),
        "super" => follow(from.split_last()?.1, rest),
        _ if modules.contains_key(&child) && !rest.is_empty() => follow(&child, rest),
        _ if module.defined.contains(first) => Some(from.to_vec()),
        _ => match module.imported.get(first) {
            Some(import) => follow(from, &[import, rest].concat()),
            None if depth < 8 => module
                .globs
                .iter()
                .find_map(|glob| follow(from, &[glob, path].concat())),
            None => None,
        },
    }
}

type Imports = BTreeMap<ModulePath, BTreeSet<ModulePath>>;

fn imports(modules: &Crate) -> Imports {
    let of = |(path, module): (&ModulePath, &Module)| {
        let mentioned = BTreeSet::from_iter(&module.mentioned);
        let used = mentioned
            .into_iter()
            .filter_map(|mention| definer(modules, path, mention, 0));
        (path.clone(), used.filter(|used| used != path).collect())
    };
    modules.iter().map(of).collect()
}

fn our_imports() -> Imports {
    let mut modules = Crate::new();
    read_folder(Path::new(&in_repository("src")), &[], &mut modules);
    imports(&modules)
}

/// Each import that lies on a circle.
fn circular(imports: &Imports) -> Vec<String> {
    let leads_back = |start: &ModulePath, goal: &ModulePath| {
        let (mut seen, mut pending) = (BTreeSet::new(), vec![start]);
        while let Some(file) = pending.pop() {
            pending.extend(imports[file].iter().filter(|next| seen.insert(*next)));
        }
        seen.contains(goal)
    };
    let pairs = imports
        .iter()
        .flat_map(|(file, used)| used.iter().map(move |used| (file, used)));
    let circular = pairs.filter(|(file, used)| leads_back(used, file));
    circular
        .map(|(file, used)| format!("{} uses {}", file.join("/"), used.join("/")))
        .collect()
}

#[test]
fn a_layer_uses_only_those_above_it() {
    let rank = |file: &ModulePath| {
        LAYERS
            .iter()
            .position(|layer| *layer == file[0])
            .expect("a listed layer")
    };
    let imports = our_imports();
    assert!(imports.values().flatten().count() > 500);
    for (file, used) in imports.iter().filter(|(file, _)| !file.is_empty()) {
        used.iter()
            .for_each(|used| assert!(rank(used) <= rank(file), "{file:?} uses {used:?}"));
    }
}

#[test]
fn no_files_import_each_other() {
    let circular = circular(&our_imports());
    assert!(circular.is_empty(), "{circular:#?}");
}

#[test]
fn a_circle_is_seen_through_a_re_export() {
    let files = [
        (vec![], "mod a; mod b; pub use a::A; pub use b::*;"),
        (vec!["a".to_owned()], "pub struct A(crate::B);"),
        (vec!["b".to_owned()], "use super::A; pub struct B;"),
    ];
    let modules = files
        .into_iter()
        .map(|(path, code)| (path, Module::parse(code)))
        .collect();
    assert_eq!(circular(&imports(&modules)), ["a uses b", "b uses a"]);
}
