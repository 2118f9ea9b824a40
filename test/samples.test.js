import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { NEEDS_NATS } from './support/nats.js';
import { ROOT, startNode, tempFolder } from './support/processes.js';

/** What each sample prints: its exact lines, or a pattern. */
const OUTPUT = {
  'add-two.ts': ['40 + 2 = 42'],
  'built-in-child.ts': /^parent: (\d+)\nbuilt in: (?!\1\n)\d+\n$/,
  'chat-rooms.ts': ['heard in tea: anyone for tea?', 'heard in chess: anyone for chess?'],
  'cluster-leader.ts': [
    '3 members, and the first leads: true',
    'the first leaves',
    'the second leads in term 2',
    'the second is killed',
    'this process leads in term 3',
  ],
  'cluster-replicated-state.ts': ['4 orders, 1 refused: sold out', 'after both shops were killed: 3 sold, 0 left'],
  'exit-hook-order.ts': ['the parent has nothing left to do', "the child's exit hook", "the parent's exit hook"],
  'format-synchronously.ts': ['let a = 1; is fine', 'let b=[1,2] should be let b = [1, 2];'],
  'hash-files.ts': /^([0-9a-f]{64} {2}.*\.ts\n)+Files: \d+\n$/,
  'index-words.ts': /^Indexed .* Files: [1-9]\d+\. Different words: \d{4,}\.\n(\S+: \d+ in .*\n){10}$/,
  'init-in-child.ts': ['loaded in the child: forkline', 'seen in the parent: ENOENT'],
  'loggers-over-tcp.ts': ['[web] hello from another process', '[billing] hello from another process'],
  'parent-killed.ts': ['the parent kills itself', "the child's exit hook"],
  'pool-to-cluster.ts': ['a pool', 'two machines', 'after one was killed'].map(
    (step) => `${step}: 25, 1229, 9592, 78498`,
  ),
  'progress-and-cancel.ts': [
    'step 1 of 100',
    'step 2 of 100',
    'step 3 of 100',
    'cancelled after 3 steps: that is enough',
  ],
  'restart-when-hung.ts': [
    'the call that hung: ERR_WORKER_EXITED, SIGKILL',
    'the next call: true',
    'a new process: true',
  ],
  'run-one-result.ts': ['fibonacci(30) = 832040'],
  'run-several-at-once.ts': ['1229 primes below 10000', '9592 primes below 100000', '78498 primes below 1000000'],
  'sharded-cache.ts': /^user:42 is USER:42\n.*worker: \d{2,3}, \d{2,3}, \d{2,3}\n.*fourth worker: 2\d\d of 300\n$/,
  'shared-array.ts': ['the array has entries from: holder, writer, parent'],
  'shared-vectors.ts': ['the nearest rows: 7, 4242', 'after a change in the parent: 99'],
  'space-places.ts': ['around Paris: Eiffel Tower, Louvre'],
  'space-primes.ts': ['78498 primes below 1000000'],
  'space-services.ts': ['Hello, Rinda', 'services left: 0'],
  'space-test-runner.ts': ['a worker died of SIGKILL', 'add.mjs passed', 'round.mjs failed', 'sort.mjs passed'],
  'sqlite-database.ts': ['Earth: 1', 'Mars: 2'],
  'threadsafe-account.ts': /^threadsafe: false, .*: \d\d?\nthreadsafe: true, .*: 100\n$/,
  'thumbnails.ts': ['webp, 320 by 180', 'webp, 64 by 36'],
};
const SIGNALS = { 'parent-killed.ts': 'SIGKILL' };

test('every sample has an expected output', () => {
  const samples = readdirSync(join(ROOT, 'samples')).filter((name) => name.endsWith('.ts'));
  assert.deepEqual(samples.sort(), Object.keys(OUTPUT).sort());
});

