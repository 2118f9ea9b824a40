import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fails, outputOf, served, start } from './support.js';

test('call', async (t) => {
  const { uri } = await served(t);
  const call = (...words) => outputOf(t, ['call', uri, ...words]);

  await t.test('takes JSON, words, negative numbers, and anything after --', async () => {
    const output = await call('echo', '-1.5', 'two words', '"3"', '{"a":[null]}', '007', '', '--', '--help', '-2');
    assert.equal(output, '[-1.5,"two words","3",{"a":[null]},"007","","--help",-2]\n');
  });

  await t.test('follows dots, reads a field, and prints nothing for no result', async () => {
    assert.equal(await call('users.find', '7'), '{"id":7}\n');
    assert.equal(await call('answer'), '42\n');
    assert.equal(await call('nothing'), '');
  });

  await t.test('tags what JSON cannot hold', async () => {
    const cases = [
      ['undefined', 'undefined'],
      ['2n ** 64n', 'BigInt', '18446744073709551616'],
      ['NaN', 'Number', 'NaN'],
      ['-0', 'Number', '-0'],
      ['new Map([[1, 2n]])', 'Map', [[1, { $type: 'BigInt', value: '2' }]]],
      ['new Set([1])', 'Set', [1]],
      ['Buffer.from("hi")', 'Buffer', 'aGk='],
      ['new Int16Array([-1])', 'Int16Array', [-1]],
      ['new ArrayBuffer(1)', 'ArrayBuffer', 'AA=='],
      ['new Date(0)', 'Date', '1970-01-01T00:00:00.000Z'],
      ['/a/g', 'RegExp', '/a/g'],
      ['new URL("file:///a")', 'URL', 'file:///a'],
      ['new TypeError("no", { cause: 1 })', 'Error', { name: 'TypeError', message: 'no', cause: 1 }],
      ['[, 1]', 'Array', { 1: 1, length: 2 }],
      ['{ $type: "mine" }', 'Object', { $type: 'mine' }],
      ['{ method() {} }.method', 'Reference'],
      ['new (class { method() {} })()', 'Reference'],
      ['(async function* () {})()', 'Stream'],
    ];
    const output = await call('evaluate', JSON.stringify(`[${cases.map(([code]) => code)}]`));
    assert.equal(output, `${JSON.stringify(cases.map(([, $type, value]) => ({ $type, value })))}\n`);
    assert.equal(await call('evaluate', '((a) => a.b = a)({})'), '{"b":{"$type":"Circular","value":1}}\n');
  });

  await t.test('prints a line for each item, and keeps them when the stream fails', async (t) => {
    assert.equal(await call('count', '2'), '{"n":1}\n{"n":2}\n');
    assert.equal(await fails(t, ['call', uri, 'breakDown'], 1, /broke/), '{"$type":"undefined"}\n');
  });

  await t.test('ends quietly when its reader goes', async (t) => {
    const { child, line, ended } = start(t, ['call', uri, 'count']);
    await line();
    child.stdout.destroy();
    const { code, stderr } = await ended;
    assert.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  });

  await t.test('fails with exit code 1 and one line', async (t) => {
    await fails(t, ['call', uri, 'fail'], 1, /: RangeError: first second \(E_MINE\)/);
    await fails(t, ['call', uri, 'mistyped'], 1, /no such method/);
    await fails(t, ['call', uri, 'answer', '1'], 1, /not a function/);
    await fails(t, ['call', uri.replace(/#|$/, 'x$&'), 'add'], 1, /Cannot reach/);
  });
});
