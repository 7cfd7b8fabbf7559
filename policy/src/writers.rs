//! Which labels may write to each name space (G14). A write replaces what higher labels read, so a low label
//! that could write anywhere could change everybody's data.

use std::collections::BTreeMap;

use crate::{Edition, Forbidden, Label, Policy, Scope};

/// A `NameSpace` says where a write goes.
#[derive(Debug, Clone, Copy)]
pub enum NameSpace<'a> {
    Key(&'a str),
    Bucket(&'a str),
    Stream(&'a str),
    Workflow(&'a str),
}

/// `Writers` holds each `writers` list, by its table and its name in that table.
pub(crate) type Writers = BTreeMap<(&'static str, String), Vec<Scope>>;

impl Policy {
    /// Decides whether `writer` may write to a name space. That depends on the policy alone, and never on
    /// what is stored.
    pub fn check_writer(&self, writer: &Label, place: NameSpace<'_>) -> Result<(), Forbidden> {
        if self.edition() == Edition::First {
            return Ok(());
        }
        let (table, name) = match place {
            NameSpace::Key(key) => ("store", key),
            NameSpace::Bucket(name) => ("buckets", name),
            NameSpace::Stream(name) => ("streams", name),
            NameSpace::Workflow(name) => ("workflows", name),
        };
        let is_key = matches!(place, NameSpace::Key(_));
        let applies = |(its_table, its_name): &(&str, String)| {
            *its_table == table && (name == its_name || is_key && name.starts_with(its_name))
        };
        // Of a key's prefixes, the longest comes last.
        let found = self.writers.iter().rfind(|(place, _)| applies(place));
        let family = self.order.declaration(writer.stem()).map(Scope::spelling);
        let family = family.unwrap_or_default();
        match found {
            Some((_, writers)) if writers.iter().any(|it| it.contains(writer)) => Ok(()),
            None if *writer != Label::public() => Ok(()),
            Some(((_, listed_name), writers)) => {
                let listed = Vec::from_iter(writers.iter().map(Scope::spelling));
                Err(Forbidden {
                    rule: format!(
                        "{writer} may not write to {name:?}: [{table}.{listed_name:?}] has writers = {listed:?}"
                    ),
                    fix: format!("write at one of those labels, or add {family:?} to them"),
                })
            }
            None => {
                let name = match name.split_inclusive('/').next() {
                    Some(folder) if is_key => folder,
                    _ => name,
                };
                Err(Forbidden {
                    rule: "public writes nowhere unless the policy names it".into(),
                    fix: format!("to allow it, add [{table}.{name:?}] with writers = [{family:?}]"),
                })
            }
        }
    }
}
