import assert from 'node:assert/strict';
import { test } from 'node:test';
import { spawn } from 'forkline';
import { tidyAfterEach } from '../support/tidy.js';

const { objectOf } = tidyAfterEach();

/** An application that survives its own uncaught errors, and throws one in the tick of every reply. */
async function application() {
  const { spawn } = await import('forkline');
  const { block } = await import('../support/wait.js');
  process.on('uncaughtException', () => {});
  const throwing = (value) => {
    process.nextTick(() => {
      throw new Error('a bug of its own');
    });
    return value;
  };
  const source = () => ({ echo: (value) => value, filled: (size, byte) => Buffer.alloc(size, byte) });
  const [{ object: one }, { object: other }] = await Promise.all([spawn(source), spawn(source)]);
  return {
    echo: throwing,
    async ask(size) {
      const together = [one.echo('small').then(throwing), one.filled(size, 7).then(throwing)];
      // So that the small reply and the start of the large one come in one read.
      block(20);
      const [small, large] = await Promise.all(together);
      return [small, large.equals(Buffer.alloc(size, 7)), await other.echo('other'), await one.echo('one')];
    },
  };
}

test('an error that is thrown in the tick of a read changes no bytes, in a parent or in a child', {
  timeout: 60_000,
}, async () => {
  const remote = await objectOf(spawn(application));
  for (let size = 100_000; size < 1_500_000; size += 90_000) {
    assert.deepEqual(await remote.ask(size), ['small', true, 'other', 'one']);
    const values = ['small', Buffer.alloc(size, 9), 'after'];
    assert.deepEqual(await Promise.all(values.map((value) => remote.echo(value))), values);
  }
});
