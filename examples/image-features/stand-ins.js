'use strict';
// What the application talks to on this machine: a server of photos, and the classifier.

const { execFileSync, spawn } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { createInterface } = require('node:readline');
const { serve } = require('../servers');

const CLASSIFIER = path.join(__dirname, 'classifier');
const PACKAGES = path.join(CLASSIFIER, 'packages');
/** scikit-image's sample photos. */
const PHOTOS = path.join(PACKAGES, 'skimage', 'data');

/** @returns {Promise<{ photos: string, classifier: string, close: () => void }>} */
async function startStandIns() {
  execFileSync(path.join(CLASSIFIER, 'install'), { stdio: 'inherit' });
  // Several threads make one image no quicker on a small machine.
  const env = { ...process.env, PYTHONPATH: PACKAGES, PYTHONDONTWRITEBYTECODE: '1', OPENBLAS_NUM_THREADS: '1' };
  // With -S, it finds none of the system's packages.
  const child = spawn('python3', ['-S', path.join(CLASSIFIER, 'server.py'), '0'], { env, stdio: ['ignore', 'pipe', 'inherit'] });
  const { value: line } = await createInterface(child.stdout)[Symbol.asyncIterator]().next();
  if (!line) throw new Error('the classifier did not start');
  const names = fs.readdirSync(PHOTOS);
  const photos = await serve((request, response) => {
    const name = (request.url ?? '').slice(1);
    if (names.includes(name)) response.end(fs.readFileSync(path.join(PHOTOS, name)));
    else response.writeHead(404).end();
  });
  return { photos: photos.url, classifier: line.split(' ').at(-1), close: () => (child.kill(), photos.close()) };
}

module.exports = { startStandIns };
if (require.main === module) {
  startStandIns().then(({ photos, classifier, close }) => {
    process.once('SIGTERM', close);
    console.error(`listening on ${photos} ${classifier}`);
  });
}
