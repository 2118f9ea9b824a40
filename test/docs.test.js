import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import * as forkline from 'forkline';
import { anchorsOf, codeWordsOf, readManual, runExamples, writeExamples } from './support/manual.js';
import { ROOT, tempFolder } from './support/processes.js';

const pages = readManual();
const pageAt = (path) => pages.find((page) => page.path === path);
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const captures = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);

function assertDocumented(path, names) {
  assert.ok(names.length > 0, `found nothing to look for in ${path}`);
  const words = codeWordsOf(pageAt(path));
  const missing = names.filter((name) => !words.has(name));
  assert.deepEqual(missing, [], `${path} lacks ${missing.join(', ')}`);
}

test('the JavaScript examples run and print what they say', { concurrency: 2 }, async (t) => {
  const folder = tempFolder(t);
  writeExamples(folder, pages);
  await runExamples(t, folder, pages);
});

test('the TypeScript examples compile', (t) => {
  const folder = tempFolder(t);
  writeExamples(folder, pages);
  const config = { extends: join(ROOT, 'test/types/consumer/tsconfig.json'), include: ['**/*.ts'] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));
  const { status, stdout } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), { cwd: folder, encoding: 'utf8' });
  assert.equal(status, 0, stdout);
});

test('no example escapes those two checks', () => {
  for (const { path, blocks } of pages) {
    for (const block of blocks) {
      assert.doesNotMatch(block.language, /^(javascript|typescript|[cm][jt]s)$/, `${path}:${block.line}: use js or ts`);
      if (!block.module || block.language !== 'js') continue;
      const used = blocks.some((other) => other !== block && other.code.includes(block.module));
      assert.ok(used, `${path}: no block uses ${block.module}`);
    }
  }
});

test('relative links lead to a file and a heading', () => {
  for (const { path, prose } of pages) {
    for (const link of captures(prose, /\]\((?!\w+:)([^)]+)\)/g)) {
      const [file, anchor] = link.split('#');
      const target = file ? join(dirname(path), file) : path;
      assert.ok(existsSync(join(ROOT, target)), `${path}: no file for ${link}`);
      if (anchor) assert.ok(anchorsOf(pageAt(target)).includes(anchor), `${path}: no heading for ${link}`);
    }
  }
});

test('the README links every page, and the list of samples every sample', () => {
  for (const { path } of pages.slice(1)) assert.ok(pageAt('README.md').prose.includes(`(${path})`), path);
  for (const name of readdirSync(join(ROOT, 'samples')).filter((name) => name.endsWith('.ts'))) {
    assert.ok(pageAt('docs/samples.md').prose.includes(`(../samples/${name})`), `docs/samples.md lacks ${name}`);
  }
});

test('the reference has every export and type', () => {
  assertDocumented('docs/api.md', Object.keys(forkline));
  const lists = captures(read('dist/types/index.d.ts'), /export (?:type )?\{([^}]+)\}/g);
  assertDocumented('docs/api.md', captures(lists.join(','), /(\w+)\s*(?:,|$)/g));
});

test('the reference has every option', async () => {
  const { configure, connect, pool, registerClass, run, serve, spawn } = forkline;
  const unknown = { unknown: true };
  const refused = [
    ...[spawn, run, pool, serve].map((start) => () => start({}, unknown)),
    () => connect('unix:///unused', unknown),
    () => configure(unknown),
    () => registerClass(class Unused {}, unknown),
  ];
  for (const call of refused) {
    // The refusal of an unknown option lists the known ones.
    const { message } = await Promise.resolve()
      .then(call)
      .catch((error) => error);
    assertDocumented('docs/api.md', /It takes: (.+)\.$/.exec(message)[1].split(', '));
  }
});

test('every error code is explained', () => {
  assertDocumented('docs/errors.md', captures(read('src/base/errors.ts'), /\| '(ERR_\w+)'/g));
});

test('the pages of figures have a place for every table that a benchmark writes, and no other', () => {
  const benchmarks = readdirSync(join(ROOT, 'bench')).filter((name) => name.endsWith('.js'));
  const written = benchmarks.flatMap((name) => captures(read(`bench/${name}`), /\breport\(\s*['`]([a-z]+)/g));
  const places = captures(
    pageAt('docs/performance.md').text + pageAt('docs/figures.md').text,
    /<!-- ([\w-]+) -->.+?<!-- \/\1 -->/gs,
  );
  assert.deepEqual(new Set(places.map((place) => place.split('-')[0])), new Set(written));
});

test('the protocol page has the number of every frame, link and node', () => {
  const prose = pageAt('docs/protocol.md').prose.replace(/ +/g, ' ');
  const entries = [
    ...(read('src/rpc/messages.ts') + read('src/wire/values/nodes.ts')).matchAll(/^ {2}(\w+): (\d+),$/gm),
  ];
  assert.ok(entries.length > 0);
  for (const [, name, number] of entries) {
    const row = name === 'FirstShape' ? `| ${number} + n |` : `| ${number} | ${name} |`;
    assert.ok(prose.includes(row), `docs/protocol.md lacks ${row}`);
  }
});
