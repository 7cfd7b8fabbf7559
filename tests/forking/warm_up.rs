//! A template runs the samples in `warmup.json`, and nothing but its own memory is the worse for that.

use std::net::TcpListener;

use serde_json::{Value, json};

use crate::support::{Home, Proxy, assert_contains, assert_lacks, zip};
use crate::{
    RUNS, action, distinct, loads_and_values, python_action, values_and_seeds, values_from_forks,
};

const SAMPLES: &str = r#"[{"n": 1}, {"n": 2}]"#;
const UNUSED: &str = "trapeze: warmup.json is not used, because with its samples the action ";

fn warmed(home: &Home, code: &str, samples: &[u8], options: &[&str]) -> Proxy {
    let (file, code) = match code.contains("def main") {
        true => ("__main__.py", code.to_owned()),
        false => ("index.js", format!("{code}\nexports.main = main;")),
    };
    let proxy = home.proxy(options);
    let archive = zip(&[(file, code.as_bytes()), ("warmup.json", samples)]);
    proxy.init_binary(&archive).result();
    proxy
}

/// An action in each language that reports the samples that it has been given.
fn remembering() -> [String; 2] {
    [
        action(
            "const seen = new Set()",
            "if (params.n) console.log('sample'), seen.add(`${params.n} ${process.env.TRAPEZE_WARM_UP}`);
             return [...seen, process.env.TRAPEZE_WARM_UP ?? process.env.__OW_ACTIVATION_ID ?? 'real'];",
        ),
        python_action(
            "seen = set()\ndef note(n): print('sample'), seen.add(f\"{n} {os.environ['TRAPEZE_WARM_UP']}\")",
            "note(params['n']) if 'n' in params else \
             [*sorted(seen), os.getenv('TRAPEZE_WARM_UP') or os.getenv('__OW_ACTIVATION_ID', 'real')]",
        ),
    ]
}

#[test]
fn the_template_runs_the_samples_in_silence_and_never_a_request() {
    // Files as Windows saves them count too.
    let utf16 = format!(
        "\u{feff}{}",
        SAMPLES.replace(", ", ",\r\n").replace(": ", ":\r\n")
    );
    let utf16 = Vec::from_iter(utf16.encode_utf16().flat_map(u16::to_le_bytes));
    for (code, samples) in remembering().iter().zip([SAMPLES.as_bytes(), &utf16]) {
        let home = Home::new();
        let proxy = warmed(&home, code, samples, &[]);
        assert_eq!(proxy.log(), "");
        proxy.run(json!({ "n": "secret" }));
        let values = values_from_forks(&proxy);
        assert_eq!(values, vec![json!(["1 1", "2 1", "real"]); RUNS]);
    }
}

#[test]
fn a_process_that_is_not_a_template_runs_no_sample() {
    let home = Home::new();
    let proxy = warmed(&home, &remembering()[0], SAMPLES.as_bytes(), &["--no-fork"]);
    assert_eq!(proxy.run(json!({})).result()["value"], json!(["real"]));
}

#[test]
fn a_sample_keeps_and_sends_nothing() {
    const NODE_LOAD: &str = "const t = require('trapeze'), s3 = new (require('@aws-sdk/client-s3').S3)();
        const mail = require('nodemailer').createTransport(process.env.SMTP_URL); let finished = false;";
    const NODE_RUN: &str = "if (!params.port) return [finished, await t.store.keys(), (await s3.listObjectsV2({ Bucket: 'files' })).KeyCount];
        await t.store.update('key', () => 1);
        await Promise.all([t.store.entries(), t.caller(), t.secret('key'), t.invoke('other'), t.publish('events', 1), t.raiseLabel('top')]);
        await s3.putObject({ Bucket: 'files', Key: 'key', Body: 'text' });
        await (await fetch(`http://127.0.0.1:${params.port}/`)).json();
        await (await fetch('https://api.test/', { method: 'POST', body: 'text' })).json();
        await mail.sendMail({ from: 'a@example.com', to: 'b@example.com', text: 'text' });
        await require('events').once(require('net').connect(params.tcp, '127.0.0.1').resume(), 'close');
        finished = true;";
    const PYTHON_LOAD: &str = "import boto3, requests, smtplib, socket, trapeze as t
s3, web, finished = boto3.client('s3'), requests.Session(), []
def effects(port, tcp):
    t.store.update('key', lambda _: 1), t.store.entries(), t.caller(), t.secret('key'), t.invoke('other')
    s3.put_object(Bucket='files', Key='key', Body=b'text'), s3.list_objects_v2(Bucket='files')
    web.get(f'http://127.0.0.1:{port}/').json(), web.post('https://api.test/', 'text').json()
    with smtplib.SMTP('127.0.0.1') as mail: mail.sendmail('a@example.com', 'b@example.com', 'Subject: a')
    with socket.create_connection(('127.0.0.1', tcp)) as server: server.recv(1)
    finished.append(True)";
    const PYTHON_RUN: &str = "effects(**params) if params else \
        [any(finished), t.store.keys(), s3.list_objects_v2(Bucket='files')['KeyCount']]";
    let servers = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let [port, tcp] = [0, 1].map(|it| servers[it].local_addr().unwrap().port());
    let policy = format!(
        "[labels]\n[auth]\nanonymous = true\n[buckets.files]\n\
         [http.\"http://127.0.0.1:{port}\"]\naccepts = 'public'\nreplies = 'public'\n[tcp.\"127.0.0.1:{tcp}\"]\nlabel = 'public'"
    );
    let samples = json!([{ "port": port, "tcp": tcp }]).to_string();
    for code in [
        action(NODE_LOAD, NODE_RUN),
        python_action(PYTHON_LOAD, PYTHON_RUN),
    ] {
        let home = Home::new().with_clients().with_policy(&policy);
        let proxy = warmed(&home, &code, samples.as_bytes(), &[]);
        let (loads, values) = loads_and_values(&proxy);
        assert_eq!((loads, values), (1, vec![json!([true, [], 0]); RUNS]));
        assert_lacks(proxy.stderr(), "warmup.json");
        assert!(!home.path("state/outbox").exists());
        assert_eq!(home.trapeze(&["audit"]).success(), "");
    }
    for server in servers {
        server.set_nonblocking(true).unwrap();
        assert!(server.accept().is_err());
    }
}

