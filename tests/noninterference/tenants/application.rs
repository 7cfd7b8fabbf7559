//! The manifest and the policy of the application that runs the cases of edition 2.

use super::order::family;
use super::policy::{
    ADMIN, CLIMBER, DECLASSIFIER, FAMILIES, GIVES, GRANTER, IMPOSTOR, MEMBER, ORG, PLAIN, Policy,
    RAISED, ROUTES, SEQUENCE, UP_TO, VAULT,
};
use crate::application::{CODE, REAL_BUCKET};
use crate::setting::{PUBLIC, TOP};
use crate::support::Home;
use crate::workflows;

/// These come after the files of edition 1, whose `index` they replace.
const OWN_CODE: [(&str, &str); 2] = [
    ("index", include_str!("../interpreter/tenants.js")),
    (
        "tenant-operations",
        include_str!("../interpreter/tenant-operations.js"),
    ),
];
const ACTIONS: [&str; 6] = [PLAIN, CLIMBER, RAISED, DECLASSIFIER, GRANTER, IMPOSTOR];
/// The test has so many servers. The first two are the TCP servers.
pub const SERVERS: usize = 5;
const BUCKET_SERVER: usize = 2;
const PAY_SERVER: usize = 3;
/// This origin takes no one-way requests.
pub const STRICT_SERVER: usize = 4;

/// Writes it to `app`. The ports are those of the test's servers.
pub fn write(home: &Home, policy: &Policy, reports: u16, servers: &[u16]) {
    for (name, code) in CODE.into_iter().chain(OWN_CODE) {
        home.write(&format!("app/{PLAIN}/{name}.js"), code);
    }
    let mut manifest = manifest(reports, servers);
    for (name, machine) in workflows::machines_for_tenants() {
        home.write(&format!("app/{name}.json"), machine.to_string());
        manifest += &format!("[workflows.{name}]\ndefinition = \"{name}.json\"\n");
    }
    home.write("app/trapeze.toml", manifest);
    let digest = home.trapeze(&["policy", "digest", &format!("app/{PLAIN}")]);
    let tables = [
        labels(policy),
        actions(&digest.success()),
        places(policy, reports, servers),
    ];
    home.write("app/policy.toml", tables.concat());
}

fn manifest(reports: u16, servers: &[u16]) -> String {
    let mut text = format!(
        r#"
name = "test"
start_wait = "2m"
sequences.{SEQUENCE}.steps = ["{CLIMBER}", "{PLAIN}"]
streams.events.consumers = ["{PLAIN}"]
streams.guarded.consumers = ["{PLAIN}"]
"#
    );
    for name in ACTIONS {
        text += &format!("[actions.{name}]\ncode = \"{PLAIN}\"\n");
        text += &format!("parameters.ports = {{ reports = {reports}, servers = {servers:?} }}\n");
        match name {
            IMPOSTOR => text += "main = \"unpinned\"\n",
            CLIMBER => text += &format!("schedule = {{ when = \"@yearly\", at = {MEMBER:?} }}\n"),
            _ => {}
        }
    }
    text
}

fn labels(policy: &Policy) -> String {
    let mut text = String::from("edition = 2\n[labels]\n");
    for name in FAMILIES {
        let edges = policy.order.edges.iter().filter(|it| it.0 == name);
        text += &format!("{name:?} = {:?}\n", Vec::from_iter(edges.map(|it| it.1)));
    }
    text
}

fn actions(digest: &str) -> String {
    let mut text = String::new();
    for name in ACTIONS {
        text += &format!("[actions.{name}]\nraise_wait = \"150ms\"\n");
        match name {
            CLIMBER => text += &format!("up_to = {UP_TO:?}\n"),
            RAISED => text += &format!("runs_at = {VAULT:?}\n"),
            _ => {}
        }
        text += &format!("[actions.{name}.routes]\n{}", routes());
    }
    text += &format!(
        "[declassifiers.{DECLASSIFIER}]\nhigh = {VAULT:?}\nlow = {ORG:?}\ndigest = {digest:?}\n"
    );
    for name in [GRANTER, IMPOSTOR] {
        text += &format!("[granters.{name}]\ndigest = {digest:?}\ncreates = [{ADMIN:?}]\n");
        text.extend(GIVES.map(|(given, needs)| format!("gives.{given:?} = {needs:?}\n")));
    }
    text
}

/// With `/any/FAMILY`, a user can start at every label that they may read.
fn routes() -> String {
    let mut text = String::new();
    for route in ROUTES {
        let (name, at) = (format!("{} {}", route.method, route.path), route.at);
        let needs = route
            .needs
            .map_or(String::new(), |it| format!(", needs = {it:?}"));
        text += &format!(
            "{:?} = {{ at = {at:?}, anonymous = {}{needs} }}\n",
            name.trim(),
            at == PUBLIC
        );
    }
    for name in FAMILIES.into_iter().chain([TOP]) {
        text += &format!("\"/any/{}\" = {name:?}\n", family(name));
    }
    text
}

fn places(policy: &Policy, reports: u16, servers: &[u16]) -> String {
    let mut text =
        format!("[http.\"http://127.0.0.1:{reports}\"]\naccepts = \"top\"\nreplies = \"public\"\n");
    text += &format!(
        r#"
[secrets.signing]
actions = ["{CLIMBER}"]

[http."http://127.0.0.1:{}"]
accepts = "{MEMBER}"
replies = "sender"
actions = ["{CLIMBER}"]
allow = ["POST /pay", "GET /pay/{{number}}"]
headers.x-key = "{{secret:pay}}"

[http."http://127.0.0.1:{}"]
accepts = "{MEMBER}"
one_way = false
"#,
        servers[PAY_SERVER], servers[STRICT_SERVER]
    );
    for (port, label) in servers.iter().zip(&policy.tcp) {
        text += &format!("[tcp.\"127.0.0.1:{port}\"]\nlabel = {label:?}\n");
    }
    for (table, name, writers) in &policy.writers {
        text += &format!("[{table}.{name:?}]\nwriters = {writers:?}\n");
        if *name == "external" {
            text += &format!(
                "label = {:?}\nbucket = {REAL_BUCKET:?}\n",
                policy.own(ADMIN)
            );
            text += &format!(
                "endpoint = \"http://127.0.0.1:{}\"\n",
                servers[BUCKET_SERVER]
            );
        }
    }
    text
}
