// Runs the tests whose paths contain one of the arguments, or all of them. Needs a build.
// *.test.js uses the built package as a user does. *.test.ts reaches into src/, and runs under tsx.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const filters = process.argv.slice(2);
const files = readdirSync('test', { recursive: true })
  .map((path) => `test/${path}`)
  .filter((path) => /\.test\.[jt]s$/.test(path) && !path.includes('node_modules'))
  .filter((path) => filters.length === 0 || filters.some((filter) => path.includes(filter)))
  .sort();
if (files.length === 0) throw new Error(`No test file matches ${filters.join(' or ')}.`);

for (const [extension, flags] of Object.entries({ '.ts': ['--import', 'tsx'], '.js': [] })) {
  const group = files.filter((path) => path.endsWith(extension));
  if (group.length === 0) continue;
  const runner = ['--test', '--test-reporter=spec', '--test-concurrency=1', '--test-timeout=600000'];
  const { status } = spawnSync(process.execPath, [...flags, ...runner, ...group], { stdio: 'inherit' });
  if (status !== 0) process.exitCode = 1;
}
