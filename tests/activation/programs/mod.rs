//! Ordinary programs work in the sandbox, unmodified and without a line in the log.

mod languages;

use serde_json::json;

use crate::support::{Home, Host, assert_lacks};

fn check_shell(script: &str, output: &str) {
    let action = format!(
        "#!/bin/bash\nset -euo pipefail\ncd \"$TMPDIR\"\nwork() {{\n{script}\n}}\n\
         (work) > .output\njq -Rsc '{{output: .}}' .output\n"
    );
    check(&action, &json!({ "output": output }));
}

fn check(action: &str, expected: &serde_json::Value) {
    for host in Host::ALL {
        let home = Home::on(host);
        let proxy = home.action(action, &[]);
        // The second run has a process that was made ahead.
        for _ in 0..2 {
            assert_eq!(&proxy.run(json!({})).result(), expected, "{host:?}");
        }
        assert_lacks(proxy.stderr(), "trapeze:");
    }
}

#[test]
fn shell_pipelines_and_file_tools() {
    let script = r#"
        printf 'b\na\nb\n' | sort | uniq -c | awk '{ print $2 $1 }' | tr -d '\n'; echo
        diff <(echo same) <(echo same) && cat <<< 'here'
        mkdir -p tree/inner && echo text > tree/inner/file && ln -s inner/file tree/link
        chmod 750 tree/inner/file && touch -d 2001-02-03 tree/inner/file
        tar czf tree.tgz tree && rm -r tree && tar xzf tree.tgz && cp -a tree copy && mv copy moved
        stat -c '%a %.10y' moved/inner/file; cat moved/link; find moved -type f
        sed -i s/text/edited/ moved/inner/file && grep -r edited moved
        mkfifo pipe; echo piped > pipe & cat pipe; wait
        flock lock echo locked
        timeout 0.1 sleep 60 || echo "timed out: $?"
        sleep 60 & kill $!; wait $! || echo "killed: $?"
        test -f "$(mktemp)" && echo to the log > /dev/stderr"#;
    let output = "a1b2\nhere\n750 2001-02-03\ntext\nmoved/inner/file\nmoved/inner/file:edited\n\
                  piped\nlocked\ntimed out: 124\nkilled: 143\n";
    check_shell(script, output);
}

#[test]
fn gcc_and_make() {
    let script = r#"
        echo 'int twice(int n) { return 2 * n; }' > twice.c
        printf '#include <stdio.h>\nint twice(int);\nint main(void) { printf("%%d\\n", twice(21)); }\n' > main.c
        printf 'program: main.o libtwice.a\n\t$(CC) -o $@ $^\nlibtwice.a: twice.o\n\tar rcs $@ $^\n' > Makefile
        make -s -j2 CC=gcc CFLAGS=-O2 && ./program && make -q && echo up to date"#;
    check_shell(script, "42\nup to date\n");
}

#[test]
fn git() {
    let script = "
        git init -q -b main repository && cd repository && echo one > file && git add file
        git -c user.name=Test -c user.email=test@example.com commit -qm First
        git clone -q . ../clone && git -C ../clone log --format=%s";
    check_shell(script, "First\n");
}

#[test]
fn python() {
    const SCRIPT: &str = r#"#!/usr/bin/env python3
import asyncio, concurrent.futures, json, multiprocessing, os, sqlite3, subprocess, tempfile, urllib.request

def square(n):
    return n * n

async def echo():
    child = await asyncio.create_subprocess_exec("echo", "async", stdout=subprocess.PIPE)
    return (await child.communicate())[0].decode()

with tempfile.TemporaryDirectory() as folder, multiprocessing.Pool(2) as pool:
    database = sqlite3.connect(folder + "/data.db")
    database.executescript("pragma journal_mode=wal; create table t(n); insert into t values (7)")
    print(json.dumps({
        "pool": pool.map(square, [1, 2, 3]),
        "threads": list(concurrent.futures.ThreadPoolExecutor().map(square, [4, 5])),
        "sqlite": database.execute("select n from t").fetchone()[0],
        "asyncio": asyncio.run(echo()),
        "shim": json.load(urllib.request.urlopen(os.environ["TRAPEZE_API"] + "/v1/label")),
    }))
"#;
    let expected = json!({
        "pool": [1, 4, 9], "threads": [16, 25], "sqlite": 7, "asyncio": "async\n",
        "shim": { "label": "public" },
    });
    check(SCRIPT, &expected);
}

#[test]
fn nodes_own_modules() {
    const CODE: &str = r"
    const { execFile, fork, spawnSync } = require('child_process');
    const { once } = require('events');
    const fs = require('fs/promises'), os = require('os'), { promisify } = require('util');
    const { Worker } = require('worker_threads');
    const zlib = require('zlib');
    async function main() {
        const file = `${await fs.mkdtemp(`${os.tmpdir()}/work`)}/child.js`;
        await fs.writeFile(file, 'process.send(`forked`)');
        const worker = new Worker('require(`worker_threads`).parentPort.postMessage(`worker`)', { eval: true });
        const [[fromWorker], [fromChild]] = await Promise.all([once(worker, 'message'), once(fork(file), 'message')]);
        // Exports `f`, which returns 42.
        const wasm = Buffer.from('0061736d010000000105016000017f03020100070501016600000a06010400412a0b', 'hex');
        return {
            fromWorker, fromChild,
            async: (await promisify(execFile)('echo', ['async'])).stdout,
            sync: spawnSync('tr', ['a-z', 'A-Z'], { input: 'sync' }).stdout.toString(),
            zlib: (await promisify(zlib.gunzip)(await promisify(zlib.gzip)('zlib'))).toString(),
            crypto: (await promisify(require('crypto').pbkdf2)('a', 'b', 1, 4, 'sha256')).length,
            timer: await require('timers/promises').setTimeout(5, 'timer'),
            wasm: (await WebAssembly.instantiate(wasm)).instance.exports.f(),
            imported: (await import('node:path')).sep,
            machine: os.cpus().length > 0 && os.totalmem() > 0 && process.memoryUsage().rss > 0,
            intl: new Intl.NumberFormat('en').format(1234),
        };
    }";
    let expected = json!({
        "fromWorker": "worker", "fromChild": "forked", "async": "async\n", "sync": "SYNC", "zlib": "zlib",
        "crypto": 4, "timer": "timer", "wasm": 42, "imported": "/", "machine": true, "intl": "1,234",
    });
    check(CODE, &expected);
}
