'use strict';
// Each demo exits with 0 only if it sees what it should.

const { execFile } = require('node:child_process');
const path = require('node:path');
const { test } = require('node:test');
const { promisify } = require('node:util');
const { FLAGS } = require('../../examples/openwhisk');
const { flags, ggFlags } = require('./support');

const LONGEST_MILLISECONDS = 15 * 60_000;

for (const [name, given] of Object.entries({ leaks: flags, 'hello-retail': flags, gg: ggFlags })) {
  test(`the demo ${name}`, async () => {
    const words = Object.keys(FLAGS).filter((flag) => given[flag]).map((flag) => (given[flag] === true ? `--${flag}` : `--${flag}=${given[flag]}`));
    await promisify(execFile)(path.join(__dirname, '../../examples', name, 'demo'), words, { timeout: LONGEST_MILLISECONDS }).catch((error) => {
      throw new Error(`${error.stdout}\n${error.message}`);
    });
  });
}
