'use strict';
// What Node is started with. It is apart from the runner, so that the runner is compiled ahead too.

const isForTemplate = process.argv.splice(2).includes('template');
if (isForTemplate) require('./compiling').compileAhead();
require('./runner').start(isForTemplate);
