// The samples that put Vitest and Jest on forkline, under those tools.
import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { watchFamily } from '../support/parents.js';
import { kill, startNode, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';
import { COMMANDS, suiteWith } from './suites.js';

const REPORT = {
  Vitest: ['--reporter=json', '--outputFile=report.json'],
  Jest: ['--json', '--outputFile=report.json'],
};
const header = (tool) => (tool === 'Vitest' ? "import { expect, test } from 'vitest';\n" : '');

function start(t, tool, cwd, POOL, flags = []) {
  const args = [...COMMANDS[tool], '--maxWorkers=2', ...REPORT[tool], ...flags];
  return startNode(t, args, { cwd, env: { POOL, TMPDIR: tempFolder(t) } });
}

/** The exit code, and the status of each test. */
async function outcomeOf(t, tool, cwd, pool, flags) {
  const { code, stdout, stderr } = await start(t, tool, cwd, pool, flags).ended;
  const { testResults } = JSON.parse(readFileSync(join(cwd, 'report.json'), 'utf8'));
  const tests = testResults.flatMap(({ assertionResults }) => assertionResults);
  return { code, tests: tests.map(({ title, status }) => `${title}: ${status}`).sort(), output: stdout + stderr };
}

for (const tool of Object.keys(COMMANDS)) {
  test(`${tool} gives the same results for zod's tests as on its own pool`, async (t) => {
    const cwd = suiteWith();
    const some = ['a', 'b', 'd', 'e', 'f'].map((letter) => `tests/${letter}`);
    const { output: _, ...own } = await outcomeOf(t, tool, cwd, 'own', some);
    const { output, ...ours } = await outcomeOf(t, tool, cwd, 'forkline', some);
    assert.ok(own.tests.filter((line) => line.endsWith(': passed')).length > 100);
    assert.deepEqual(ours, own);
    assert.doesNotMatch(output, /Warning|did not exit|failed to exit|prevents/);
  });

  test(`${tool} reports failures, output and a crash, and runs the other files`, async (t) => {
    const cwd = suiteWith({
      'a.test.js': `${header(tool)}
        test('runs in a worker', () => expect(process.env.FORKLINE_WORKER_ID).toMatch(/^[12]$/));
        test('prints', () => void process.stdout.write('straight to the output\\n'));
        test('fails', () => { const cycle = { big: 1n, task() {} }; cycle.self = cycle; expect(cycle).toEqual({}); });`,
      'b.test.js': `${header(tool)} test('crashes', () => process.kill(process.pid, 'SIGKILL'));`,
      'c.test.js': `${header(tool)} test('leaves a timer', () => void setInterval(() => {}, 1000));`,
    });
    const { code, tests, output } = await outcomeOf(
      t,
      tool,
      cwd,
      'forkline',
      tool === 'Vitest' ? ['--reporter=default'] : [],
    );
    assert.equal(code, 1);
    assert.deepEqual(
      tests.filter((line) => !line.startsWith('crashes')),
      ['fails: failed', 'leaves a timer: passed', 'prints: passed', 'runs in a worker: passed'],
    );
    assert.match(output, /straight to the output/);
    assert.match(output, tool === 'Vitest' ? /Worker exited unexpectedly/ : /was ended by SIGKILL/);
  });

  test(`no worker outlives a ${tool} that is killed while its tests spin`, async (t) => {
    const spin = (name) => `${header(tool)}
      test('spins', () => { process.getBuiltinModule('node:fs').writeFileSync('${name}', ''); for (;;); });`;
    const cwd = suiteWith({ 'a.test.js': spin('a'), 'b.test.js': spin('b') });
    const { pid } = start(t, tool, cwd, 'forkline');
    await until(() => ['a', 'b'].every((name) => existsSync(join(cwd, name))), 'both tests to spin', 60_000);
    const { pids, gone } = watchFamily(t, { pid });
    assert.ok(pids.length >= 2);
    kill(pid);
    await gone();
  });
}
