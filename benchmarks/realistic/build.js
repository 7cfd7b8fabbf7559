'use strict';
// `build.js FOLDER PYTHON` packs each realistic action as a developer would: a Node action as one esbuild bundle,
// and a Python action with the packages that PYTHON's pip installs. Each gets a folder, and a file NAME.json beside it.

const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { buildSync } = require('esbuild');
const { Inputs } = require('./inputs');

const SAMPLES = 2;
const REQUESTS = 10;

/** @type {Record<string, { file: string, title: string, request: (inputs: InstanceType<typeof Inputs>) => object, package?: string, isLong?: true }>} */
const ACTIONS = {
  templating: { file: 'templating.js', title: 'Handlebars, an invoice of 100 lines', request: (it) => it.order(100) },
  validation: { file: 'validation.js', title: 'zod, an order of 50 lines', request: (it) => it.order(50) },
  tokens: { file: 'tokens.js', title: 'jsonwebtoken, signing and checking', request: (it) => it.order(1) },
  markdown: { file: 'markdown.js', title: 'marked, 8 kB', request: (it) => ({ text: it.markdown(8000) }) },
  react: { file: 'react.js', title: 'React, 300 rows to a string', request: (it) => it.order(300) },
  report: { file: 'report.js', title: 'Papa Parse and lodash, 200 rows, random bytes at load', request: (it) => ({ csv: it.csv(200) }) },
  express: { file: 'express.js', title: 'Express, a route with three store calls', request: (it) => it.order(5) },
  s3: { file: 's3.js', title: 'AWS SDK, PutObject and GetObject', request: note },
  page: { file: 'page.py', package: 'jinja2', title: 'Python: Jinja, an invoice of 100 lines', request: (it) => it.order(100) },
  trend: { file: 'trend.py', package: 'numpy', title: 'Python: numpy, a fit to 300 prices', request: (it) => it.order(300) },
  bucket: { file: 'bucket.py', package: 'boto3', title: 'Python: boto3, PutObject and GetObject', request: note },
  'long-report': {
    file: 'report.js',
    title: 'Papa Parse and lodash, 75,000 rows',
    request: (it) => ({ csv: it.csv(500), repeats: 150 }),
    isLong: true,
  },
  changes: {
    file: 'changes.py',
    title: 'Python: difflib, two texts of 3 kB',
    request: (it) => ({ before: it.words(450), after: it.words(450) }),
    isLong: true,
  },
};

/** @param {InstanceType<typeof Inputs>} inputs */
function note(inputs) {
  return { id: `n${inputs.below(1000)}`, text: inputs.words(150) };
}

const [output, python] = process.argv.slice(2);
for (const [name, { file, title, request, package: needed, isLong }] of Object.entries(ACTIONS)) {
  const [source, folder] = [path.join(__dirname, 'actions', file), path.join(output, name)];
  fs.mkdirSync(folder, { recursive: true });
  if (file.endsWith('.js')) {
    const define = { 'process.env.NODE_ENV': '"production"' };
    buildSync({ entryPoints: [source], outfile: `${folder}/index.js`, bundle: true, platform: 'node', external: ['trapeze'], define });
  } else {
    fs.copyFileSync(source, `${folder}/__main__.py`);
    const options = ['--quiet', '--root-user-action=ignore', '--disable-pip-version-check', '--no-warn-conflicts'];
    const pinned = ['--constraint', `${__dirname}/requirements.txt`];
    if (needed) execFileSync(python, ['-m', 'pip', 'install', ...options, ...pinned, '--target', folder, needed]);
  }
  // No request that is measured is among the samples.
  const all = Array.from({ length: SAMPLES + REQUESTS }, (_, seed) => request(new Inputs(seed)));
  const description = { title, isLong, samples: all.slice(0, SAMPLES), requests: all.slice(SAMPLES) };
  fs.writeFileSync(`${folder}.json`, JSON.stringify(description));
}
