//! Reads a crate's tree of modules, without the code that only tests compile.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use syn::{Attribute, Item, ItemMod};

use crate::mentions::{self, Mention, is_cfg_test};

/// A `Name` is a module's path from the root of its crate.
pub type Name = Vec<String>;
pub type Modules = BTreeMap<Name, Module>;

#[derive(Default)]
pub struct Module {
    pub file: PathBuf,
    /// The module defines items with these names, not counting modules.
    pub items: BTreeSet<String>,
    /// This lists each name that the module imports, with the path to it. The name of a glob is `*`.
    pub imports: Vec<(String, Vec<String>)>,
    pub mentions: Vec<Mention>,
}

pub fn read(root: &Path) -> Result<Modules> {
    let mut modules = Modules::new();
    let folder = root.parent().context("a crate's root is a file")?;
    add_file(&mut modules, &[], root, folder)?;
    Ok(modules)
}

/// The files of the module's children are in `folder`.
fn add_file(modules: &mut Modules, name: &[String], file: &Path, folder: &Path) -> Result<()> {
    let text = fs::read_to_string(file).with_context(|| format!("reading {}", file.display()))?;
    let syntax = syn::parse_file(&text)
        .map_err(|error| anyhow!("{}:{}: {error}", file.display(), error.span().start().line))?;
    if syntax.attrs.iter().any(is_cfg_test) {
        return Ok(());
    }
    add_items(modules, name, file, folder, &syntax.items)
}

fn add_items(
    modules: &mut Modules,
    name: &[String],
    file: &Path,
    folder: &Path,
    items: &[Item],
) -> Result<()> {
    modules.entry(name.into()).or_default().file = file.into();
    for item in items {
        if let Item::Mod(child) = item {
            add_child(modules, name, file, folder, child)?;
        } else if let Some(mentions) = mentions::of(item) {
            add_item(modules, name, item, mentions);
        }
    }
    Ok(())
}

fn add_child(
    modules: &mut Modules,
    parent: &[String],
    file: &Path,
    folder: &Path,
    child: &ItemMod,
) -> Result<()> {
    if child.attrs.iter().any(is_cfg_test) {
        return Ok(());
    }
    ensure!(
        !has(&child.attrs, "path"),
        "{}: #[path] is not supported outside tests",
        file.display()
    );
    let name = [parent, &[child.ident.to_string()]].concat();
    let folder = folder.join(child.ident.to_string().trim_start_matches("r#"));
    let beside = folder.with_extension("rs");
    match &child.content {
        Some((_, items)) => add_items(modules, &name, file, &folder, items),
        None if beside.exists() => add_file(modules, &name, &beside, &folder),
        None => add_file(modules, &name, &folder.join("mod.rs"), &folder),
    }
}

fn add_item(modules: &mut Modules, name: &[String], item: &Item, mentions: Vec<Mention>) {
    let defined = defined_name(item).map(ToString::to_string);
    // An exported macro is named from the crate's root, wherever it is defined.
    if let (Item::Macro(definition), Some(defined)) = (item, &defined)
        && has(&definition.attrs, "macro_export")
    {
        let path = [name, std::slice::from_ref(defined)].concat();
        let root = modules.entry(Name::new()).or_default();
        root.imports.push((defined.clone(), path));
    }
    let module = modules.entry(name.into()).or_default();
    module.items.extend(defined);
    if let Item::Use(_) = item {
        let import = |mention: &Mention| Some((mention.imported_as.clone()?, mention.path.clone()));
        module.imports.extend(mentions.iter().filter_map(import));
    }
    module.mentions.extend(mentions);
}

fn has(attributes: &[Attribute], name: &str) -> bool {
    attributes.iter().any(|each| each.path().is_ident(name))
}

fn defined_name(item: &Item) -> Option<&syn::Ident> {
    match item {
        Item::Const(item) => Some(&item.ident),
        Item::Enum(item) => Some(&item.ident),
        Item::Fn(item) => Some(&item.sig.ident),
        Item::Macro(item) => item.ident.as_ref(),
        Item::Static(item) => Some(&item.ident),
        Item::Struct(item) => Some(&item.ident),
        Item::Trait(item) => Some(&item.ident),
        Item::Type(item) => Some(&item.ident),
        Item::Union(item) => Some(&item.ident),
        _ => None,
    }
}
