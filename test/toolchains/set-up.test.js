// What a file has done to a module before it sends code that uses it.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { packedApp } from '../support/packed.js';
import { ROOT, startNode } from '../support/processes.js';
import { resultsIn } from './support.js';

const bin = (name) => join(ROOT, 'node_modules/.bin', name);
const DATES = {
  'node_modules/dates/package.json': '{ "name": "dates" }',
  'node_modules/dates/index.js': `
    const dates = (module.exports = () => [dates.zone, ...dates.locales, ...dates.plugins].join());
    Object.assign(dates, { zone: 'UTC', locales: [], plugins: [], info() {} });
    dates.extend = (plugin) => dates.plugins.push(plugin);
    dates.Hidden = () => (target, key) => void dates.plugins.push(key);`,
  'node_modules/dates/de.js': "require('./index.js').locales.push('de');",
};
const TSCONFIG = '{ "compilerOptions": { "experimentalDecorators": true } }';

const TOOLS = {
  'plain JavaScript': () => ['app.js'],
  tsx: () => [bin('tsx'), 'app.ts'],
  tsc(cwd) {
    const flags = [
      '--ignoreConfig',
      '--module',
      'nodenext',
      '--experimentalDecorators',
      '--noCheck',
      '--outDir',
      'out',
    ];
    execFileSync(bin('tsc'), [...flags, 'app.ts'], { cwd });
    return ['out/app.js'];
  },
};

async function outcomeOf(t, tool, type, lines, files = {}) {
  const extension = tool === 'plain JavaScript' ? 'js' : 'ts';
  const app = ["import { run } from 'forkline';", "import dates from 'dates';", ...lines];
  const sources = Object.entries({ ...files, app }).map(([name, text]) => [`${name}.${extension}`, text.join('\n')]);
  const settings = { 'package.json': JSON.stringify({ type }), 'tsconfig.json': TSCONFIG };
  const cwd = packedApp({ ...DATES, ...settings, ...Object.fromEntries(sources) });
  const { code, stdout, stderr } = await startNode(t, TOOLS[tool](cwd), { cwd }).ended;
  assert.equal(code, 0, stderr);
  return { result: resultsIn(stdout)[0], warnings: stderr.match(/(?<=ForklineWarning: ).*/g) ?? [] };
}

const report = (code) => `run(${code}).then((result) => console.log('RESULT', JSON.stringify(result)));`;

for (const [tool, type] of [
  ['plain JavaScript', 'module'],
  ['tsx', 'module'],
  ['tsx', 'commonjs'],
  ['tsc', 'commonjs'],
]) {
  const name = `${tool} (${type})`;

  test(`${name}: set-up that the child lacks gives a warning that names the data and its file`, async (t) => {
    const called = await outcomeOf(t, tool, type, ["dates.extend('week');", report('() => dates()')]);
    assert.equal(called.result, 'UTC');
    assert.match(
      called.warnings.join('\n'),
      /^.*app\.[jt]s.*plugins" in \S*dates\/index\.js.*"args".*inside the function.*$/,
    );

    const files = { zone: ["import dates from 'dates';", "dates.zone = 'CET';"] };
    const imported = await outcomeOf(t, tool, type, ["import './zone.js';", report('() => dates()')], files);
    assert.match(imported.warnings.join('\n'), /^.*zone" in \S*dates\/index\.js.*$/);
  });

  test(`${name}: a package's own bare imports are loaded, and other calls and repeated set-up give no warning`, async (t) => {
    const lines = ["import 'dates/de.js';", 'dates.info();', "dates.extend('week');"];
    const outcome = await outcomeOf(t, tool, type, [...lines, report("() => (dates.extend('week'), dates())")]);
    assert.deepEqual(outcome, { result: 'UTC,de,week', warnings: [] });
  });

  if (tool === 'plain JavaScript') continue;
  test(`${name}: a class whose decorators come from a module gives a warning, and one beside it does not`, async (t) => {
    const classes = [
      'class User {',
      "  @dates.Hidden() password = 'secret';",
      '}',
      'class Plain {',
      '  size = 1;',
      '}',
    ];
    const { result, warnings } = await outcomeOf(t, tool, type, [
      ...classes,
      report('() => [new Plain().size, User.name]'),
    ]);
    assert.deepEqual(result, [1, 'User']);
    assert.match(warnings.join('\n'), /^The class User in .* has decorators from "dates".*Export the class.*$/);
  });
}
