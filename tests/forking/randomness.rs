//! No two activations draw the same random values, whatever the action drew while it loaded.

use crate::support::{Home, assert_contains};
use crate::{RUNS, action, distinct, values_and_seeds, values_from_forks};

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
        let values = match at_load {
            "" => values_from_forks(&proxy),
            _ => values_and_seeds(&proxy).0,
        };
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
    let (values, places) = values_and_seeds(&home.action(MODULE, &[]));
    assert_eq!(places, "action.mjs:4");
    assert_eq!(
        distinct(values.iter().flat_map(|all| all.as_array().unwrap())),
        3 * RUNS
    );
}

#[test]
fn a_pool_that_was_filled_at_load_is_filled_again() {
    let pooled = "return (await pool).subarray(16, 32).toString('hex');";
    for (load, run) in [
        ("const pool = crypto.randomBytes(256)", pooled),
        (
            "const pool = crypto.randomFillSync(Buffer.allocUnsafe(256))",
            pooled,
        ),
        (
            "const pool = globalThis.crypto.getRandomValues(Buffer.alloc(256))",
            pooled,
        ),
        (
            "const pool = require('util').promisify(crypto.randomBytes)(256)",
            pooled,
        ),
        (
            "const pool = Buffer.from(crypto.randomFillSync(new ArrayBuffer(256)))",
            pooled,
        ),
        (
            "const both = Buffer.alloc(512), pool = crypto.randomFillSync(both.subarray(0, 256));
             crypto.createSecretKey(both.subarray(256, 288))",
            pooled,
        ),
        ("crypto.randomInt(10)", "return crypto.randomInt(2 ** 47);"),
        (
            "URL.createObjectURL(new Blob([]))",
            "return crypto.randomUUID();",
        ),
        (
            "const { nanoid } = require('nanoid'); nanoid()",
            "return nanoid();",
        ),
        (
            "const uuid = require('uuid'); uuid.v4()",
            "return uuid.v4();",
        ),
        (
            "const { ObjectId } = require('bson'); new ObjectId()",
            // An id begins with the time in seconds.
            "return new ObjectId().toHexString().slice(8);",
        ),
    ] {
        let home = Home::new().with_clients();
        let (values, _) = values_and_seeds(&home.action(&action(load, run), &[]));
        assert_eq!(distinct(&values), RUNS, "{load}");
    }
}

#[test]
fn a_key_that_was_drawn_at_load_stays_as_it_is() {
    for load in [
        "const key = crypto.randomBytes(32), text = key.toString('hex'), isSame = () => key.toString('hex') === text",
        "const key = crypto.randomBytes(128), sign = () => crypto.createHmac('sha256', key).digest('hex');
         const signed = sign(), isSame = () => sign() === signed",
        "const record = crypto.randomFillSync(Buffer.alloc(256), 8, 32), text = record.toString('hex');
         const isSame = () => record.toString('hex') === text",
        "const words = crypto.randomFillSync(new Uint32Array(64).fill(7), 2, 60);
         const isSame = () => [0, 1, 62, 63].every((at) => words[at] === 7)",
    ] {
        let home = Home::new();
        let (values, _) = values_and_seeds(&home.action(&action(load, "return isSame();"), &[]));
        assert_eq!(values, [true; RUNS], "{load}");
    }
}

#[test]
fn ids_never_repeat_in_silence() {
    for (load, place) in [
        ("const next = require('hyperid')()", "hyperid"),
        (
            "const twister = new (require('mersenne-twister'))(), next = () => twister.random()",
            "mersenne-twister",
        ),
        (
            "let n = Math.floor(Math.random() * 1e6); const next = () => n++",
            "action.cjs:3",
        ),
        ("let n = Date.now(); const next = () => ++n", "action.cjs:3"),
        (
            "let n = 0; const own = process.pid;\nconst next = () => `${own}-${n++}`",
            "action.cjs:3",
        ),
        (
            "let s = +new Date();\nconst next = () => (s = (s * 16807) % 2147483647)",
            "action.cjs:3",
        ),
    ] {
        let home = Home::new().with_clients();
        let (values, places) = values_and_seeds(&home.action(&action(load, "return next();"), &[]));
        assert_eq!(distinct(&values), 1, "{load}");
        assert_contains(places, place);
    }
}

#[test]
fn reading_the_clock_at_load_is_no_reason_for_a_warning() {
    let load = "const began = Date.now(), _ = require('lodash'), log = require('pino')()";
    let home = Home::new().with_clients();
    let proxy = home.action(&action(load, "return Date.now() >= began;"), &[]);
    assert_eq!(values_from_forks(&proxy), [true; RUNS]);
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
