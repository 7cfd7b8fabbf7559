//! The SQL that selects some members of a family with several parameters, such as `member:acme/{user}`.

use trapeze_policy::Scope;

use crate::database::{Dialect, Statement, operand};
use crate::sql;

/// An `Index` finds facets by some parts of their labels' ids. Each dialect's SQL is that of its migration,
/// word for word, or the database would not use the index.
struct Index {
    sqlite: [&'static str; 2],
    postgres: &'static str,
    mysql: [&'static str; 2],
}

const FIRST_PART: Index = Index {
    sqlite: [
        "facets_by_first_part",
        "nullif(substr(label_id, 1, instr(label_id, '/')), '')",
    ],
    postgres: "nullif(substr(label_id, 1, position('/' IN label_id)), '')",
    mysql: ["facets_by_first_part", "first_part"],
};
const FIRST_TWO_PARTS: Index = Index {
    sqlite: [
        "facets_by_first_two_parts",
        "substr(label_id, 1, instr(label_id, '/') + nullif(instr(substr(label_id, instr(label_id, '/') + 1), '/'), 0))",
    ],
    postgres: "substr(label_id, 1, position('/' IN label_id) + nullif(position('/' IN substr(label_id, position('/' IN label_id) + 1)), 0))",
    mysql: ["facets_by_first_two_parts", "first_two_parts"],
};
const LATER_PARTS: Index = Index {
    sqlite: [
        "facets_by_later_parts",
        "substr(label_id, nullif(instr(label_id, '/'), 0) + 1)",
    ],
    postgres: "substr(label_id, nullif(position('/' IN label_id), 0) + 1)",
    mysql: ["facets_by_later_parts", "later_parts"],
};

/// Returns the name of the narrowest index that holds the scope, and the condition that selects from it.
/// With no such index, the whole family has to be searched.
pub(super) fn look_up(
    dialect: Dialect,
    scope: &Scope,
) -> Option<(&'static str, Statement<'static>)> {
    let (index, value) = match &scope.spelt_ids()[..] {
        [Some(first), Some(second), _, ..] => (FIRST_TWO_PARTS, format!("{first}/{second}/")),
        [Some(first), ..] => (FIRST_PART, format!("{first}/")),
        [None, later @ ..] if !later.is_empty() => (
            LATER_PARTS,
            later.iter().cloned().collect::<Option<Vec<_>>>()?.join("/"),
        ),
        _ => return None,
    };
    let [name, expression] = match dialect {
        Dialect::Sqlite => index.sqlite,
        Dialect::Postgres => ["", index.postgres],
        Dialect::MySql => index.mysql,
    };
    Some((
        name,
        sql!(expression)
            .then(sql!(" = "))
            .then(operand(dialect, value)),
    ))
}

/// Builds the condition that a row's `label_id` is that of a member of the scope. The ids match exactly, and
/// so does their number, as the family may once have had other parameters.
pub(super) fn is_member(dialect: Dialect, scope: &Scope) -> Statement<'static> {
    let (any, comparison, end) = match dialect {
        // SQLite's LIKE ignores case.
        Dialect::Sqlite => ("*", "label_id GLOB ", ""),
        // The empty text keeps PostgreSQL from going through a tenant's members by the primary key.
        Dialect::Postgres => ("%", "label_id || '' LIKE ", " ESCAPE '!'"),
        Dialect::MySql => ("%", "label_id LIKE ", " ESCAPE '!'"),
    };
    let escape = |character: char| match (dialect, character) {
        (Dialect::Sqlite, '*' | '?' | '[') => format!("[{character}]"),
        (Dialect::Postgres | Dialect::MySql, '%' | '_' | '!') => format!("!{character}"),
        _ => character.into(),
    };
    let pattern = |id: Option<String>| id.map_or(any.into(), |id| id.chars().map(escape).collect());
    let parts: Vec<String> = scope.spelt_ids().into_iter().map(pattern).collect();
    let is_like = |parts: &[String]| {
        sql!(comparison)
            .then(operand(dialect, parts.join("/")))
            .then(sql!(end))
    };
    let longer = vec![any.to_owned(); parts.len() + 1];
    Statement::join(
        [
            sql!("("),
            is_like(&parts),
            sql!(" AND NOT ("),
            is_like(&longer),
            sql!("))"),
        ],
        "",
    )
}
