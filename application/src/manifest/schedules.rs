//! Reads the `schedule` of an action or a sequence.

use trapeze_monitor::schedules::TIME_PARAMETER;
use trapeze_monitor::timetable::Schedule;
use trapeze_policy::Scope;
use trapeze_policy::file::{Item, Parsed};

use super::App;

const HELP: &str = "write minute, hour, day, month and weekday, such as \"0 3 * * *\", \
                    or a rate, such as \"rate(5 minutes)\"";

/// Reads the schedule of the action or sequence `name`. The application must have its policy.
pub(super) fn read(app: &App, name: &str, item: &Item<'_>) -> Parsed<Schedule> {
    let (when, at) = match item.entries() {
        Ok(_) => {
            let section = item.section(&["when", "at"])?;
            let at = section.get("at").map(|at| app.policy.read_scope(at));
            (section.require("when")?.clone(), at.transpose()?)
        }
        Err(_) => (item.clone(), None),
    };
    let text = when.text().map_err(|error| error.help(HELP))?;
    let when = text.parse().map_err(|why| {
        when.error(format!("{text:?} is not a usable schedule: {why}"))
            .help(HELP)
    })?;
    let first = app.sequences.get(name).and_then(|it| it.steps.first());
    let first = first.map_or(name, String::as_str);
    if (app.actions.get(first)).is_some_and(|it| it.parameters.contains_key(TIME_PARAMETER)) {
        return Err(item
            .key_error(format!(
                "a schedule sets the parameter {TIME_PARAMETER:?}, which {first:?} binds"
            ))
            .help("rename the bound parameter"));
    }
    let at = at.unwrap_or_else(Scope::of_plain_schedule);
    Ok(Schedule { when, at })
}
