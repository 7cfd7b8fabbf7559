//! The variables that an action sees. Nothing is inherited unless it is named here (G6).

use std::env;
use std::path::Path;

use trapeze_adapters::shim::Services;
use trapeze_policy::Logins;

use crate::Settings;
use crate::contract::Variables;
use crate::site::{AUTHORITY_FILE, Site};

const INHERITED: [&str; 3] = ["LANG", "LC_ALL", "TZ"];
const SYSTEM_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
const API_HOST: &str = "__OW_API_HOST";
const API_KEY: &str = "__OW_API_KEY";
/// `/init` carries the first caller's, and they are no business of later callers.
const OF_ONE_ACTIVATION: [&str; 3] = ["__OW_ACTIVATION_ID", "__OW_DEADLINE", "__OW_TRANSACTION_ID"];
/// Each tells some clients which certificates to trust.
const TRUST: [&str; 5] = [
    "AWS_CA_BUNDLE",
    "CURL_CA_BUNDLE",
    "GIT_SSL_CAINFO",
    "REQUESTS_CA_BUNDLE",
    "SSL_CERT_FILE",
];

/// What every process starts with.
pub(super) fn base(settings: &Settings, site: &Site, services: &Services) -> Variables {
    let is_passed = |name: &String| {
        name.starts_with("__OW_")
            || INHERITED.contains(&name.as_str())
            || settings.passed_variables.contains(name)
    };
    let inherited = env::vars_os()
        .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
        .filter(|(name, _)| is_passed(name));
    let mut variables = permitted(inherited.collect(), services);

    let text = |path: &Path| path.to_string_lossy().into_owned();
    let mut modules = text(&site.inside.runtime.join("node_modules"));
    modules.extend(variables.get("NODE_PATH").map(|more| format!(":{more}")));
    // Node then reads SSL_CERT_FILE when it first needs it. NODE_EXTRA_CA_CERTS slows every start.
    let mut node_options = String::from("--use-openssl-ca");
    node_options.extend(variables.get("NODE_OPTIONS").map(|more| format!(" {more}")));
    let authority = text(&site.inside.runtime.join(AUTHORITY_FILE));
    variables.extend(TRUST.map(|name| (name.into(), authority.clone())));
    let own = [
        ("HOME", text(&site.inside.scratch)),
        ("NODE_OPTIONS", node_options),
        ("NODE_PATH", modules),
        ("PATH", search_path(site)),
        ("PWD", text(&site.inside.code)),
        // The C library then asks for names over TCP, which leads to the shim.
        ("RES_OPTIONS", "use-vc".into()),
        ("TMPDIR", text(&site.inside.scratch)),
    ];
    let program = site
        .program
        .as_deref()
        .map(|path| ("TRAPEZE_PROGRAM", text(path)));
    let own = own.into_iter().chain(program).chain(services.variables());
    variables.extend(own.map(|(name, value)| (name.into(), value)));
    variables
}

pub(super) fn from_init(variables: Variables, services: &Services) -> Variables {
    let mut variables = permitted(variables, services);
    if services.policy().logins() != Logins::None {
        variables.retain(|name, _| !OF_ONE_ACTIVATION.contains(&name.as_str()));
    }
    variables
}

/// Drops what is withheld, what only the runtime may set (G7), and what no environment can hold.
pub(super) fn permitted(mut variables: Variables, services: &Services) -> Variables {
    let (has_logins, has_peers) = (
        services.policy().logins() != Logins::None,
        services.is_in_application(),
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

/// The folders of our own `PATH` that the action can use, then the usual ones.
fn search_path(site: &Site) -> String {
    let inherited = env::var("PATH").unwrap_or_default();
    let node_folder = site.node.as_deref().and_then(Path::parent);
    let usable = inherited.split(':').filter(|folder| {
        let folder = Path::new(folder);
        site.is_readable(folder) || Some(folder) == node_folder
    });
    let mut folders = Vec::new();
    for folder in usable
        .chain(SYSTEM_PATH.split(':'))
        .chain(node_folder.and_then(Path::to_str))
    {
        if !folders.contains(&folder) {
            folders.push(folder);
        }
    }
    folders.join(":")
}
