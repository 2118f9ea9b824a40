import assert from 'node:assert/strict';
import { chmodSync, existsSync, mkdirSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, test } from 'node:test';
import { copyNode } from '../support/node-copy.js';
import { packedApp } from '../support/packed.js';
import { kill, startNode, tempFolder } from '../support/processes.js';
import { until } from '../support/wait.js';
import { outputOf, startApp } from './support.js';

describe('TMPDIR', () => {
  async function useSocket({ spawn, connect }, nodeForNobody) {
    if (nodeForNobody) {
      process.execPath = nodeForNobody;
      // OpenSSL's usual settings may lie beside Node, in root's home.
      process.env.OPENSSL_CONF = '/dev/null';
      process.setuid(65534);
    }
    const worker = await spawn(() => ({ add: (a, b) => a + b }));
    const client = await connect(worker.uri);
    console.log(JSON.stringify([await client.object.add(40, 2), worker.socket, process.env.TMPDIR]));
    await client.close();
    for await (const _ of process.stdin);
  }

  /** Root can write anywhere, so it becomes another user, who must be able to reach the package and Node. */
  function nodeForNobody() {
    return process.getuid() === 0 ? copyNode(packedApp()) : undefined;
  }

  const FOLDERS = {
    '150 bytes long': { name: 'x'.repeat(130), mode: 0o700 },
    'short in letters and long in bytes': { name: '語'.repeat(25), mode: 0o700 },
    missing: { name: 'missing' },
    'read-only': { name: 'locked', mode: 0o555 },
    'with spaces, quotes and $': { name: `it's "a" $PWD \`b\` \\ *`, mode: 0o700, holdsSocket: true },
  };
  const ENDINGS = { ends: ({ child }) => child.stdin.end(), 'is killed': ({ pid }) => kill(pid) };

  for (const [title, { name, mode, holdsSocket = false }] of Object.entries(FOLDERS)) {
    for (const [ending, end] of Object.entries(ENDINGS)) {
      test(`${title} works, and nothing is left when the parent ${ending}`, async (t) => {
        const root = tempFolder(t);
        const TMPDIR = join(root, name);
        chmodSync(root, 0o755);
        if (mode) mkdirSync(TMPDIR, { mode });
        const parent = startApp(t, useSocket, { env: { TMPDIR }, args: [mode === 0o555 && nodeForNobody()] });
        const [sum, socket, variable] = JSON.parse(await parent.line());
        assert.deepEqual([sum, socket.startsWith(TMPDIR), existsSync(socket)], [42, holdsSocket, true]);
        assert.equal(variable, TMPDIR);
        assert.ok(Buffer.byteLength(socket) < 104, socket);
        end(parent);
        await parent.ended;
        await until(() => !existsSync(dirname(socket)), 'the socket folder to go');
        assert.deepEqual(readdirSync(root, { recursive: true }), mode ? [name] : []);
      });
    }
  }
});

for (const [extension, exporting] of [
  ['mjs', 'export const one ='],
  ['cjs', 'exports.one ='],
]) {
  test(`an .${extension} app and module work at an awkward path, with a byte-order mark and CRLF`, async (t) => {
    const name = `é #1 %20?.${extension}`;
    async function main(name, here) {
      const { run, spawn } = await import('forkline');
      const path = (await import('node:path')).join(here, name);
      const url = (await import('node:url')).pathToFileURL(path);
      const results = [];
      for (const source of [path, url, `./${name}`]) results.push(await run(source, { export: 'one' }));
      results.push(
        await run(async (extension) => (await import(`./plain.${extension}`)).one(), { args: [name.slice(-3)] }),
      );
      results.push(await (await spawn(path, { threads: 1 })).object.one());
      console.log(results.join());
    }
    const here = extension === 'mjs' ? 'import.meta.dirname' : '__dirname';
    const windows = (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`;
    const library = windows(`// Node finds no CommonJS export straight after the mark.\n${exporting} () =>\n  1;\n`);
    const folder = 'ü #2 100% $x';
    const cwd = packedApp({
      [`${folder}/${name}`]: library,
      [`${folder}/plain.${extension}`]: library,
      [`${folder}/app.${extension}`]: windows(`(${main})('${name}', ${here});\n`),
    });
    assert.equal(await outputOf(startNode(t, [`${folder}/app.${extension}`], { cwd })), '1,1,1,1,1\n');
  });
}

describe('standard streams', () => {
  test('20 children that print as they end lose no line', async (t) => {
    const parent = startApp(t, async ({ spawn }) => {
      const factory = (index) => process.on('exit', () => console.log(index)) && {};
      await Promise.all(Array.from({ length: 20 }, (_, index) => spawn(factory, { args: [index] })));
    });
    const lines = (await outputOf(parent)).trim().split('\n').map(Number);
    assert.deepEqual(
      lines.sort((a, b) => a - b),
      [...Array(20).keys()],
    );
  });

  test('5 MB that nobody reads holds nothing up, and can be read afterwards', async (t) => {
    const parent = startApp(t, async ({ spawn }) => {
      const worker = await spawn(() => ({ print: () => console.log('x'.repeat(5e6 - 1)) }), { stdio: 'pipe' });
      await worker.object.print();
      const { code } = await worker.shutdown();
      console.log(code, (await (await import('node:stream/consumers')).text(worker.stdout)).length);
    });
    assert.equal(await outputOf(parent), '0 5000000\n');
  });

  test("the parent keeps its input, and 'ignore' prints nothing", async (t) => {
    const parent = startApp(t, async ({ spawn }) => {
      const factory = () => console.log('unseen') ?? { input: require('node:fs').readFileSync(0, 'utf8') };
      const { object } = await spawn(factory, { stdio: 'ignore' });
      const { text } = await import('node:stream/consumers');
      console.log(JSON.stringify([await object.input, await text(process.stdin)]));
    });
    parent.child.stdin.end('for the parent');
    assert.equal(await outputOf(parent), '["","for the parent"]\n');
  });
});

test('with 64 processors listed and 2 available, one call has one worker and many have two', async (t) => {
  const parent = startApp(t, async ({ pool }) => {
    Object.assign(process.getBuiltinModule('node:os'), {
      cpus: () => Array(64).fill({}),
      availableParallelism: () => 2,
    });
    const workers = await pool(() => ({ work: () => new Promise((resolve) => setTimeout(resolve, 1)) }));
    await workers.object.work();
    console.log(workers.pids.length);
    await Promise.all(Array.from({ length: 64 }, () => workers.object.work()));
    console.log(workers.pids.length);
  });
  assert.equal(await outputOf(parent), '1\n2\n');
});
