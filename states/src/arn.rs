//! The ARNs of workflows, executions and activities. Any partition, region and account is accepted.

const PREFIX: &str = "arn:aws:states:us-east-1:000000000000";
const MAX_NAME_CHARS: usize = 80;
const FORBIDDEN: &str = "<>{}[]?*\"#%\\^|~`$&,;:/";

pub const NAME_RULE: &str =
    "1 to 80 characters, with no space, control character or any of <>{}[]?*\"#%\\^|~`$&,;:/";

pub fn is_name(text: &str) -> bool {
    let is_forbidden = |c: char| c.is_whitespace() || c.is_control() || FORBIDDEN.contains(c);
    (1..=MAX_NAME_CHARS).contains(&text.chars().count()) && !text.contains(is_forbidden)
}

pub fn workflow_arn(workflow: &str) -> String {
    format!("{PREFIX}:stateMachine:{workflow}")
}

pub fn execution_arn(workflow: &str, name: &str) -> String {
    format!("{PREFIX}:execution:{workflow}:{name}")
}

pub fn workflow(arn_or_name: &str) -> Option<&str> {
    bare(arn_or_name).or_else(|| bare(resource(arn_or_name, "stateMachine")?))
}

pub fn activity(arn_or_name: &str) -> Option<&str> {
    let name = bare(arn_or_name).or_else(|| resource(arn_or_name, "activity"));
    name.filter(|name| is_name(name))
}

/// Returns the workflow and the execution's name that an ARN holds.
pub fn execution(arn: &str) -> Option<(&str, &str)> {
    let parts = resource(arn, "execution")?.split_once(':');
    parts.filter(|(workflow, name)| bare(workflow).is_some() && is_name(name))
}

fn bare(text: &str) -> Option<&str> {
    Some(text).filter(|text| (1..=256).contains(&text.len()) && !text.contains(':'))
}

fn resource<'a>(arn: &'a str, kind: &str) -> Option<&'a str> {
    match arn.splitn(7, ':').collect::<Vec<_>>()[..] {
        ["arn", _, "states", _, _, found, rest] if found == kind => Some(rest),
        _ => None,
    }
}
