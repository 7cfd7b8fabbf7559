//! How a permit's scopes become the conditions of SQL.

use trapeze_policy::Scope;

use crate::database::{Dialect, Statement};
use crate::sql;

/// One selection names at most this many labels. A statement with a part for each of many more labels is slow
/// to plan, and runs out of parameters.
const NAMES_IN_A_GROUP: usize = 100;

/// A `Selection` holds the labels that one part of a statement selects.
#[derive(Debug)]
pub enum Selection<'a> {
    Scope(&'a Scope),
    /// The part selects the labels with these stems, which are of no family.
    Names(Vec<&'a str>),
}

impl<'a> Selection<'a> {
    /// Returns one selection for each scope, unless there are many named labels, which are then grouped.
    pub fn covering(scopes: impl IntoIterator<Item = &'a Scope>) -> Vec<Self> {
        let name = |scope: &'a Scope| match scope {
            Scope::One(label) if label.id().is_empty() => Some(label.stem()),
            _ => None,
        };
        let mut scopes = Vec::from_iter(scopes);
        let mut names: Vec<&str> = scopes.iter().copied().filter_map(name).collect();
        if names.len() > NAMES_IN_A_GROUP {
            scopes.retain(|scope| name(scope).is_none());
        } else {
            names.clear();
        }
        let groups = names.chunks(NAMES_IN_A_GROUP).map(Vec::from);
        let single = scopes.into_iter().map(Self::Scope);
        single.chain(groups.map(Self::Names)).collect()
    }

    /// Says whether this selects a single label, so that a key has at most one facet in it.
    pub fn is_one_label(&self) -> bool {
        matches!(self, Self::Scope(Scope::One(_)))
    }

    pub fn condition(&self) -> Statement<'a> {
        match *self {
            Self::Scope(Scope::One(label)) => {
                sql!("label_stem = ? AND label_id = ?", label.stem(), label.id())
            }
            Self::Scope(Scope::Family(stem)) => sql!("label_stem = ? AND label_id <> ''", &**stem),
            Self::Names(ref names) => {
                let each = names.iter().map(|&name| sql!("?", name));
                sql!("label_stem IN (")
                    .then(Statement::join(each, ", "))
                    .then(sql!(") AND label_id = ''"))
            }
        }
    }

    /// Builds the `FROM … WHERE …` for the selected facets of every key.
    pub fn source(&self, dialect: Dialect) -> Statement<'a> {
        let is_family = matches!(self, Self::Scope(Scope::Family(_)));
        let table = match (dialect, is_family) {
            (Dialect::Postgres, _) => "FROM facets WHERE ",
            (Dialect::Sqlite, false) => "FROM facets INDEXED BY facets_by_label WHERE ",
            (Dialect::Sqlite, true) => "FROM facets INDEXED BY facets_by_family WHERE ",
            (Dialect::MySql, false) => "FROM facets FORCE INDEX (PRIMARY) WHERE ",
            (Dialect::MySql, true) => "FROM facets FORCE INDEX (facets_by_family) WHERE ",
        };
        sql!(table).then(match (dialect, self) {
            (Dialect::Sqlite, Self::Scope(Scope::One(label))) => sql!(
                "label_stem = (SELECT ?) AND label_id = (SELECT ?)",
                label.stem(),
                label.id()
            ),
            (Dialect::Sqlite, Self::Scope(Scope::Family(stem))) => {
                sql!("label_stem = (SELECT ?) AND label_id <> ''", &**stem)
            }
            _ => self.condition(),
        })
    }

    /// Builds the `FROM … WHERE …` for the selected facets of `key`.
    pub fn source_of(&self, dialect: Dialect, key: &'a [u8]) -> Statement<'a> {
        let from = self.source(dialect).then(sql!(" AND store_key = "));
        from.then(operand(dialect, key))
    }
}

/// Builds the SQL parameter for a key. SQLite gets a subquery: with a bare parameter, it would plan the
/// statement again each time it is run.
pub fn operand(dialect: Dialect, key: &[u8]) -> Statement<'_> {
    sql!(
        if dialect == Dialect::Sqlite {
            "(SELECT ?)"
        } else {
            "?"
        },
        key
    )
}
