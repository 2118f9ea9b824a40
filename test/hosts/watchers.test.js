import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, startNode } from '../support/processes.js';
import { until } from '../support/wait.js';
import { project } from './support.js';

const FILES = {
  'task.js':
    "export { version } from './inner.js'; export const later = () => import('./later.cjs').then((later) => later.default);",
  'inner.js': "export const version = () => 'first';",
  'later.cjs': "module.exports = 'early';",
  'threaded.js': "export const name = 'one';",
  'main.js': `
    import { spawn } from 'forkline';
    const { object } = await spawn(() => import('./task.js'));
    const threaded = await spawn('./threaded.js', { threads: 1 });
    console.log(await object.version(), await object.later(), await threaded.object.name);
    setInterval(() => {}, 1000);`,
};

for (const [name, args] of Object.entries({
  'node --watch': ['--watch'],
  'tsx watch': [join(ROOT, 'node_modules/.bin/tsx'), 'watch'],
})) {
  test(`${name} restarts when a module that only the worker loads is edited`, async (t) => {
    const cwd = project({ type: 'module' }, FILES);
    const { output } = startNode(t, [...args, 'main.js'], { cwd });
    const printed = (text) => (output.stdout + output.stderr).includes(text);
    // Nothing tells when the watcher has taken a file on, so the edit is saved again until it is seen.
    const edit = (file, text, expected) => {
      let saved = 0;
      const save = () => {
        if (Date.now() - saved > 4000) writeFileSync(join(cwd, file), text);
        if (Date.now() - saved > 4000) saved = Date.now();
      };
      return until(
        () => printed(expected) || save(),
        () => `"${expected}" in ${JSON.stringify(output)}`,
        60_000,
      );
    };
    await until(() => printed('first early'), 'the first run');
    await edit('later.cjs', "module.exports = 'late';", 'first late');
    await edit('inner.js', 'export const version = (;', 'rror');
    await edit('inner.js', "export const version = () => 'second';", 'second late');
    await edit('threaded.js', "export const name = 'two';", 'second late two');
  });
}
