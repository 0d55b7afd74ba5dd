//! No crate's modules depend on each other in a circle.
//!
//! A module stands for itself and all that is inside it, so this holds among siblings at every
//! level. A parent and its children may use each other.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

type Module = Vec<String>;
/// For each module, the siblings that it uses.
type Uses = BTreeMap<Module, BTreeSet<Module>>;

/// Each file under `folder`, which is the module `parent`, without its comments and unit tests.
fn sources(folder: &Path, parent: &[String], found: &mut BTreeMap<Module, String>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let stem = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let is_parent = ["lib", "mod", "main"].contains(&stem.as_str());
        let module: Module = parent.iter().cloned().chain((!is_parent).then_some(stem)).collect();
        if path.is_dir() {
            sources(&path, &module, found);
            continue;
        }
        let text = std::fs::read_to_string(&path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests").next().unwrap().lines();
        let code = code.filter(|line| !line.trim_start().starts_with("//"));
        found.entry(module).or_default().extend(code.flat_map(|line| [line, "\n"]));
    }
}

/// The paths that start at the front of `text`, with any braces written out.
fn paths(text: &str) -> Vec<Module> {
    let Some(inside) = text.strip_prefix('{') else {
        let end = text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len());
        let rests = text[end..].strip_prefix("::").map_or(vec![Vec::new()], paths);
        return rests.into_iter().map(|rest| [vec![text[..end].into()], rest].concat()).collect();
    };
    let (mut depth, mut all) = (0, paths(inside.trim_start()));
    for (at, c) in inside.char_indices() {
        match c {
            '{' => depth += 1,
            '}' if depth == 0 => break,
            '}' => depth -= 1,
            ',' if depth == 0 => all.extend(paths(inside[at + 1..].trim_start())),
            _ => {}
        }
    }
    all
}

/// The whole paths that the `code` of `module` names through `crate` or `super`.
fn named(module: &Module, code: &str) -> Vec<Module> {
    let is_start = |at: usize| !code[..at].ends_with([':', '$']);
    let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
    let whole = |path: Module| {
        let ups = path.iter().take_while(|name| *name == "super").count();
        if ups == 0 {
            path[1..].to_vec()
        } else {
            [&module[..module.len() - ups], &path[ups..]].concat()
        }
    };
    starts
        .filter(|start| is_start(start.0))
        .flat_map(|it| paths(&code[it.0..]))
        .map(whole)
        .collect()
}

fn uses(sources: &BTreeMap<Module, String>) -> Uses {
    let mut uses = Uses::new();
    for (module, code) in sources {
        for path in named(module, code) {
            let shared = module.iter().zip(&path).take_while(|(a, b)| a == b).count();
            if let Some((from, to)) = module.get(..=shared).zip(path.get(..=shared))
                && sources.contains_key(to)
            {
                uses.entry(from.to_vec()).or_default().insert(to.to_vec());
            }
        }
    }
    uses
}

/// What is left of `uses` when every module that is in no circle, and leads to none, is taken out.
fn circles(mut uses: Uses) -> Uses {
    loop {
        let users: BTreeSet<Module> = uses.keys().cloned().collect();
        uses.values_mut().for_each(|used| used.retain(|module| users.contains(module)));
        uses.retain(|_, used| !used.is_empty());
        if uses.len() == users.len() {
            return uses;
        }
    }
}

#[test]
fn there_are_no_circles() {
    for name in ["moesmc", "moesmc-lang", "moesmc-io", "moesmc-cli", "moesmc-python"] {
        let (folder, mut found) =
            (format!("{}/../crates/{name}/src", env!("CARGO_MANIFEST_DIR")), BTreeMap::new());
        sources(Path::new(&folder), &[], &mut found);
        assert!(!uses(&found).is_empty(), "{name}");
        assert_eq!(circles(uses(&found)), Uses::new(), "{name}");

        // A name that the root passes on would hide which module is used.
        let inner = found.iter().filter(|(module, _)| !module.is_empty());
        for path in inner.flat_map(|(module, code)| named(module, code)) {
            let is_macro = path[0].starts_with("__");
            assert!(is_macro || found.contains_key(&path[..1]), "{name}: {path:?}");
        }
    }
}

#[test]
fn a_circle_through_a_child_is_found() {
    let module = |path: &str| path.split('/').map(String::from).collect::<Module>();
    let sources = [("a", ""), ("a/x", "use crate::{c, b::{self, B}};"), ("b", "super::a::f()")];
    let sources = sources.map(|(path, code)| (module(path), code.to_owned())).into();
    assert_eq!(circles(uses(&sources)).into_keys().collect::<Vec<_>>(), ["a", "b"].map(module));
}