/// Checks that the action is forked without its samples, for this reason. `run` must give `true`.
#[track_caller]
fn assert_left_out(code: &str, reason: &str) {
    let home = Home::new();
    let proxy = warmed(&home, code, SAMPLES.as_bytes(), &["--timeout", "8s"]);
    assert_eq!(loads_and_values(&proxy), (1, vec![Value::Bool(true); RUNS]));
    assert_contains(proxy.stderr(), &format!("{UNUSED}{reason}"));
    assert_eq!(proxy.stderr().matches("trapeze:").count(), 1);
}

#[test]
fn a_made_up_answer_never_stays_in_a_cache() {
    const REASON: &str = "calls the shim less often the second time";
    let run = "if (params.n) return (key ??= await require('trapeze').secret('key')); return !key;";
    assert_left_out(&action("let key", run), REASON);
    let load = "import functools, trapeze\nsettings = functools.cache(lambda: trapeze.store.get('settings', {}))";
    let run = "settings() if params else not settings.cache_info().currsize";
    assert_left_out(&python_action(load, run), REASON);
}

#[test]
fn samples_that_would_change_an_activation_are_left_out() {
    let is_clean = "return fs.readdirSync(os.tmpdir()).length === 0;";
    for (sample, reason) in [
        (
            "fs.writeFileSync(`${os.tmpdir()}/left`, '')",
            "leaves files",
        ),
        ("setTimeout(() => {}, 60000)", "leaves a timer running"),
        (
            "globalThis.file ??= fs.openSync('/etc/passwd')",
            r#"keeps "/etc/passwd" open"#,
        ),
        (
            "process.exit(3)",
            "fails while it is warmed up: The action exited with status 3",
        ),
        ("for (;;)", "takes too long"),
    ] {
        let run = format!("if (params.n) {{ {sample}; }} {is_clean}");
        assert_left_out(&action("", &run), reason);
    }
    let run = "os.makedirs('/tmp/left', exist_ok=True) if params else not os.listdir('/tmp')";
    assert_left_out(&python_action("", run), "leaves files");
    let run = "kept or kept.append(bytearray(b'x') * 2**28) if params else not kept";
    assert_left_out(
        &python_action("kept = []", &format!("bool({run})")),
        "holds ",
    );
}

#[test]
fn a_generator_that_a_sample_seeds_is_named_and_an_ordinary_draw_is_not() {
    let home = Home::new();
    let ordinary = [
        action("", "return crypto.randomUUID() + Math.random();"),
        python_action("import uuid", "uuid.uuid4().hex"),
    ];
    for code in ordinary {
        let values = values_from_forks(&warmed(&home, &code, SAMPLES.as_bytes(), &[]));
        assert_eq!(distinct(&values), RUNS);
    }
    let seeding = [
        action(
            "let n",
            "n ??= Math.floor(Math.random() * 1e9); return n++;",
        ),
        python_action(
            "import uuid\nown = []",
            "own[0] if own else own.append(uuid.uuid4().hex)",
        ),
    ];
    for (code, place) in seeding.iter().zip(["index.js:4", "__main__.py:6"]) {
        let (_, places) = values_and_seeds(&warmed(&home, code, SAMPLES.as_bytes(), &[]));
        assert_eq!(places, place);
    }
}

