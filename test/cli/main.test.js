import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { packedProject } from '../support/packed.js';
import { ROOT, startNode } from '../support/processes.js';
import { fails, outputOf, SUBJECT } from './support.js';

test('every command has help, and the manual has every option', async (t) => {
  const manual = readFileSync(join(ROOT, 'docs/cli.md'), 'utf8');
  const names = (await outputOf(t, ['--help'])).match(/(?<=^ {2})\w+/gm);
  assert.ok(names.includes('serve'));
  for (const name of names) {
    const help = await outputOf(t, [name, '--help']);
    assert.ok(help.startsWith(`Usage: forkline ${name} `));
    for (const flag of help.match(/--[a-z-]+/g)) assert.ok(manual.includes(flag), flag);
  }
});

test('a mistake in the command line gives exit code 2 and one line', async (t) => {
  const call = ['call', 'unix:///unused', 'add'];
  const mistakes = [
    [[], /Start with one of: serve/],
    [['constructor'], /no command "constructor"/],
    [['ps', 'all'], /"all" is one argument too many/],
    [['ps', '--json=no'], /takes no value/],
    [['call', 'unix:///unused'], /<method> is missing/],
    [['call', 'nowhere', 'add'], /The address must be/],
    [['call', 'tcp://127.0.0.1:1', 'add'], /Set FORKLINE_SECRET/],
    [[...call, '--secret=hidden'], /no option --secret\. Put --/],
    [[...call, '{a:1}'], /Argument 1 starts like JSON/],
    [[...call, '1', '[9007199254740993]'], /Argument 2 holds 9007199254740993/],
    [['serve', SUBJECT, '--workers', '-1'], /--workers must be .* "-1"/],
    [['serve', SUBJECT, '--export', '--threadsafe'], /--export needs a value/],
    [['serve', SUBJECT, '--listen', 'tls://127.0.0.1:0'], /go together/],
  ];
  for (const [args, pattern] of mistakes) assert.equal(await fails(t, args, 2, pattern), '');
});

test('the installed command serves from workers, and calls', async (t) => {
  const cwd = packedProject();
  const bin = join(cwd, 'node_modules/.bin/forkline');
  const run = (...args) => execFileSync(bin, args, { cwd, encoding: 'utf8' });
  assert.equal(run('--version'), `${JSON.parse(readFileSync(join(ROOT, 'package.json'))).version}\n`);
  writeFileSync(join(cwd, 'sum #1.cjs'), 'module.exports = (a, b) => a + b;');
  for (const flags of [[], ['--workers', '1']]) {
    const server = startNode(t, [bin, 'serve', 'sum #1.cjs', ...flags], { cwd });
    assert.equal(run('call', await server.line(), '', '40', '2'), '42\n');
    server.child.kill();
    assert.equal((await server.ended).code, 0);
  }
});
