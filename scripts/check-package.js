// Checks the package as npm would publish it: its manifest with publint, and its types with attw. Needs a build.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const folder = mkdtempSync(join(tmpdir(), 'forkline-pack-'));
process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
execFileSync('npm', ['pack', '--ignore-scripts', '--pack-destination', folder], { stdio: 'pipe' });
const tarball = join(folder, readdirSync(folder)[0]);

const checks = { publint: ['run', tarball, '--strict'], attw: [tarball] };
for (const [tool, args] of Object.entries(checks)) {
  if (spawnSync(`node_modules/.bin/${tool}`, args, { stdio: 'inherit' }).status !== 0) process.exitCode = 1;
}
