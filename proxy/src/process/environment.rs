//! The variables that an action sees. Nothing is inherited unless it is named here (G6).

use std::env;
use std::path::Path;

use trapeze_monitor::Monitor;
use trapeze_policy::Logins;

use super::layout::{AUTHORITY_FILE, SandboxLayout};
use crate::language::{self, Variables};
use crate::log::JAVA_OPTIONS;
use crate::settings::Settings;

const INHERITED: [&str; 3] = ["LANG", "LC_ALL", "TZ"];
const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const API_HOST: &str = "__OW_API_HOST";
const API_KEY: &str = "__OW_API_KEY";
/// These variables describe one activation. An action is loaded with the first caller's values, which are no
/// business of later callers, so under a policy they are left out.
const OF_ONE_ACTIVATION: [&str; 3] = ["__OW_ACTIVATION_ID", "__OW_DEADLINE", "__OW_TRANSACTION_ID"];
/// Each of these variables tells some clients which certificates to trust.
const TRUST: [&str; 5] = [
    "AWS_CA_BUNDLE",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "REQUESTS_CA_BUNDLE",
    "SSL_CERT_FILE",
];
const JAVA_VARIABLE: &str = "JAVA_TOOL_OPTIONS";

/// Gives the variables that every process starts with.
pub(super) fn base(settings: &Settings, layout: &SandboxLayout, monitor: &Monitor) -> Variables {
    let is_passed = |name: &String| {
        name.starts_with("__OW_")
            || INHERITED.contains(&name.as_str())
            || settings.passed_variables.contains(name)
    };
    let inherited = env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
        .filter(|(name, _)| is_passed(name));
    let mut variables = permitted(inherited.collect(), monitor);

    for language in language::ALL {
        language.set_variables(&mut variables, &layout.inside.runtime);
    }
    let text = |path: &Path| path.to_string_lossy().into_owned();
    let authority = text(&layout.inside.runtime.join(AUTHORITY_FILE));
    variables.extend(TRUST.map(|name| (name.into(), authority.clone())));
    if layout.inside.scratch != Path::new("/tmp") {
        // Java ignores TMPDIR, and keeps its performance counters in /tmp whatever it is told.
        let mut options = format!("{JAVA_OPTIONS}\"{}\"", layout.inside.scratch.display());
        options.extend(variables.get(JAVA_VARIABLE).map(|more| format!(" {more}")));
        variables.insert(JAVA_VARIABLE.into(), options);
    }
    let own = [
        ("HOME", text(&layout.inside.scratch)),
        ("PATH", search_path(layout)),
        ("PWD", text(&layout.inside.code)),
        ("TMPDIR", text(&layout.inside.scratch)),
    ];
    let program = layout
        .program
        .as_deref()
        .map(|path| ("TRAPEZE_PROGRAM", text(path)));
    let own = own
        .into_iter()
        .chain(program)
        .chain(trapeze_adapters::variables(monitor.is_in_application()));
    variables.extend(own.map(|(name, value)| (name.into(), value)));
    variables
}

/// Keeps those of the variables that came with an action which its code may see.
pub(super) fn of_action(variables: Variables, monitor: &Monitor) -> Variables {
    let mut variables = permitted(variables, monitor);
    if monitor.policy().logins() != Logins::None {
        variables.retain(|name, _| !OF_ONE_ACTIVATION.contains(&name.as_str()));
    }
    variables
}

/// Drops what is withheld, what only the runtime may set (G7), and what no environment can hold.
pub(super) fn permitted(mut variables: Variables, monitor: &Monitor) -> Variables {
    let (has_logins, has_peers) = (
        monitor.policy().logins() != Logins::None,
        monitor.is_in_application(),
    );
    variables.retain(|name, value| {
        !(name.starts_with("TRAPEZE_")
            || matches!(name.as_str(), "" | "HOME" | "TMPDIR")
            || name == API_KEY && (has_logins || has_peers)
            || name == API_HOST && has_peers
            || name.contains(['=', '\0'])
            || value.contains('\0'))
    });
    variables
}

/// Joins the folders of our own `PATH` that the action can use, then the usual ones.
fn search_path(layout: &SandboxLayout) -> String {
    let inherited = env::var("PATH").unwrap_or_default();
    let interpreter_folders = || layout.interpreters().filter_map(Path::parent);
    let usable = inherited.split(':').filter(|folder| {
        let folder = Path::new(folder);
        layout.is_readable(folder) || interpreter_folders().any(|it| it == folder)
    });
    let mut folders = Vec::new();
    for folder in usable
        .chain(SYSTEM_PATH.split(':'))
        .chain(interpreter_folders().filter_map(Path::to_str))
    {
        if !folders.contains(&folder) {
            folders.push(folder);
        }
    }
    folders.join(":")
}
