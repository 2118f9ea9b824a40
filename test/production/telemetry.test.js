import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { commandOf, descendantsOf, kill, startNode, tempFolder } from '../support/processes.js';
import { startCollector } from './collector.js';

for (const [ending, count] of Object.entries({ retries: 200, recycling: 200, SIGTERM: 200, run: 2 })) {
  test(`every line has its request's id, every trace is whole, and nothing is lost, with ${ending}`, async (t) => {
    const { env, chainsTo } = await startCollector(t);
    const LOG_FILE = `${tempFolder(t)}/log`;
    const args = ['test/production/modules/traced-program.js', ending, String(count)];
    const program = startNode(t, args, { env: { ...env, LOG_FILE } });
    if (ending === 'SIGTERM') {
      await program.line();
      const workers = descendantsOf(program.pid).filter((pid) => commandOf(pid).startsWith('forkline '));
      assert.ok(workers.length >= 2);
      for (const pid of [program.pid, ...workers]) kill(pid, 'SIGTERM');
    }
    const { code, stderr } = await program.ended;
    assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });

    const lines = readFileSync(LOG_FILE, 'utf8').trimEnd().split('\n').map(JSON.parse);
    const numbers = Array.from({ length: count }, (_, number) => number);
    for (const place of ending === 'run' ? ['inner'] : ['inner', 'outer']) {
      assert.deepEqual(
        lines.flatMap(({ msg, number, requestId }) => (msg === place ? `${number}: ${requestId}` : [])).sort(),
        numbers.map((number) => `${number}: request ${number}`).sort(),
      );
    }
    const below = ending === 'run' ? ['run'] : ['render', 'resize'];
    assert.deepEqual(chainsTo(below.at(-1)).sort(), numbers.map((number) => [`request ${number}`, ...below]).sort());
    if (ending === 'retries') assert.equal(lines.find(({ msg }) => msg === 'done').restarts, 3);
  });
}
