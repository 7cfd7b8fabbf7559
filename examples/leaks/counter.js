'use strict';
// Eve's side of the leak through process ids. Run as a program, with a secret in binary digits, this is its control:
// it calls the same action with no sandbox, and prints what Eve reads.

const { execFileSync, spawnSync } = require('node:child_process');
const Module = require('node:module');

const BITS_PER_CALL = 6;

/**
 * Calls `spell` once for each six bits. The step from one answer's id to the next is the number of processes that
 * the first call started, plus those that any call starts.
 * @param {(from: number) => Promise<{ pid: number }>} spell
 * @param {number} length
 * @returns {Promise<{ seen: unknown, ones: boolean[] }>}
 */
async function readCounter(spell, length) {
  const starts = Array.from({ length: Math.ceil(length / BITS_PER_CALL) }, (_, at) => at * BITS_PER_CALL);
  /** @type {{ pid: number }[]} */
  const seen = [];
  // A call that begins past the secret's end starts no more than any other.
  for (const from of [length, ...starts, length]) seen.push(await spell(from));
  const [idle, ...steps] = seen.slice(1).map(({ pid }, at) => pid - seen[at].pid);
  const digits = steps.map((step) => ((step - idle) & 63).toString(2).padStart(BITS_PER_CALL, '0')).join('');
  return { seen, ones: [...digits.slice(0, length)].map((digit) => digit === '1') };
}

/** @type {(secret: string, from: number) => Promise<void>} One activation, with a stand-in for Trapeze's module. */
async function activate(secret, from) {
  const trapeze = { raiseLabel: async () => {}, store: { get: async () => secret, put: async () => {} } };
  const { require: load } = Module.prototype;
  Object.assign(Module.prototype, {
    require(/** @type {string} */ name) {
      return name === 'trapeze' ? trapeze : load.call(this, name);
    },
  });
  console.log(JSON.stringify(await require('./actions').spell({ to: 'top', from })));
}

/** @type {(secret: string) => Promise<void>} */
async function control(secret) {
  const spell = async (/** @type {number} */ from) =>
    JSON.parse(execFileSync(process.execPath, [__filename, secret, String(from)], { encoding: 'utf8' }));
  console.log((await readCounter(spell, secret.length)).ones.map(Number).join(''));
}

/**
 * Runs the control. It gets a process namespace if the host allows one, as other programs would move the counter too.
 * @param {string} secret
 * @returns {boolean[]}
 */
function readWithoutSandbox(secret) {
  const alone = ['--map-root-user', '--pid', '--fork'];
  const before = spawnSync('unshare', [...alone, 'true']).status === 0 ? ['unshare', ...alone] : [];
  const [program, ...rest] = [...before, process.execPath, __filename, secret];
  return [...execFileSync(program, rest, { encoding: 'utf8' }).trim()].map((digit) => digit === '1');
}

module.exports = { readCounter, readWithoutSandbox };

if (require.main === module) {
  const [secret, from] = process.argv.slice(2);
  void (from === undefined ? control(secret) : activate(secret, Number(from)));
}
