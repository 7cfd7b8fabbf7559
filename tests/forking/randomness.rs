//! No two activations draw the same random values, whatever the action drew while it loaded.

use crate::support::Home;
use crate::{RUNS, action, distinct, values_from_forks, values_from_new_processes};

const SOURCES: [&str; 12] = [
    "Math.random()",
    "kept.random()",
    "crypto.randomUUID()",
    "kept.randomUUID()",
    "globalThis.crypto.randomUUID()",
    "crypto.randomBytes(16).toString('hex')",
    "crypto.getRandomValues(new Uint32Array(4)).join()",
    "crypto.generateKeySync('aes', { length: 128 }).export().toString('hex')",
    "crypto.createECDH('prime256v1').generateKeys('hex')",
    "vm.runInNewContext('Math.random()')",
    "vm.runInContext('Math.random()', context)",
    "vm.compileFunction('return Math.random()', [], { parsingContext: vm.createContext() })()",
];

#[test]
fn each_fork_has_its_own() {
    let draw = format!(
        "const vm = require('vm'), context = vm.createContext();
        const kept = {{ random: Math.random, randomUUID: crypto.randomUUID }};
        const draw = () => [{}]",
        SOURCES.join(", ")
    );
    for at_load in ["", "draw(), draw()"] {
        let home = Home::new();
        let proxy = home.action(
            &action(&format!("{draw}; {at_load}"), "return draw();"),
            &[],
        );
        let values = values_from_forks(&proxy);
        for (index, source) in SOURCES.iter().enumerate() {
            assert_eq!(
                distinct(values.iter().map(|all| &all[index])),
                RUNS,
                "{source} {at_load}"
            );
        }
    }
}

#[test]
fn so_has_an_es_module_and_a_worker() {
    const MODULE: &str = "import { randomUUID, randomInt } from 'node:crypto';
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    const loadId = randomUUID();
    export async function main() {
        const worker = new Worker('require(`worker_threads`).parentPort.postMessage(Math.random())', { eval: true });
        return { loadId, value: [randomUUID(), randomInt(2 ** 47), ...(await once(worker, 'message'))] };
    }";
    let home = Home::new();
    let values = values_from_forks(&home.action(MODULE, &[]));
    assert_eq!(
        distinct(values.iter().flat_map(|all| all.as_array().unwrap())),
        3 * RUNS
    );
}

#[test]
fn an_action_that_keeps_a_pool_is_loaded_anew() {
    let pooled = "return pool.subarray(16, 32).toString('hex');";
    for (load, run, reason) in [
        (
            "const pool = crypto.randomBytes(256)",
            pooled,
            "more than 64 random bytes",
        ),
        (
            "const pool = crypto.randomFillSync(Buffer.alloc(256))",
            pooled,
            "more than 64 random bytes",
        ),
        (
            "const pool = globalThis.crypto.getRandomValues(Buffer.alloc(256))",
            pooled,
            "more than 64 random bytes",
        ),
        (
            "crypto.randomInt(10)",
            "return crypto.randomInt(2 ** 47);",
            "crypto.randomInt",
        ),
        (
            "URL.createObjectURL(new Blob([]))",
            "return crypto.randomUUID();",
            "URL.createObjectURL",
        ),
    ] {
        let home = Home::new();
        let values = values_from_new_processes(&home.action(&action(load, run), &[]), reason);
        assert_eq!(distinct(&values), RUNS, "{load}");
    }
}

#[test]
fn math_random_is_uniform_and_has_all_its_bits() {
    const RUN: &str = "const count = 320000, cells = Array(16).fill(0), low = Array(16).fill(0), seen = new Set();
        for (let n = 0; n < count; n++) {
            const [x, y] = [Math.random(), Math.random()];
            cells[Math.floor(x * 4) * 4 + Math.floor(y * 4)]++;
            low[(x * 2 ** 53) % 16]++;
            seen.add(x);
        }
        // A fair generator is this far out less than once in 10^20.
        return [...cells, ...low].every((hits) => Math.abs(hits - count / 16) < 1400) && seen.size > count - 3;";
    let home = Home::new();
    assert_eq!(
        values_from_forks(&home.action(&action("", RUN), &[])),
        [true; RUNS]
    );
}