#[test]
fn a_bad_file_or_a_failing_sample_is_explained_and_stops_nothing() {
    let run = "if (params.n === 2) throw new Error('no stock'); return true;";
    for (samples, line) in [
        (
            SAMPLES,
            "sample 2 in warmup.json fails, so it warms only part of the action: ",
        ),
        (
            "{}",
            "not warmed up: warmup.json must hold an array of parameter objects: ",
        ),
        ("[{},\n]", "trailing comma at line 2"),
        (
            "[{}, 3]",
            "not warmed up: sample 2 in warmup.json is not an object",
        ),
    ] {
        let home = Home::new();
        let proxy = warmed(&home, &action("", run), samples.as_bytes(), &[]);
        assert_eq!(loads_and_values(&proxy), (1, vec![json!(true); RUNS]));
        assert_contains(proxy.stderr(), line);
    }
}

#[test]
fn a_copy_has_a_samples_pages_already_and_never_those_of_a_request() {
    // It writes to one of two buffers, of 20 and 40 MB.
    const LOAD: &str = "const buffers = [20, 40].map((size) => Buffer.alloc(size << 20, 1))";
    let home = Home::new();
    let code = action(LOAD, "buffers[params.which].fill(2);");
    let proxy = warmed(&home, &code, br#"[{"which": 0}]"#, &[]);
    for which in [0, 1, 1, 1] {
        proxy.run(json!({ "which": which })).result();
        let summary = format!("/proc/{}/smaps_rollup", crate::template::at_rest(&proxy).1);
        let summary = std::fs::read_to_string(summary).unwrap();
        let own = summary
            .lines()
            .find_map(|line| line.strip_prefix("Private_Dirty:"));
        let kilobytes: u64 = own.unwrap().trim().trim_end_matches(" kB").parse().unwrap();
        assert!((20..40).contains(&(kilobytes >> 10)), "{kilobytes} kB");
    }
}

#[test]
fn a_copy_compiles_machine_code_once_it_has_run_for_a_while() {
    // V8 says by this bit that a function has been optimised.
    const LOAD: &str = "require('v8').setFlagsFromString('--allow-natives-syntax');
        const isOptimised = new Function('it', 'return (%GetOptimizationStatus(it) & BIT) !== 0'
            .replace('BIT', parseInt(process.versions.v8) < 14 ? 16 : 8))";
    const RUN: &str = "if (params.n) return;
        const hot = new Function('n', 'let sum = 0; for (let i = 0; i < 100; i++) sum += i * n; return sum');
        while (!isOptimised(hot)) hot(1);
        return process.env.LD_PRELOAD ?? true;";
    let home = Home::new();
    let proxy = warmed(&home, &action(LOAD, RUN), SAMPLES.as_bytes(), &[]);
    assert_eq!(values_from_forks(&proxy), [true; RUNS]);
}

#[test]
fn a_warm_action_gets_its_parameters_as_a_cold_one_does() {
    let run = "return [require('util').inspect(params, { showHidden: true }), params.n];";
    let (home, code) = (Home::new(), action("", run));
    let proxies = [SAMPLES, "[]"].map(|samples| warmed(&home, &code, samples.as_bytes(), &[]));
    for value in [r#"{"z": 1, "__proto__": {"n": 2}, "7": 3, "a": {}}"#, "[1]"] {
        let request = format!(r#"{{"value": {value}}}"#);
        let seen = |proxy: &Proxy| {
            proxy.request("POST", "/run", request.as_bytes()).result()["value"].take()
        };
        assert_eq!(seen(&proxies[0]), seen(&proxies[1]), "{value}");
    }
}

#[test]
fn the_sdk_accepts_each_of_the_stand_ins_replies() {
    let load = "const { S3 } = require('@aws-sdk/client-s3'), s3 = new S3(), bodies = new Set(), checked = new Set()";
    let run = "if (!params.n) return [[...bodies], checked.size];
        const { Body, ChecksumCRC32 } = await s3.getObject({ Bucket: 'files', Key: 'key' });
        bodies.add(await Body.transformToString()), checked.add(ChecksumCRC32);";
    let home = Home::new().with_clients();
    let proxy = warmed(&home, &action(load, run), SAMPLES.as_bytes(), &[]);
    assert_eq!(proxy.run(json!({})).result()["value"], json!([["{}"], 2]));
    assert_lacks(proxy.stderr(), "warmup.json");
}

/// Node loads its inspector only when Trapeze looks for the patterns of a large action.
#[test]
fn an_action_is_warmed_as_a_large_one_for_what_it_keeps_and_not_for_its_garbage() {
    const MAIN: &str = "function main() { return { isLarge: process.moduleLoadList.includes('NativeModule inspector') }; }";
    for (place, is_large) in [("0", false), ("id", true)] {
        for count in [20_000, 30_000, 45_000] {
            let load = format!(
                "globalThis.rows = []; for (let id = 0; id < {count}; id++) rows[{place}] = {{ id }}"
            );
            let home = Home::new();
            let proxy = home.action(&format!("{load}; {MAIN}"), &[]);
            assert_eq!(proxy.run(json!({})).result()["isLarge"], is_large, "{load}");
        }
    }
}
