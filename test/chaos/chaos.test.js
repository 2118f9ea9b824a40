import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { startNode } from '../support/processes.js';

const chaos = (t, ...args) => startNode(t, ['test/chaos/run.js', '--seed', '1', ...args]).ended;

test('a short run strikes in every way and leaves nothing', async (t) => {
  const { code, stdout, stderr } = await chaos(t, '--rounds', '24');
  assert.equal(code, 0, stdout + stderr);
  assert.match(stdout, /^Left: processes 0, zombies 0, sockets 0, descriptors 0, calls 0, errors 0$/m);
  for (const event of ['cut', 'kill child', 'kill guardian', 'stop child', 'stop guardian', 'stop parent', 'SIGKILL']) {
    assert.match(stdout, new RegExp(`${event} [1-9]`));
  }
});

describe('a leak fails the run', { concurrency: true }, () => {
  for (const counter of ['processes', 'zombies', 'sockets', 'descriptors', 'calls', 'errors']) {
    test(counter, async (t) => {
      const { code, stdout } = await chaos(t, '--rounds', '1', '--patience', '3000', '--leak', counter);
      assert.equal(code, 1);
      assert.match(stdout, new RegExp(`^Left:.* ${counter} [1-9]`, 'm'));
    });
  }
});

test('a bad option is refused by name', async (t) => {
  const { code, stderr } = await chaos(t, '--rounds', 'many');
  assert.equal(code, 1);
  assert.match(stderr, /--rounds must be a whole number/);
});
