//! What works in a new Node process works in a fork, whether or not the template used it too.

use serde_json::{Value, json};

use crate::support::{Home, Host, assert_contains};
use crate::{RUNS, action, values_from_forks, with_addon};

const HELPERS: &str = "const { promisify } = require('util'), { once } = require('events');
    const zlib = require('zlib'), childProcess = require('child_process'), { Worker } = require('worker_threads');
    // Exports `f`, which returns 42.
    const wasm = Buffer.from('0061736d010000000105016000017f03020100070501016600000a06010400412a0b', 'hex');";

fn check(work: &str, expected: &Value) {
    let define = format!("{HELPERS}; const work = async () => {{ {work} }}");
    // The second begins the work at load, and does not wait for it.
    for (load, run) in [
        ("", "return work();"),
        ("const early = work()", "await early; return work();"),
    ] {
        let home = Home::new();
        let proxy = home.action(&action(&format!("{define}; {load}"), run), &[]);
        assert_eq!(
            values_from_forks(&proxy),
            vec![expected.clone(); RUNS],
            "{load}"
        );
    }
}

#[test]
fn files() {
    let work = "const file = `${os.tmpdir()}/file`;
        await fs.promises.writeFile(file, 'text');
        return require('stream/consumers').text(fs.createReadStream(file));";
    check(work, &json!("text"));
}

#[test]
fn zlib() {
    let work = "return String(await promisify(zlib.gunzip)(await promisify(zlib.gzip)('text')));";
    check(work, &json!("text"));
}

#[test]
fn asynchronous_crypto() {
    let work = "const key = await promisify(crypto.pbkdf2)('password', 'salt', 1, 4, 'sha1');
        const digest = await crypto.subtle.digest('SHA-256', Buffer.from('abc'));
        return [key, Buffer.from(digest, 0, 4)].map((bytes) => bytes.toString('hex'));";
    check(work, &json!(["0c60c80f", "ba7816bf"]));
}

#[test]
fn timers() {
    let work = "const order = [], began = performance.now();
        setTimeout(() => order.push('timeout'), 10);
        process.nextTick(() => order.push('tick'));
        await require('timers/promises').setTimeout(30);
        return [...order, performance.now() - began >= 25];";
    check(work, &json!(["tick", "timeout", true]));
}

#[test]
fn web_assembly() {
    let work = "const compiled = await WebAssembly.compile(wasm);
        const instances = [await WebAssembly.instantiate(compiled), (await WebAssembly.instantiate(wasm)).instance];
        let sum = 0;
        for (let n = 0; n < 1e6; n++) sum += instances[n % 2].exports.f();
        return sum;";
    check(work, &json!(42_000_000));
}

#[test]
fn dynamic_import() {
    let work = "const file = `${os.tmpdir()}/module.mjs`;
        fs.writeFileSync(file, 'export default await Promise.resolve(7)');
        return (await import(file)).default + (await import('node:path')).sep;";
    check(work, &json!("7/"));
}

#[test]
fn garbage_collection() {
    let work = "let kept = [];
        for (let n = 0; n < 2e6; n++) if (kept.push({ n, bytes: n % 1e4 || Buffer.alloc(1 << 20) }) > 3e5) kept = [];
        gc();
        return kept.at(-1).n;";
    check(work, &json!(1_999_999));
}

#[test]
fn threads_processes_signals_and_http() {
    let load = format!(
        "{HELPERS}; childProcess.execSync('true'); let signals = 0; process.on('SIGUSR2', () => signals++)"
    );
    let run = "const worker = new Worker('require(`worker_threads`).parentPort.postMessage(`worker`)', { eval: true });
        const [[message]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
        process.kill(process.pid, 'SIGUSR2');
        const { stdout } = await promisify(childProcess.exec)('echo $PPID');
        const { label } = await (await fetch(`${process.env.TRAPEZE_API}/v1/label`)).json();
        return [message, Number(stdout) === process.pid, signals, label];";
    for host in Host::ALL {
        let home = Home::on(host);
        let values = values_from_forks(&home.action(&action(&load, run), &[]));
        assert_eq!(values, vec![json!(["worker", true, 1, "public"]); RUNS]);
    }
}

#[test]
fn a_native_addon() {
    let home = Home::new();
    let code = action(
        "const addon = require('./addon.node'); addon.count()",
        "return addon.count();",
    );
    let proxy = with_addon(&home, "tests/forking/addon.c", &code);
    assert_eq!(values_from_forks(&proxy), [2; RUNS]);
}

#[test]
fn every_way_out_keeps_its_status() {
    let home = Home::new();
    let code = action(
        "process.on('exit', () => console.log('goodbye'))",
        "return eval(params.js);",
    );
    let proxy = home.action(&code, &[]);
    for (js, error) in [
        ("process.exit(3)", "status 3"),
        ("process.exitCode = 4; process.exit()", "status 4"),
        (
            "process.exitCode = 5; process.on('beforeExit', () => {}); new Promise(() => {})",
            "status 5",
        ),
    ] {
        assert_contains(proxy.run(json!({ "js": js })).error(200), error);
    }
    assert_eq!(proxy.stdout().matches("goodbye").count(), 3);
}

#[test]
fn temporary_paths_from_load_time_work_and_start_as_they_were() {
    let load =
        "const folder = fs.mkdtempSync(`${os.tmpdir()}/cache`), later = `${os.tmpdir()}/later`;
        fs.mkdirSync(`${folder}/read-only`);
        fs.writeFileSync(`${folder}/read-only/tool`, '#!/bin/sh\\necho tool', { mode: 0o755 });
        fs.chmodSync(`${folder}/read-only`, 0o555);
        fs.writeFileSync(`${folder}/log`, 'loaded');
        fs.utimesSync(`${folder}/log`, 5, 5);
        fs.symlinkSync('log', `${folder}/link`);
        process.chdir(folder)";
    let run = "const { mtimeMs } = fs.statSync('log');
        fs.appendFileSync(`${folder}/log`, ', ran');
        fs.writeFileSync(later, '', { flag: 'wx' });
        const tool = String(require('child_process').execSync('read-only/tool'));
        return [fs.readFileSync('link', 'utf8'), mtimeMs, tool, fs.statSync('read-only').mode & 0o777];";
    for host in Host::ALL {
        let home = Home::on(host);
        let values = values_from_forks(&home.action(&action(load, run), &[]));
        assert_eq!(
            values,
            vec![json!(["loaded, ran", 5000, "tool\n", 0o555]); RUNS]
        );
    }
}

#[test]
fn an_action_whose_clients_are_warmed_is_forked_and_sends_nothing_for_it() {
    let load = "['s3', 'kinesis', 'sfn'].forEach((name) => require(`@aws-sdk/client-${name}`)); require('nodemailer')";
    let run = "return [(await (await fetch(`${process.env.TRAPEZE_API}/v1/store`)).text()).includes('warm-up'), Math.random()]";
    let home = Home::new().with_clients();
    let proxy = home.action(&action(load, run), &[]);
    let values = values_from_forks(&proxy);
    assert!(values.iter().all(|value| value[0] == false));
    assert_eq!(crate::distinct(&values), values.len());
    assert!(!home.path("state/outbox").exists());
    assert_eq!(
        proxy.stderr().replace(crate::support::MARKER, "").trim(),
        ""
    );
}
