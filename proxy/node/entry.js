'use strict';
// Loads the action from the working directory and finds its entry point.

const fs = require('node:fs');
const Module = require('node:module');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { isModuleNamespaceObject } = require('node:util').types;
const vm = require('node:vm');

const COMMONJS_PARAMETERS = ['exports', 'require', 'module', '__filename', '__dirname'];
const MODULE_SYNTAX = /import statement|token 'export'|import\.meta/;
const IDENTIFIER = /^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u;

/** @typedef {(source: string, filename: string) => void} NoteSource It hears of a single file before that is compiled. */

/** A fault in how the action is put together. Its stack would tell the developer nothing. */
class PackagingError extends Error {}

/**
 * @param {boolean} isSingleFile
 * @param {string} main A name, or names joined by dots.
 * @param {NoteSource} [noteSource]
 * @returns {Promise<(params: unknown) => unknown>}
 */
async function loadEntryPoint(isSingleFile, main, noteSource) {
  const names = main.split('.');
  const { roots, exportPath } = await (isSingleFile ? loadSource(names, noteSource) : loadPackage(names));
  for (const root of roots) {
    const owner = exportPath.slice(0, -1).reduce((object, name) => object?.[name], root);
    const entry = owner?.[exportPath[exportPath.length - 1]];
    if (typeof entry === 'function') return entry.bind(exportPath.length > 1 ? owner : undefined);
  }
  const hint = isModuleNamespaceObject(roots[0]) ? ' An ES module must export it.' : '';
  throw new PackagingError(`Action entrypoint '${main}' is not a function.${hint}`);
}

/**
 * @typedef {object} Loaded
 * @property {any[]} roots Where to look for the entry point, in order.
 * @property {string[]} exportPath
 */

/**
 * @param {string[]} names
 * @param {NoteSource} [noteSource]
 * @returns {Promise<Loaded>}
 */
async function loadSource(names, noteSource) {
  const filename = path.resolve('action.cjs');
  const source = fs.readFileSync(filename, 'utf8');
  noteSource?.(source, filename);
  const needsOwnScope = Boolean(syntaxError(source, COMMONJS_PARAMETERS));
  const error = needsOwnScope && syntaxError(source, [], filename);
  if (error) {
    if (!isModule(source)) throw error;
    return { roots: await importRoots(path.resolve('action.mjs')), exportPath: names };
  }
  const [name] = names;
  const action = Object.assign(new Module(filename), {
    filename,
    paths: /** @type {any} */ (Module)._nodeModulePaths(path.dirname(filename)),
  });
  // As on the stock runtime, the entry point need not be exported.
  const ending = isVariableName(name) ? `\n;return typeof ${name} === 'undefined' ? undefined : ${name};` : '';
  // There it may also declare a `module` or a `__dirname` of its own.
  const body = needsOwnScope ? `return (() => {${source}${ending}\n})();` : source + ending;
  const declared = /** @type {any} */ (action)._compile(body, filename, 'commonjs');
  const local = declared === Reflect.get(globalThis, name) ? [] : [{ [name]: declared }];
  return { roots: [...local, action.exports, globalThis], exportPath: names };
}

/**
 * @param {string} body Of a function.
 * @param {string[]} [parameters]
 * @param {string} [filename]
 * @returns {unknown} `undefined` if it compiles.
 */
function syntaxError(body, parameters = [], filename = '') {
  try {
    vm.compileFunction(body, parameters, { filename });
    return undefined;
  } catch (error) {
    return error;
  }
}

/**
 * An `await` at the top level gives many different errors, so it is allowed for first.
 * @param {string} source Source that is not valid CommonJS.
 * @returns {boolean}
 */
function isModule(source) {
  const error = syntaxError(`async () => {${source}\n};`);
  return !error || MODULE_SYNTAX.test(String(error));
}

/**
 * @param {string} name
 * @returns {boolean}
 */
function isVariableName(name) {
  return IDENTIFIER.test(name) && !syntaxError(`var ${name};`);
}

/**
 * One name is an export of the package. Of several, the first is a file.
 * @param {string[]} names
 * @returns {Promise<Loaded>}
 */
async function loadPackage(names) {
  const requireHere = Module.createRequire(path.resolve('package.json'));
  const file = names.length > 1 ? resolveFile(requireHere, path.resolve(names[0])) : resolveRoot(requireHere);
  const exportPath = names.length > 1 ? names.slice(1) : names;
  try {
    return { roots: rootsOf(requireHere(file)), exportPath };
  } catch (error) {
    const code = /** @type {NodeJS.ErrnoException | undefined} */ (error)?.code;
    if (code !== 'ERR_REQUIRE_ESM' && code !== 'ERR_REQUIRE_ASYNC_MODULE') throw error;
    return { roots: await importRoots(file), exportPath };
  }
}

/**
 * @param {NodeJS.Require} requireHere
 * @returns {string}
 */
function resolveRoot(requireHere) {
  if (!['package.json', 'index.js', 'index.mjs', 'index.cjs'].some((name) => fs.existsSync(name))) {
    throw new PackagingError('Zipped actions must contain either package.json or index.js at the root.');
  }
  const manifest = fs.existsSync('package.json') ? requireHere('./package.json') : {};
  if (manifest.exports && manifest.name && !manifest.main) return requireHere.resolve(manifest.name);
  return resolveFile(requireHere, manifest.main ? `${path.resolve()}/` : path.resolve('index'));
}

/**
 * @param {NodeJS.Require} requireHere
 * @param {string} stem
 * @returns {string}
 */
function resolveFile(requireHere, stem) {
  const other = [`${stem}.js`, `${stem}.mjs`, `${stem}.cjs`].find((file) => fs.existsSync(file));
  return requireHere.resolve(other ?? stem);
}

/**
 * @param {string} file
 * @returns {Promise<any[]>}
 */
async function importRoots(file) {
  return rootsOf(await import(pathToFileURL(file).href));
}

/**
 * A default export may hold the entry point, or be `main` itself.
 * @param {any} exported
 * @returns {any[]}
 */
function rootsOf(exported) {
  return [exported, exported?.default, { main: exported?.default }];
}

module.exports = { PackagingError, loadEntryPoint };
