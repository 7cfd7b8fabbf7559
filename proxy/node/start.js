'use strict';
// What Node is started with. It is apart from the runner, so that the runner is compiled ahead too.

const isForTemplate = process.argv.splice(2).includes('template');
// The addon is preloaded into this process, and not into those that it starts.
const [first, ...others] = process.env.LD_PRELOAD?.split(' ') ?? [];
if (first === `${__dirname}/fork.node`) {
  if (others.length > 0) process.env.LD_PRELOAD = others.join(' ');
  else delete process.env.LD_PRELOAD;
}
if (isForTemplate) require('./compiling').compileAhead();
require('./runner').start(isForTemplate);
