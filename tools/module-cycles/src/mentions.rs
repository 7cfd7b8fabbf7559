//! Finds the paths that an item mentions.

use proc_macro2::{Ident, TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Meta, UseTree};

/// A `Mention` is a path as the source writes it.
pub struct Mention {
    pub path: Vec<String>,
    pub line: usize,
    /// A `use` gives the path this name, which is `*` for a glob. Other paths have none.
    pub imported_as: Option<String>,
}

/// Returns the paths in an item, or `None` if only tests compile the item.
pub fn of(item: &syn::Item) -> Option<Vec<Mention>> {
    let mut finder = Finder::default();
    visit::visit_item(&mut finder, item);
    (!finder.only_for_tests).then_some(finder.found)
}

pub fn is_cfg_test(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg") && attribute.parse_args::<Ident>().is_ok_and(|c| c == "test")
}

#[derive(Default)]
struct Finder {
    found: Vec<Mention>,
    /// This says whether the innermost node that can have attributes has `#[cfg(test)]`.
    only_for_tests: bool,
}

impl Finder {
    fn add(&mut self, path: &[&Ident], imported_as: Option<String>) {
        let Some(last) = path.last() else { return };
        self.found.push(Mention {
            path: path.iter().map(ToString::to_string).collect(),
            line: last.span().start().line,
            imported_as,
        });
    }

    fn add_imports<'a>(&mut self, mut path: Vec<&'a Ident>, tree: &'a UseTree) {
        let (last, name) = match tree {
            UseTree::Path(step) => {
                path.push(&step.ident);
                return self.add_imports(path, &step.tree);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_imports(path.clone(), tree);
                }
                return;
            }
            UseTree::Glob(_) => return self.add(&path, Some("*".into())),
            UseTree::Name(leaf) => (&leaf.ident, None),
            UseTree::Rename(leaf) => (&leaf.ident, Some(&leaf.rename)),
        };
        if last != "self" {
            path.push(last);
        }
        let name = name.or(path.last().copied());
        self.add(&path, name.map(ToString::to_string));
    }

    /// Macros and attributes have no grammar, so any names joined by `::` count as a path.
    fn add_tokens(&mut self, tokens: TokenStream, strings_too: bool) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let (mut path, mut colons) = (Vec::new(), 0);
        for token in &tokens {
            match token {
                TokenTree::Punct(mark) if mark.as_char() == ':' => colons += 1,
                TokenTree::Ident(name) if colons == 2 => {
                    path.push(name);
                    colons = 0;
                }
                _ => {
                    self.add(&std::mem::take(&mut path), None);
                    colons = 0;
                    match token {
                        TokenTree::Ident(name) => path.push(name),
                        TokenTree::Group(group) => self.add_tokens(group.stream(), strings_too),
                        TokenTree::Literal(_) if strings_too => self.add_string(token),
                        _ => {}
                    }
                }
            }
        }
        self.add(&path, None);
    }

    /// Serde's attributes name functions and modules in strings.
    fn add_string(&mut self, token: &TokenTree) {
        let string = syn::parse2::<syn::LitStr>(token.clone().into());
        if let Ok(path) = string.and_then(|string| string.parse::<syn::Path>()) {
            self.visit_path(&path);
        }
    }
}

/// Visits each of these nodes, and forgets what it found if the node is only for tests.
macro_rules! unless_for_tests {
    ($($method:ident: $node:ident),*) => {$(
        fn $method(&mut self, node: &syn::$node) {
            let (known, outer) = (self.found.len(), std::mem::take(&mut self.only_for_tests));
            visit::$method(self, node);
            if std::mem::replace(&mut self.only_for_tests, outer) {
                self.found.truncate(known);
            }
        }
    )*};
}

impl Visit<'_> for Finder {
    unless_for_tests!(
        visit_arm: Arm, visit_expr: Expr, visit_field: Field, visit_field_pat: FieldPat,
        visit_field_value: FieldValue, visit_fn_arg: FnArg, visit_foreign_item: ForeignItem,
        visit_impl_item: ImplItem, visit_item: Item, visit_stmt: Stmt,
        visit_trait_item: TraitItem, visit_variant: Variant
    );

    fn visit_attribute(&mut self, attribute: &Attribute) {
        self.only_for_tests |= is_cfg_test(attribute);
        if let Meta::List(list) = &attribute.meta {
            self.add_tokens(list.tokens.clone(), true);
        }
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_tokens(call.tokens.clone(), false);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.leading_colon.is_none() {
            let names: Vec<_> = path.segments.iter().map(|step| &step.ident).collect();
            self.add(&names, None);
        }
        visit::visit_path(self, path);
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        for attribute in &item.attrs {
            self.visit_attribute(attribute);
        }
        if item.leading_colon.is_none() {
            self.add_imports(Vec::new(), &item.tree);
        }
    }
}
