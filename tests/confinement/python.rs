//! G1, G4 and G6 for a Python action. `forbidden.rs` has its probes.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Home, Host, Output, POLICY, Proxy, assert_lacks};

/// The last of the results that the stock runtime would give: it is unconfined, and has one process.
fn unconfined(home: &Home, variables: &[(&str, &str)], code: &str, requests: &Value) -> Value {
    let script = format!(
        "{code}\nimport json\nprint(json.dumps([main(it) for it in json.loads({:?})][-1]))",
        requests.to_string()
    );
    let mut python = Command::new("/usr/bin/python3");
    python.args(["-c", &script]).envs(variables.iter().copied());
    std::fs::create_dir_all(home.path("control")).unwrap();
    python.env("TMPDIR", home.path("control"));
    serde_json::from_str(&Output::of(&mut python, b"").success()).unwrap()
}

#[test]
fn nothing_that_one_activation_leaves_is_there_for_the_next() {
    const CODE: &str = "import builtins, os, subprocess, sys, threading, time
local = []
def main(args):
    scratch = os.environ['TMPDIR']
    if args:
        local.append(0)
        builtins.kept = os.environ['KEPT'] = sys.modules['kept'] = 'secret'
        os.umask(0o077), os.chdir('/usr'), os.nice(5)
        os.dup2(os.open(scratch + '/file', os.O_CREAT), 100)
        threading.Thread(target=time.sleep, args=[60], daemon=True).start()
        loop = 'for n in $(seq 100); do : > $TMPDIR/daemon; sleep 0.01; done 2>&-'
        subprocess.Popen(['sh', '-c', loop], start_new_session=True, stdout=subprocess.DEVNULL)
        while not os.path.exists(scratch + '/daemon'): time.sleep(0.005)
        os.remove(scratch + '/daemon')
    for _ in range(300 if local else 10):
        if not os.path.exists(scratch + '/daemon'): time.sleep(0.01)
    return {
        'local': bool(local), 'builtin': hasattr(builtins, 'kept'), 'variable': 'KEPT' in os.environ,
        'module': 'kept' in sys.modules, 'umask': os.umask(0o077) == 0o077, 'directory': os.getcwd() == '/usr',
        'priority': os.nice(0) > first_priority, 'descriptor': os.path.exists('/proc/self/fd/100'),
        'thread': threading.active_count() > 1, 'file': os.path.exists(scratch + '/file'),
        'daemon': os.path.exists(scratch + '/daemon'),
    }
first_priority = os.nice(0)";
    let leave = json!({ "leave": true });
    let all_are = |traces: Value, wanted: bool| {
        let found = traces.as_object().unwrap();
        assert!(found.values().all(|it| *it == wanted), "{traces}");
    };
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action(CODE, &[]);
        assert_eq!(proxy.run(leave.clone()).result()["daemon"], true);
        all_are(proxy.run(json!({})).result(), false);
    }
    all_are(
        unconfined(&Home::new(), &[], CODE, &json!([leave, {}])),
        true,
    );
}

#[test]
fn no_secret_is_within_its_reach() {
    const CODE: &str = "import os, sys
def read(file):
    try: return open(file, 'rb').read()
    except OSError: return b''
def main(args):
    seen = repr([args.get('__ow_headers'), os.environ, sys.argv, *map(read, args['files'])])
    return {'found': sum(secret[::-1] in seen for secret in args['reversed'])}";
    let variables = [
        ("AWS_SECRET_ACCESS_KEY", "backend-secret"),
        ("__OW_API_KEY", "api-key-0"),
    ];
    for host in Host::ALL {
        let home = Home::on(host).with_policy(POLICY);
        let login = home.bearer("user:bob");
        let key = std::fs::read_to_string(home.path("state/key")).unwrap();
        let mut command = home.command();
        command.envs(variables);
        let proxy = Proxy::start(command, &[]);
        proxy.init(CODE).result();
        let secrets = [variables[0].1, variables[1].1, key.trim(), &login];
        let request = json!({
            "files": [home.path("state/key"), format!("/proc/{}/environ", proxy.pid())],
            "reversed": secrets.map(|it| String::from_iter(it.chars().rev())),
            "__ow_headers": { "authorization": login },
        });
        assert_eq!(proxy.run(request.clone()).result(), json!({ "found": 0 }));
        secrets.iter().for_each(|it| assert_lacks(proxy.log(), it));
        let outside = unconfined(&home, &variables, CODE, &json!([request]));
        assert_eq!(outside, json!({ "found": 4 }));
    }
}

#[test]
fn each_activation_has_its_own_connection_and_loading_has_none() {
    const CODE: &str = "import trapeze
try: early = trapeze.label()
except trapeze.TrapezeError as error: early = error.code
def main(args):
    return [early, trapeze.label(), trapeze.store.update('seen', lambda seen: [*seen, trapeze.label()], [])]";
    let home = Home::new().with_policy(POLICY);
    let proxy = home.action(CODE, &[]);
    for label in ["user:bob", "user:eve"] {
        let result = proxy.run_as(&home.bearer(label), json!({})).result();
        assert_eq!(result, json!(["not_running", label, [label]]));
    }
}
