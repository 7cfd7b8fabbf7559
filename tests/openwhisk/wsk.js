'use strict';
// Makes, calls and deletes actions as a user would: with `wsk`, or else with OpenWhisk's client for Node.

const { execFile, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { promisify } = require('node:util');

function withWsk({ host, key, isInsecure }, { kind, docker }, folder) {
  const settings = `${folder}/wskprops`;
  fs.writeFileSync(settings, `APIHOST=${host}\nAUTH=${key}\n`, { mode: 0o600 });
  const wsk = (...words) => promisify(execFile)('wsk', ['action', ...words, ...(isInsecure ? ['--insecure'] : [])], { env: { ...process.env, WSK_CONFIG_FILE: settings } });
  const pairs = (parameters) => Object.entries(parameters).flatMap(([name, value]) => ['--param', name, JSON.stringify(value)]);
  return {
    create: (name, file, { web = false, parameters = {} }) =>
      wsk('create', name, file, ...(docker ? ['--docker', docker] : ['--kind', kind]), '--web', String(web), ...pairs(parameters)),
    async invoke(name, parameters) {
      const { stdout, stderr } = await wsk('invoke', name, '--blocking', ...pairs(parameters)).catch((error) => error);
      const said = stdout + stderr;
      if (!said.includes('\n{')) throw new Error(said);
      return JSON.parse(said.slice(said.indexOf('\n{'), said.lastIndexOf('}') + 1));
    },
    remove: (name) => wsk('delete', name),
  };
}

function withNodeClient({ host, key, isInsecure }, { kind, docker }) {
  const { actions } = require('openwhisk')({ apihost: host, api_key: key, ignore_certs: isInsecure });
  return {
    create(name, file, { web = false, parameters = {} }) {
      const code = fs.readFileSync(file, file.endsWith('.zip') ? 'base64' : 'utf8');
      const exec = docker ? { kind: 'blackbox', image: docker, code } : { kind, code };
      const pairs = (object) => Object.entries(object).map(([key, value]) => ({ key, value }));
      return actions.create({ name, action: { exec, parameters: pairs(parameters), annotations: pairs({ 'web-export': web }) } });
    },
    invoke: (name, params) => actions.invoke({ name, params, blocking: true }).catch((error) => (error.statusCode === 502 ? error.error : Promise.reject(error))),
    remove: (name) => actions.delete({ name }),
  };
}

const hasWsk = spawnSync('wsk', ['--help']).status === 0;

module.exports = { hasWsk, client: hasWsk ? withWsk : withNodeClient };
