import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './processes.js';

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
  for (const { path, blocks } of pages) {
    for (const { file, code } of blocks.filter(({ language }) => language === 'js' || language === 'ts')) {
      const target = join(folder, path, file);
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(target, code, { flag: 'wx' });
    }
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
