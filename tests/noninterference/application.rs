//! The application that runs the cases: the interpreter under several names, with its manifest and policy.

use crate::declassifier::Declassifier;
use crate::setting::Setting;
use crate::support::Home;
use crate::workflows;

pub const ACTION: &str = "interpreter";
/// The policy gives this action a `runs_at`.
pub const RAISED: &str = "raised";
/// This action has a short time limit, which its cold start must keep too.
pub const HASTY: &str = "hasty";
/// This action has a long wait after a raise, so that its raised code mostly ends in time.
const PATIENT: &str = "patient";
pub const DECLASSIFIER: &str = "declassifier";
/// This declassifier serves only a user's own request.
pub const DIRECT: &str = "direct";
/// This declassifier's entry point is not the one that the policy pins.
pub const IMPOSTOR: &str = "impostor";
/// This sequence has two steps.
pub const SEQUENCE: &str = "pair";
/// This sequence has the declassifier between two steps.
pub const RELEASING_SEQUENCE: &str = "releasing";
/// The real name of every external bucket.
pub const REAL_BUCKET: &str = "bucket";
/// So many of the servers are external buckets too: the first, which is hidden, and an observer's.
pub const BUCKET_SERVERS: usize = 2;

pub const CODE: [(&str, &str); 5] = [
    ("activation", include_str!("interpreter/activation.js")),
    ("index", include_str!("interpreter/index.js")),
    ("operations", include_str!("interpreter/operations.js")),
    ("scrub", include_str!("interpreter/scrub.js")),
    ("wire", include_str!("interpreter/wire.js")),
];
/// It cuts short only what observers cannot see.
const RAISE_WAIT: &str = "150ms";
/// It holds one of the interpreter's hoards, with all that the other operations write, but not two.
const QUOTA: &str = "1MB";

/// Writes it to `app`. The ports are those of the test's servers.
pub fn write(home: &Home, setting: &Setting, reports: u16, servers: &[u16]) {
    for (name, code) in CODE {
        home.write(&format!("app/{ACTION}/{name}.js"), code);
    }
    let mut manifest = manifest(setting, reports, servers);
    for (name, machine) in workflows::machines() {
        home.write(&format!("app/{name}.json"), machine.to_string());
        manifest += &format!("[workflows.{name}]\ndefinition = \"{name}.json\"\n");
    }
    home.write("app/trapeze.toml", manifest);
    let mut policy = policy(setting, reports, servers);
    if let Some(declassifier) = &setting.declassifier {
        let digest = home.trapeze(&["policy", "digest", &format!("app/{ACTION}")]);
        policy += &declassifiers(declassifier, &digest.success());
    }
    home.write("app/policy.toml", policy);
}

fn manifest(setting: &Setting, reports: u16, servers: &[u16]) -> String {
    let mut text = format!(
        r#"
name = "test"
# A call that is withdrawn during a slow cold start would look like a leak.
start_wait = "2m"

[sequences.{SEQUENCE}]
steps = ["{ACTION}", "{ACTION}"]

[sequences.{RELEASING_SEQUENCE}]
steps = ["{PATIENT}", "{DECLASSIFIER}", "{ACTION}"]

[streams.events]
consumers = ["{ACTION}"]
attempts = 2
retry_wait = "1ms"
"#
    );
    let (hidden, _) = setting.hidden_and_visible();
    let ports = format!("{{ reports = {reports}, servers = {servers:?} }}");
    for (name, more) in [
        (ACTION, ""),
        (RAISED, ""),
        (PATIENT, ""),
        (HASTY, "timeout = \"2s\""),
        (DECLASSIFIER, ""),
        (DIRECT, ""),
        (IMPOSTOR, "main = \"unpinned\""),
    ] {
        text += &format!("[actions.{name}]\ncode = \"{ACTION}\"\n{more}\n");
        text += &format!("parameters = {{ ports = {ports}, hidden = {hidden:?} }}\n");
    }
    text
}

fn policy(setting: &Setting, reports: u16, servers: &[u16]) -> String {
    let mut text = String::from("[labels]\n");
    for (name, above) in &setting.order {
        text += &format!("{name:?} = {above:?}\n");
    }
    let origins = setting
        .servers
        .iter()
        .map(|it| (&*it.accepts, &*it.replies));
    for (port, (accepts, replies)) in
        (servers.iter().zip(origins)).chain([(&reports, ("top", "public"))])
    {
        text += &format!("[http.\"http://127.0.0.1:{port}\"]\n");
        text += &format!("accepts = {accepts:?}\nreplies = {replies:?}\n");
    }
    for (index, port) in servers[..BUCKET_SERVERS].iter().enumerate() {
        let label = &setting.servers[index].accepts;
        text += &format!("[buckets.declared{index}]\nlabel = {label:?}\n");
        text += &format!("bucket = {REAL_BUCKET:?}\nendpoint = \"http://127.0.0.1:{port}\"\n");
    }
    for name in [ACTION, DECLASSIFIER, DIRECT, IMPOSTOR, RAISED] {
        text += &format!("[actions.{name}]\nraise_wait = {RAISE_WAIT:?}\n");
        if let (RAISED, Some(label)) = (name, &setting.runs_at) {
            text += &format!("runs_at = {label:?}\n");
        }
    }
    text += &format!("[actions.{PATIENT}]\nraise_wait = \"1s\"\n");
    // Its deadline comes first, and so sets the time of the answer.
    text += &format!("[actions.{HASTY}]\nraise_wait = \"1h\"\n");
    text + &format!("[quotas]\ndefault = {QUOTA:?}\n[buckets.objects]\n")
}

fn declassifiers(declassifier: &Declassifier, digest: &str) -> String {
    let Declassifier { high, low, .. } = declassifier;
    let mut text = String::new();
    for name in [DECLASSIFIER, DIRECT, IMPOSTOR] {
        text += &format!("[declassifiers.{name}]\nhigh = {high:?}\nlow = {low:?}\n");
        text += &format!("digest = {digest:?}\ndirect = {}\n", name == DIRECT);
        if declassifier.is_chosen {
            text += "id_parameter = \"to\"\n";
        }
    }
    text
}