for (const [name, expected] of Object.entries(OUTPUT)) {
  test(name, name.includes('cluster') ? NEEDS_NATS : {}, async (t) => {
    const { code, signal, stdout, stderr } = await startNode(t, ['--import', 'tsx', `samples/${name}`]).ended;
    // What the index skips depends on what else lies in the working copy.
    assert.equal(stderr.replace(/^Skipped .*\n/gm, ''), '');
    assert.equal(signal ?? code, SIGNALS[name] ?? 0);
    if (expected instanceof RegExp) assert.match(stdout, expected);
    else assert.deepEqual(stdout.split('\n'), [...expected, '']);
  });
}

test('pool-to-cluster.ts says what to install when there is no engine', async (t) => {
  const env = { NATS_SERVER: join(tempFolder(t), 'missing') };
  const { code, stderr } = await startNode(t, ['--import', 'tsx', 'samples/pool-to-cluster.ts'], { env }).ended;
  assert.equal(code, 1);
  assert.match(stderr, /^[^\n]*install nats-server[^\n]*\n$/);
});

function folderWith(t, files) {
  const folder = tempFolder(t);
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  }
  return folder;
}

async function indexWords(t, args, env) {
  const { code, stdout, stderr } = await startNode(t, ['--import', 'tsx', 'samples/index-words.ts', ...args], { env })
    .ended;
  return { code, stderr, answers: stdout.split('\n').slice(1, -1) };
}

test('index-words.ts answers a query, from the folder in which npm start was typed', async (t) => {
  const ignored = { 'my notes/.git/a': 'fork', 'my notes/node_modules/a': 'fork', 'my notes/dist/a': 'fork' };
  const folder = folderWith(t, { 'my notes/a.txt': 'Fork, knife.', 'my notes/deep/b.md': 'fork FORK', ...ignored });
  const env = { npm_lifecycle_event: 'start', INIT_CWD: folder };
  const answers = ['fork: 3 in deep/b.md (2), a.txt (1)', 'spoon: not found'];
  assert.deepEqual(await indexWords(t, ['my notes', 'Fork', 'spoon'], env), { code: 0, stderr: '', answers });
});

test('index-words.ts finds the same words however a file was saved', async (t) => {
  const text = 'Café au lait\ncafé\n';
  const wide = (string) => Buffer.from(string, 'utf16le');
  const marked = `\uFEFF${text}`;
  const versions = [text, marked, text.replaceAll('\n', '\r\n'), text.normalize('NFD')];
  versions.push(wide(marked), wide(marked).swap16(), wide(text), wide(text).swap16());
  const { answers, stderr } = await indexWords(t, [folderWith(t, { ...versions })]);
  assert.deepEqual([stderr, ...answers.map((line) => line.split(' in ')[0])], ['', 'café: 16', 'au: 8', 'lait: 8']);
});

test('index-words.ts names what it skips, and goes on', async (t) => {
  const folder = folderWith(t, { a: 'word', b: 'word\0\0\0\x01', c: Buffer.from('word café', 'latin1'), empty: '' });
  symlinkSync('gone', join(folder, 'd'));
  symlinkSync('.', join(folder, 'e'));
  const { code, answers, stderr } = await indexWords(t, [folder]);
  assert.deepEqual([code, answers], [0, ['word: 1 in a (1)']]);
  assert.match(
    stderr,
    /^Skipped b: binary\nSkipped c: not UTF-8.*\nSkipped d: ENOENT\nSkipped e: not a regular file\n$/,
  );
});

test('index-words.ts explains a folder that is missing or is a file', async (t) => {
  for (const [path, problem] of Object.entries({
    missing: 'there is no such folder',
    'package.json': 'it is not a folder',
  })) {
    const stderr = `Cannot index ${join(ROOT, path)}: ${problem}.\nUsage: npm start -- [folder] [words...]\n`;
    assert.deepEqual(await indexWords(t, [path]), { code: 1, stderr, answers: [] });
  }
});
