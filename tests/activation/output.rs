//! Output that an action has begun to write reaches its own activation's log.

use serde_json::json;

use crate::support::{Home, MARKER};

const LINES: usize = 100;

#[track_caller]
fn assert_all_is_logged(code: &str) {
    for options in [&[][..], &["--no-fork"]] {
        let home = Home::new().with_clients();
        let proxy = home.action(code, options);
        for word in ["first", "second"] {
            proxy.run(json!({ "word": word })).result();
        }
        let log = proxy.stdout();
        let counts = |part: &str| ["first", "second"].map(|word| part.matches(word).count());
        let parts = Vec::from_iter(log.split(MARKER).map(counts));
        assert_eq!(
            parts,
            [[LINES, 0], [0, LINES], [0, 0]],
            "{code} {options:?}"
        );
    }
}

#[test]
fn in_node() {
    for logger in [
        "require('pino')()",
        "require('pino')(require('pino').destination({ sync: false }))",
        "require('pino')(require('pino').destination({ sync: false, minLength: 4096 }))",
        "require('pino')({ transport: { target: 'pino/file' } })",
        "require('winston').createLogger({ transports: [new (require('winston').transports.Console)()] })",
        "{ out: require('fs').createWriteStream('', { fd: 1 }), info(text) { this.out.write(`${text}\\n`); } }",
        "{ info: (text) => require('fs').writeFile(1, `${text}\\n`, () => {}) }",
        "{ info: (text) => setImmediate(console.log, text) }",
    ] {
        assert_all_is_logged(&format!(
            "const log = {logger};
            exports.main = ({{ word }}) => {{ for (let n = 0; n < {LINES}; n++) log.info(word); }};"
        ));
    }
}

#[test]
fn in_python() {
    for handler in [
        "out",
        "MemoryHandler(1000, target=out)",
        "QueueHandler(records := queue.Queue())\nQueueListener(records, out).start()",
        "logging.StreamHandler(sys.stdout)\nsys.stdout = io.TextIOWrapper(open(1, 'wb', closefd=False))\nlogging.info = print",
    ] {
        assert_all_is_logged(&format!(
            "import io, logging, queue, sys\nfrom logging.handlers import *\nout = logging.StreamHandler(sys.stdout)\n\
             handler = {handler}\nlogging.basicConfig(level='INFO', handlers=[handler])\n\
             def main(args):\n    for _ in range({LINES}): logging.info(args['word'])\n    return {{}}"
        ));
    }
}

#[test]
fn what_happens_after_the_result_cannot_change_it() {
    for after in [
        "process.on('exit', () => process.exit(3))",
        "process.on('exit', () => { throw new Error('late'); })",
        "setImmediate(() => { throw new Error('late'); })",
        "(function again() { setImmediate(again); })()",
        "setTimeout(() => { for (;;); })",
    ] {
        let home = Home::new();
        let proxy = home.action(
            &format!("exports.main = () => {{ {after}; return [1]; }}"),
            &[],
        );
        assert_eq!(proxy.run(json!({})).result(), json!([1]), "{after}");
    }
    for after in ["sys.exit, 3", "time.sleep, 600"] {
        let code = format!(
            "import atexit, sys, time\natexit.register({after})\ndef main(args): return [1]"
        );
        let home = Home::new();
        assert_eq!(
            home.action(&code, &[]).run(json!({})).result(),
            json!([1]),
            "{after}"
        );
    }
}
