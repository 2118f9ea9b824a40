// Runs each program in-process and with a child, and gives the verdict: the same answer, a warning or a refusal.
import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import { test } from 'node:test';
import { packedApp } from '../../support/packed.js';
import { ROOT } from '../../support/processes.js';
import { resultsIn } from '../support.js';
import { MODULES } from './modules.js';
import { PACKAGES } from './packages.js';
import { VALUES } from './values.js';

const PROGRAMS = Object.entries({ ...MODULES, ...VALUES, ...PACKAGES }).filter(([name]) =>
  name.includes(process.env.PROGRAM ?? ''),
);
const INSTALLED =
  'ajv axios big.js date-fns dayjs decimal.js handlebars i18next immer lodash luxon marked moment pino reflect-metadata semver tsyringe zod';

const SHARED = {
  'local/forkline': `
    export const run = async (task, { args = [] } = {}) => task(...(await args));
    export const spawn = async (factory) => ({ object: await factory() });
    export const evaluate = async (object, task) => task(object);`,
  'wrapper/forkline': `
    import * as forkline from 'forkline';
    export const run = (task, options) => forkline.run(task, options);
    export const spawn = (factory) => forkline.spawn(factory);
    export const evaluate = (object, task) => forkline.evaluate(object, task);`,
  'unrelated/data': `
    export const rate = 7;
    export const config = { mode: 1 };
    export const closure = (n) => () => n * rate;`,
  'unrelated/calls': `
    import { run } from 'forkline';
    import { closure, config, rate } from './data.js';
    export const unrelatedCalls = () => Promise.all([run(() => [rate, config.mode]), run(closure(2))]);`,
};

/** The ways to run a program that must not change its verdict. Each has a folder, and says where `run` comes from. */
const VARIANTS = {
  'in-process': { folder: 'here', library: 'local/forkline.js' },
  directly: { folder: 'direct' },
  'after unrelated calls': { folder: 'later', isLater: true },
  'through a wrapper in another folder': { folder: 'wrapped', library: 'wrapper/forkline.js' },
  'installed under node_modules': { folder: 'node_modules/installed', copyOf: 'direct' },
};

function filesOf(folder, { verdict, inCommonJs, ...files }, { library, isLater }) {
  const main = `import { evaluate, run, spawn } from 'forkline';
    ${isLater ? "import { unrelatedCalls } from '../../unrelated/calls.js';" : ''}
    ${files.main}
    const report = (outcome) => console.log('RESULT', JSON.stringify(outcome));
    Promise.resolve(${isLater ? 'unrelatedCalls()' : ''}).then(main).then((answer) => report({ answer }), ({ code, message }) => report({ code, message }));`;
  return Object.entries({ ...files, main }).map(([name, text]) => {
    const path = posix.join(folder, name);
    return [path, library ? text.replaceAll("'forkline'", `'${posix.relative(posix.dirname(path), library)}'`) : text];
  });
}

/** As somebody would write the file in CommonJS. Every statement keeps its line. */
export function toCommonJs(text) {
  const names = text.match(/(?<=export (?:const|let|function|class) )\w+/g) ?? [];
  const exporting = names.map(
    (name) => `Object.defineProperty(exports, '${name}', { get: () => ${name}, enumerable: true });`,
  );
  const plain = names.map((name) => `exports.${name} = ${name};`);
  const assigned = (name) => text.includes(`export let ${name}`);
  const converted = text
    .replace(
      /import (?:\* as )?(\w+|\{.*?\}) from ('.*?');/g,
      (_, target, from) => `const ${target.replaceAll(' as ', ': ')} = require(${from});`,
    )
    .replace(/import ('.*?');/g, 'require($1);')
    .replace('export default', 'module.exports =')
    .replaceAll('export ', '');
  return `${converted}\n${names.map((name, index) => (assigned(name) ? exporting : plain)[index]).join('')}`;
}

/** `dialect.write(text)` gives a file's text, and `dialect.flags` are Node's. With `dialect.compile` tsc runs first. */
export function testPrograms({ type, extension, write = (text) => text, flags = [], compile, isInstallable = true }) {
  // To save time, CI runs every variant only in plain JavaScript on Node 20.
  const runsEveryVariant = !process.env.CI || (extension === 'js' && process.version.startsWith('v20.'));
  const variants = Object.entries(VARIANTS)
    .filter(([, { copyOf }]) => isInstallable || !copyOf)
    .slice(0, runsEveryVariant ? undefined : 2);
  const sources = [
    ...Object.entries(SHARED),
    ...variants.flatMap(([, variant]) =>
      variant.copyOf
        ? []
        : PROGRAMS.flatMap(([, program], index) => filesOf(`${variant.folder}/${index}`, program, variant)),
    ),
  ].map(([name, text]) => [`${name}.${extension}`, write(text)]);
  const manifest = JSON.stringify({ type });
  const cwd = packedApp({ 'package.json': manifest, 'direct/package.json': manifest, ...Object.fromEntries(sources) });
  mkdirSync(join(cwd, 'node_modules'));
  for (const name of INSTALLED.split(' ')) {
    const home = ['.', 'test/hosts'].map((folder) => join(ROOT, folder, 'node_modules', name)).find(existsSync);
    symlinkSync(home, join(cwd, 'node_modules', name));
  }
  if (compile)
    execFileSync(join(ROOT, 'node_modules/.bin/tsc'), [...compile, '--noCheck', ...sources.map(([name]) => name)], {
      cwd,
    });
  cpSync(join(cwd, 'direct'), join(cwd, 'node_modules/installed'), { recursive: true });

  const outcomeOf = (folder, index) =>
    new Promise((resolve) => {
      const args = [...flags, `${folder}/${index}/main.${compile ? 'js' : extension}`, '--loud'];
      execFile(process.execPath, args, { cwd, timeout: 120_000 }, (_error, stdout, stderr) =>
        resolve({ ...resultsIn(stdout)[0], warning: /ForklineWarning: .*/.exec(stderr)?.[0], stderr }),
      );
    });

  for (const [index, [name, program]] of PROGRAMS.entries()) {
    const expected = (write === toCommonJs && program.inCommonJs) || program.verdict || 'same';
    test(`${name}: ${expected}`, async () => {
      const here = await outcomeOf('here', index);
      assert.ok('answer' in here, `It fails in-process: ${JSON.stringify(here)}`);
      for (const [how, { folder }] of variants.slice(1)) {
        const there = await outcomeOf(folder, index);
        const story = `${how}: ${JSON.stringify({ here: here.answer, ...there })}`;
        const isSame = JSON.stringify(there.answer) === JSON.stringify(here.answer);
        const verdict =
          there.code === 'ERR_UNSENDABLE' ? 'refusal' : there.warning ? 'warning' : isSame ? 'same' : 'silently wrong';
        assert.equal(verdict, expected, story);
        assert.ok(verdict !== 'warning' || !isSame, `A correct program gives a warning ${story}`);
      }
    });
  }
}

/** Makes the file one that only a tool for TypeScript can read, and whose lines a compiler moves. */
export function withTypes(text) {
  return `interface Unused {\n  size: number;\n}\n${text.replace(/\((n|net|age)\) (=>|\{)/g, '($1: number) $2')}\nexport type { Unused };`;
}
