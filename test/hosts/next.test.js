// One route handler under both of Next.js's bundlers: in development, during a build, and as standalone output.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { test } from 'node:test';
import { packedProject } from '../support/packed.js';
import { kill, startNode, tempFolder } from '../support/processes.js';
import { toolPath } from './support.js';

const FILES = {
  'package.json': '{}',
  'next.config.mjs': `const root = ${JSON.stringify(import.meta.dirname)};
    export default { output: 'standalone', outputFileTracingRoot: root, turbopack: { root } };`,
  // In development Next.js may ask a registry for its latest version.
  'offline.cjs': `const { fetch } = globalThis;
    globalThis.fetch = (to, ...rest) => (/^https:/.test(to) ? Promise.reject(new Error('offline')) : fetch(to, ...rest));`,
  'lib/dates.js': `
    import dayjs from 'dayjs';
    import advanced from 'dayjs/plugin/advancedFormat';
    dayjs.extend(advanced);
    let count = 0;
    export const show = (text) => dayjs(text).format('Do') + ++count;`,
  'lib/plain.js':
    'const sizes = [1, 2];\nexport const total = (more) => sizes.reduce((sum, size) => sum + size, more);',
  'lib/counter.js': 'let count = 0;\nexport const next = () => ++count;',
  'lib/forms.js': `
    import { basename } from 'node:path';
    import { evaluate, pool, run, spawn } from 'forkline';
    import { next } from './counter.js';
    import { total } from './plain.js';
    class Tally { count = total(1); add(step) { return (this.count += step); } }
    const using = async (starting, use) => { const worker = await starting; return use(worker.object).finally(() => worker.shutdown()); };
    const forms = {
      recipe: () => using(spawn(() => import('./dates.js')), (dates) => dates.show('2020-01-02')),
      pool: () => using(pool(() => import('./dates.js'), { size: 1 }), (dates) => dates.show('2020-01-03')),
      builtIn: () => run(async () => (await import('node:path')).basename('a/b')),
      required: () => run(() => require('node:os').EOL),
      captured: () => run(() => total(basename('a/bc').length)),
      class: () => using(spawn(Tally), (tally) => tally.add(1)),
      object: () => using(spawn(new Tally()), (tally) => evaluate(tally, (own) => total(own.count))),
      module: () => using(spawn('node:path'), (path) => path.basename('a/c')),
      stateful: () => run(() => next()),
    };
    export async function GET() {
      const results = { here: next() > 0 };
      for (const [name, start] of Object.entries(forms)) results[name] = await start().catch((error) => error.code + ' ' + error.message);
      return Response.json(results);
    }`,
  'app/built/route.js': "export { GET } from '../../lib/forms.js';\nexport const dynamic = 'force-static';",
  'app/live/route.js': "export { GET } from '../../lib/forms.js';\nexport const dynamic = 'force-dynamic';",
};

function assertWorks({ stateful, ...results }, bundler, output) {
  const expected = {
    here: true,
    recipe: '2nd1',
    pool: '3rd1',
    builtIn: 'b',
    required: '\n',
    captured: 5,
    class: 5,
    object: 7,
    module: 'c',
  };
  assert.deepEqual(results, expected);
  assert.match(stateful, new RegExp(`^ERR_UNSENDABLE .*is assigned to.* ${bundler}, .*spawn\\(\\(\\) => import`));
  assert.doesNotMatch(output, /ForklineWarning/);
}

/** Turbopack takes no package from outside its root, so the project lies beside the tools. */
function projectFor(t) {
  const cwd = mkdtempSync(join(import.meta.dirname, 'next-app-'));
  t.after(() => rmSync(cwd, { recursive: true, force: true, maxRetries: 10 }));
  cpSync(join(packedProject(), 'node_modules'), join(cwd, 'node_modules'), { recursive: true });
  cpSync(join(import.meta.dirname, '../../node_modules/dayjs'), join(cwd, 'node_modules/dayjs'), { recursive: true });
  for (const [name, text] of Object.entries(FILES)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  return { cwd, env: { NEXT_TELEMETRY_DISABLED: '1', NODE_OPTIONS: `--require ${join(cwd, 'offline.cjs')}` } };
}

async function freePort() {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return String(port);
}

/** Starts a server, asks it twice, and stops it. */
async function assertServes(t, bundler, args, { cwd, env }) {
  const PORT = await freePort();
  const server = startNode(t, args, { cwd, env: { ...env, PORT, HOSTNAME: '127.0.0.1' } });
  const answers = [];
  try {
    while (!/Ready in/.test(await server.line()));
    for (const _ of [1, 2]) answers.push(await (await fetch(`http://127.0.0.1:${PORT}/live`)).json());
  } finally {
    kill(server.pid, 'SIGTERM');
  }
  const { stdout, stderr } = await server.ended;
  for (const answer of answers) assertWorks(answer, bundler, stdout + stderr);
}

const NEXT = toolPath('next/dist/bin/next');

for (const bundler of ['Turbopack', 'webpack']) {
  const flag = `--${bundler.toLowerCase()}`;

  test(`next dev, with ${bundler}`, (t) =>
    assertServes(t, bundler, [NEXT, 'dev', flag, '-H', '127.0.0.1'], projectFor(t)));

  test(`next build and its standalone output, with ${bundler}`, async (t) => {
    const { cwd, env } = projectFor(t);
    const { code, stdout, stderr } = await startNode(t, [NEXT, 'build', flag], { cwd, env }).ended;
    assert.equal(code, 0, stdout + stderr);
    assertWorks(JSON.parse(readFileSync(join(cwd, '.next/server/app/built.body'), 'utf8')), bundler, stdout + stderr);

    const shipped = tempFolder(t);
    cpSync(join(cwd, '.next/standalone'), shipped, { recursive: true, verbatimSymlinks: true });
    rmSync(cwd, { recursive: true });
    await assertServes(t, bundler, [join(shipped, basename(cwd), 'server.js')], { cwd: shipped });
  });
}
