//! The `[assert]` table, which states what the order must never allow.

use super::references::read_scope;
use super::{Item, Parsed};
use crate::order::{Direction, Order};
use crate::scope::Part;
use crate::{Label, Scope};

pub(super) fn check_assertions(order: &Order, table: &Item<'_>) -> Parsed<()> {
    for pair in table.section(&["never"])?.require("never")?.list()? {
        let Ok([from, to]) = <[_; 2]>::try_from(pair.list().unwrap_or_default()) else {
            return Err(pair
                .error("an assertion is a pair of labels")
                .help("write never = [[\"org:{a}\", \"admin:{b}\"]]"));
        };
        if let Some(chain) =
            counterexample(order, &read_scope(order, &from)?, &read_scope(order, &to)?)
        {
            let steps = Vec::from_iter(chain.iter().map(Scope::to_string));
            return Err(pair
                .error(format!("this flow is possible: {}", steps.join(" -> ")))
                .help("remove one of these steps from [labels]"));
        }
    }
    Ok(())
}

/// Finds a chain from a label of `from` to one of `to`. Each name stands for an id of its own.
fn counterexample(order: &Order, from: &Scope, to: &Scope) -> Option<Vec<Scope>> {
    let named = |part: &Part| match part {
        Part::Parameter(name) => Part::Id(format!("{{{name}}}")),
        other => other.clone(),
    };
    let [from, to] = [from, to].map(|it| it.with(it.parts.iter().map(named).collect()));
    // A `*` gives a flow either with an id that the other side has, or with every id.
    let ids = Vec::from_iter(to.parts.iter().filter_map(Part::id).chain(["*"]));
    let mut starts = vec![Vec::new()];
    for part in &from.parts {
        let choices = part.id().map_or(ids.clone(), |id| vec![id]);
        let extended =
            |start: &Vec<_>| Vec::from_iter(choices.iter().map(|&id| [&start[..], &[id]].concat()));
        starts = starts.iter().flat_map(extended).collect();
    }
    starts.iter().find_map(|ids| {
        let start = Label::of_parts(&from.stem, ids);
        let end = order
            .closure(&start, Direction::Up)
            .iter()
            .find_map(|it| to.meet(it))?;
        order.chain(&start, &end.example())
    })
}
