//! How a permit's scopes become the conditions of SQL.

use trapeze_policy::{Label, Scope};

use super::members;
use crate::database::{Dialect, Statement, operand};
use crate::sql;

/// One selection names at most this many labels. A statement with a part for each of many more labels is slow
/// to plan, and runs out of parameters.
const NAMES_IN_A_GROUP: usize = 100;

/// A `Selection` holds the labels that one part of a statement selects.
#[derive(Debug)]
pub enum Selection<'a> {
    One(Label),
    /// The part selects every label with this stem and an id.
    Family(&'a str),
    /// The part selects these members of a family with several parameters, but for those in the other scopes.
    Members(&'a Scope, Vec<&'a Scope>),
    /// The part selects the labels with these stems, which are of no family.
    Names(Vec<&'a str>),
}

impl<'a> Selection<'a> {
    /// Returns one selection for each scope, unless there are many named labels, which are then grouped. No
    /// label is in two selections, so that no facet is counted twice.
    pub fn covering(scopes: impl IntoIterator<Item = &'a Scope>) -> Vec<Self> {
        let (mut selections, mut names, mut earlier) =
            (Vec::new(), Vec::new(), Vec::<&Scope>::new());
        for scope in scopes {
            match scope.label() {
                Some(label) if label.id().is_empty() => names.push(scope.stem()),
                Some(label) => selections.push(Self::One(label)),
                None if scope.spelt_ids().len() == 1 => selections.push(Self::Family(scope.stem())),
                None => {
                    let overlapping = earlier
                        .iter()
                        .copied()
                        .filter(|it| it.meet(scope).is_some());
                    selections.push(Self::Members(scope, overlapping.collect()));
                    earlier.push(scope);
                }
            }
        }
        let size = if names.len() > NAMES_IN_A_GROUP {
            NAMES_IN_A_GROUP
        } else {
            1
        };
        selections.extend(names.chunks(size).map(Vec::from).map(Self::Names));
        selections
    }

    /// Says whether this selects a single label, so that a key has at most one facet in it.
    pub fn is_one_label(&self) -> bool {
        matches!(self, Self::One(_)) || matches!(self, Self::Names(names) if names.len() == 1)
    }

    pub fn is_part_of_a_family(&self) -> bool {
        matches!(self, Self::Members(..))
    }

    pub fn condition(&self, dialect: Dialect) -> Statement<'a> {
        self.plan(dialect).1.then(self.filter(dialect))
    }

    /// Returns the index to use, and the condition by which to search it.
    fn plan(&self, dialect: Dialect) -> (&'static str, Statement<'a>) {
        let by_label = match dialect {
            Dialect::MySql => "PRIMARY",
            _ => "facets_by_label",
        };
        let of_stem = |stem: &str| {
            sql!("label_stem = ")
                .then(operand(dialect, stem.to_owned()))
                .then(sql!(" AND "))
        };
        let one = |stem, id: &str| {
            of_stem(stem)
                .then(sql!("label_id = "))
                .then(operand(dialect, id.to_owned()))
        };
        let whole_family = || ("facets_by_family", sql!("label_id <> ''"));
        match self {
            Self::One(label) => (by_label, one(label.stem(), label.id())),
            Self::Names(names) if names.len() == 1 => (by_label, one(names[0], "")),
            Self::Names(names) => {
                let each = Statement::join(names.iter().map(|&name| sql!("?", name)), ", ");
                (
                    by_label,
                    sql!("label_stem IN (")
                        .then(each)
                        .then(sql!(") AND label_id = ''")),
                )
            }
            Self::Family(stem) => {
                let (index, condition) = whole_family();
                (index, of_stem(stem).then(condition))
            }
            Self::Members(scope, _) => {
                let (index, found) = members::look_up(dialect, scope).unwrap_or_else(whole_family);
                (index, of_stem(scope.stem()).then(found))
            }
        }
    }

    /// Builds the conditions, each after `AND`, that the index cannot test.
    fn filter(&self, dialect: Dialect) -> Statement<'a> {
        let Self::Members(scope, except) = self else {
            return Statement::default();
        };
        let others = except
            .iter()
            .map(|it| sql!(" AND NOT ").then(members::is_member(dialect, it)));
        sql!(" AND ")
            .then(members::is_member(dialect, scope))
            .then(Statement::join(others, ""))
    }

    /// Builds the `FROM … WHERE …` for the selected facets of every key.
    pub fn source(&self, dialect: Dialect) -> Statement<'a> {
        let (index, condition) = self.plan(dialect);
        let table = match dialect {
            Dialect::Postgres => ["FROM facets", "", " WHERE "],
            Dialect::Sqlite => ["FROM facets INDEXED BY ", index, " WHERE "],
            Dialect::MySql => ["FROM facets FORCE INDEX (", index, ") WHERE "],
        };
        Statement::join(table.map(|part| sql!(part)), "")
            .then(condition)
            .then(self.filter(dialect))
    }

    /// Builds the `FROM … WHERE …` for the selected facets of `key`.
    pub fn source_of(&self, dialect: Dialect, key: &'a [u8]) -> Statement<'a> {
        let from = self.source(dialect).then(sql!(" AND store_key = "));
        from.then(operand(dialect, key))
    }
}
