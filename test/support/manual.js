import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, startNode } from './processes.js';

const FENCE = /^( *)```(\w*)\n(.*?)^\1```$/gms;

const PACKAGES =
  '@nestjs @opentelemetry dayjs decimal.js minisearch pino prettier prom-client reflect-metadata sharp'.split(' ');

/** The README and every page of docs/, as `{ path, text, prose, blocks }`. */
export function readManual() {
  const docs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
  return ['README.md', ...docs.map((name) => `docs/${name}`)].map(readPage);
}

/** A block whose first line is a comment such as `// counter.js` is a module for the page's other blocks. */
function readPage(path) {
  const text = readFileSync(join(ROOT, path), 'utf8');
  const blocks = [...text.matchAll(FENCE)].map(({ 2: language, 3: code, index }) => {
    const line = text.slice(0, index).split('\n').length;
    const module = /^ *\/\/ ([\w/-]+\.[cm]?[jt]s)\n/.exec(code)?.[1];
    return { language, code, line, module, file: module ?? `line-${line}.${language}` };
  });
  return { path, text, prose: text.replace(FENCE, ''), blocks };
}

/** Makes `folder` a project that has the built package, with each page's code in a folder named by the page's path. */
export function writeExamples(folder, pages) {
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/forkline'));
  for (const name of PACKAGES) {
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  }
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  writeBlocks(folder, pages);
}

export function writeBlocks(folder, pages) {
  for (const { path, blocks } of pages) {
    for (const { file, code } of blocks.filter(({ language }) => language === 'js' || language === 'ts')) {
      const target = join(folder, path, file);
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(target, code, { flag: 'wx' });
    }
  }
}

/** Runs each JavaScript example that has been written to `folder`, as a subtest. */
export async function runExamples(t, folder, pages) {
  const runs = pages.flatMap(({ path, blocks }) =>
    blocks
      .filter(({ language, module }) => language === 'js' && !module)
      .map(({ code, line, file }) =>
        t.test(`${path}:${line}`, { timeout: 60_000 }, async (t) => {
          const options = { cwd: join(folder, path), env: { FORCE_COLOR: '0' } };
          const { code: exitCode, stdout, stderr } = await startNode(t, [file], options).ended;
          assert.deepEqual({ exitCode, stderr }, { exitCode: 0, stderr: '' });
          assertOutput(code, stdout);
        }),
      ),
  );
  assert.ok(runs.length > 0);
  await Promise.all(runs);
}

/** Where every `console.log` has a `// =>` comment, the comments are the whole output. Otherwise they are in it, in order. */
function assertOutput(code, stdout) {
  const expected = [...code.matchAll(/\/\/ => (.*)$/gm)].map(([, line]) => line);
  const lines = stdout.split('\n').slice(0, -1);
  // The example's exit code says that its tests have passed.
  if (code.includes("'node:test'")) return assert.match(stdout, /pass [1-9]/);
  if (!/console\.log(?!.*\/\/ => )/.test(code)) return assert.deepEqual(lines, expected);
  let next = 0;
  for (const line of expected) {
    next = lines.indexOf(line, next) + 1;
    assert.ok(next > 0, `"${line}" is missing or out of order in:\n${stdout}`);
  }
}

/** The anchors that GitHub gives a page's headings. */
export function anchorsOf({ prose }) {
  return [...prose.matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

/** Every word that a page sets as code, outside its blocks. */
export function codeWordsOf({ prose }) {
  return new Set([...prose.matchAll(/`([^`]+)`/g)].flatMap(([, span]) => [span, ...(span.match(/\w+/g) ?? [])]));
}
