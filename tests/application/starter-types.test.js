'use strict';

const assert = require('node:assert/strict');
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { test } = require('node:test');

const TSC = path.join(__dirname, '../../node_modules/.bin/tsc');

test("the starter's types need nothing installed, and catch a mistake", (t) => {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'starter-'));
  t.after(() => fs.rmSync(cwd, { recursive: true }));
  execFileSync('trapeze', ['init', cwd]);
  fs.writeFileSync(path.join(cwd, 'actions/wrong.js'), "require('trapeze').store.get(1);");
  const checked = spawnSync(TSC, ['-p', 'jsconfig.json', '--skipLibCheck', 'false'], { cwd, encoding: 'utf8' });
  assert.ifError(checked.error);
  assert.match(checked.stdout, /^actions\/wrong\.js\(1,30\): error TS2345: .*\n$/);
});
