import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fails, outputOf, served } from './support.js';

test('repl with piped input', async (t) => {
  const args = ['repl', (await served(t)).uri];

  await t.test('finishes each line before the next, the last included', async (t) => {
    const input = 'const n = await object.add(1, 2)\r\n\nawait object.echo(\nn, 4n)\nobject.answer\nobject.add(n, n)';
    assert.equal(await outputOf(t, args, { input }), '[ 3, 4n ]\n42\n6\n');
  });

  await t.test('ends though it has lent a callback, and at .exit', async (t) => {
    assert.equal(await outputOf(t, args, { input: 'await object.hold(() => 1)\n' }), '1\n');
    assert.equal(await outputOf(t, args, { input: '1\n.exit\n2\n' }), '1\n');
  });

  await t.test('stops at the first error', async (t) => {
    assert.equal(await fails(t, args, 1, /RangeError: first/, { input: '1\nawait object.fail()\n2\n' }), '1\n');
    await fails(t, args, 1, /RangeError: first/, { input: 'object.fail()\n' });
    await fails(t, args, 1, /unheard/, { input: 'void Promise.reject(new Error("unheard"))\n' });
    await fails(t, args, 1, /nothing is left to settle/, { input: 'await new Promise(() => {})\n' });
    await fails(t, args, 1, /starts with a dot/, { input: '.add(1, 2)\n' });
    await fails(t, args, 1, /SyntaxError/, { input: '1 1\n' });
    await fails(t, args, 1, /middle of a statement/, { input: 'object.add(\n' });
  });
});
