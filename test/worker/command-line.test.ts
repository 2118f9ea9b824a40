import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { type TestContext, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { commandLineFor, inheritedFlags } from '../../src/worker/command-line.js';
import { settingsFor } from '../../src/worker/options.js';

function envWith(t: TestContext, variables: Record<string, string>, options = {}) {
  const original = process.env;
  process.env = { ...variables };
  t.after(() => (process.env = original));
  const { env } = commandLineFor(settingsFor(options));
  process.env = original;
  return env;
}

test('loader and engine flags are inherited, with their values', () => {
  const flags = ['--import', 'tsx', '-r', './a.cjs', '--loader=b', '-C', 'dev', '--experimental-strip-types'];
  assert.deepEqual(inheritedFlags(flags), flags);
});

test('flags for the parent alone are dropped, with their values', () => {
  const dropped = [
    ...['--inspect', '--inspect=0', '--inspect-brk', '--inspect_brk', '--inspect-wait', '--inspect-port 9230'],
    ...['-e 1', '--eval=1', '-p 1', '-pe 1', '-p -e 1', '--print 1', '-i', '--input-type module', '--title app'],
    ...['--test', '--test-reporter spec', '--test-only', '--experimental-test-coverage', '--env-file=.env'],
    ...['--watch', '--watch-path ./src', '--watch-preserve-output'],
  ];
  for (const words of dropped) {
    const flags = inheritedFlags(['--import', 'tsx', ...words.split(' '), '--no-warnings']);
    assert.deepEqual(flags, ['--import', 'tsx', '--no-warnings'], words);
  }
});

test('a script of several lines is dropped whole', () => {
  assert.deepEqual(inheritedFlags(['--eval=a = 1\nb = 2', '-e', 'c\n--d', '--expose-gc']), ['--expose-gc']);
});

test('a preload that is itself the caller is dropped', () => {
  const caller = resolve('setup.cjs');
  for (const flag of [['-r', './setup.cjs'], ['--require=./setup'], ['--import', pathToFileURL(caller).href]]) {
    assert.deepEqual(inheritedFlags([...flag, '-r', './other.cjs'], caller), ['-r', './other.cjs']);
  }
});

test('NODE_OPTIONS is filtered alike, and keeps its quoting', (t) => {
  const cases = {
    '--inspect': '',
    '--import  tsx': '--import  tsx',
    '--inspect-port 1 --require "/a b/\\"c\\".js" --no-warnings': '--require "/a b/\\"c\\".js" --no-warnings',
    '--require="/a b.js" "--inspect-brk"': '"--require=/a b.js"',
  };
  for (const [NODE_OPTIONS, kept] of Object.entries(cases))
    assert.equal(envWith(t, { NODE_OPTIONS }).NODE_OPTIONS, kept);
});

test('NODE_OPTIONS given in env is passed as it is', (t) => {
  assert.equal(envWith(t, {}, { env: { NODE_OPTIONS: '--inspect=0' } }).NODE_OPTIONS, '--inspect=0');
});

test('the marks of the test runner and of cluster are dropped, and the depth grows', (t) => {
  const env = envWith(t, { NODE_TEST_CONTEXT: 'child', NODE_UNIQUE_ID: '1', FORKLINE_DEPTH: '2', KEPT: 'yes' });
  assert.deepEqual(env, { FORKLINE_DEPTH: '3', KEPT: 'yes' });
});

test('execArgv and maxHeapMb come after what is inherited, so they win', () => {
  const { flags } = commandLineFor(settingsFor({ execArgv: ['--inspect=0'], maxHeapMb: 64 }));
  assert.deepEqual(flags, [...inheritedFlags(process.execArgv), '--inspect=0', '--max-old-space-size=64']);
});
