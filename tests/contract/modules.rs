//! ES modules, which the stock Node runtime does not load.

use serde_json::json;

use crate::support::{Home, assert_contains, zip};
use crate::{archive_result, source_result};

const MODULE_TYPE: (&str, &str) = ("package.json", r#"{ "type": "module" }"#);
const IMPORTS: &str = "import { sep } from 'node:path'; export const main = () => [sep];";

#[test]
fn plain_source_may_be_a_module() {
    for code in [
        IMPORTS,
        "export default () => ['/'];",
        "export default { main: () => ['/'] };",
        "const __dirname = '/'; function main() { return [__dirname]; } export { main };",
    ] {
        assert_eq!(source_result(code), json!(["/"]), "{code}");
    }
}

#[test]
fn top_level_await_works_wherever_it_first_appears() {
    for start in [
        "const n = await 5;",
        "const n = Number(await 5);",
        "let n; for await (n of [5]);",
    ] {
        let code = format!("{start}\nexport const main = () => [n];");
        assert_eq!(source_result(&code), json!([5]), "{code}");
    }
}

#[test]
fn a_package_may_be_a_module() {
    let awaits = "const sep = await '/'; export const main = () => [sep];";
    let exports = r#"{ "name": "a", "type": "module", "exports": "./lib.js" }"#;
    for files in [
        &[MODULE_TYPE, ("index.js", IMPORTS)][..],
        &[MODULE_TYPE, ("index.js", awaits)],
        &[MODULE_TYPE, ("index.js", "export default () => ['/'];")],
        &[("package.json", exports), ("lib.js", IMPORTS)],
        &[("index.mjs", IMPORTS)],
    ] {
        let result = archive_result("main", &zip(files));
        assert_eq!(result, json!(["/"]), "{files:?}");
    }
}

#[test]
fn a_dotted_main_finds_an_mjs_file() {
    let archive = zip(&[("other.mjs", IMPORTS)]);
    assert_eq!(archive_result("other.main", &archive), json!(["/"]));
}

#[test]
fn a_module_imports_trapeze_by_name() {
    let code = "import trapeze, { label, store } from 'trapeze';
        export const main = async () => [await label(), store === trapeze.store];";
    let expected = json!(["public", true]);
    assert_eq!(source_result(code), expected);
    let own = ("node_modules/own/index.js", "");
    let archive = zip(&[MODULE_TYPE, ("index.js", code), own]);
    assert_eq!(archive_result("main", &archive), expected);
}

#[test]
fn commonjs_source_can_import_dynamically() {
    let code = "async function main() { return [await (await import('trapeze')).label()]; }";
    assert_eq!(source_result(code), json!(["public"]));
}

#[test]
fn a_module_that_does_not_load_fails_init_with_the_cause() {
    let home = Home::new();
    let proxy = home.proxy(&[]);
    for (code, cause) in [
        ("import 'absent'; export function main() {}", "'absent'"),
        ("export function main() {\n  return 1 2;\n}", "SyntaxError"),
        ("import 'fs'; function main() {}", "must export it"),
        ("await new Promise(() => {}); export {};", "still pending"),
    ] {
        assert_contains(proxy.init(code).error(502), cause);
    }
    assert_eq!(proxy.markers(), 4);
}
