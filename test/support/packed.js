import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './processes.js';

let installed;

/**
 * A folder in which the packed project is installed as a user would have it. It is made once for each test file and
 * removed when that ends. Needs a build.
 */
export function packedProject() {
  installed ??= install();
  return installed;
}

/** A new folder that holds these files, by name, and from which `forkline` is the installed package. */
export function packedApp(files = {}) {
  const folder = mkdtempSync(join(packedProject(), 'app-'));
  for (const path of [packedProject(), folder]) chmodSync(path, 0o755);
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

function install() {
  const folder = realpathSync(mkdtempSync('/tmp/fl-packed-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  // npm 11 looks up the optional peers, and retries for minutes if it cannot verify the registry.
  const env = { NODE_EXTRA_CA_CERTS: process.env.CA_CERTS_FOR_NPM, ...process.env };
  // npm would leave its compile cache in the test's temp folder.
  env.NODE_DISABLE_COMPILE_CACHE = '1';
  const npm = (cwd, ...args) => execFileSync('npm', [...args, '--ignore-scripts'], { cwd, env, stdio: 'pipe' });
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const { name, version, files, scripts } = manifest;
  // npm 10 runs `prepare` despite --ignore-scripts, which would rebuild dist/ under the other tests. So a copy is packed.
  const copy = join(folder, 'copy');
  const notices = readdirSync(ROOT).filter((each) => /^(README|LICEN[CS]E)/.test(each));
  for (const each of [...files, ...notices]) cpSync(join(ROOT, each), join(copy, each), { recursive: true });
  writeFileSync(
    join(copy, 'package.json'),
    JSON.stringify({ ...manifest, scripts: { ...scripts, prepare: undefined } }),
  );
  npm(copy, 'pack', '--pack-destination', folder);
  rmSync(copy, { recursive: true });

  // Given the project's locked versions, npm needs only the tarballs that `npm ci` has already put in its cache.
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));
  const locked = Object.entries(packages).filter(([path, { dev }]) => path !== '' && !dev);
  const lock = { lockfileVersion: 3, packages: { '': {}, ...Object.fromEntries(locked) } };
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  writeFileSync(join(folder, 'package-lock.json'), JSON.stringify(lock));
  npm(folder, 'install', '--prefer-offline', '--no-audit', '--no-fund', `./${name}-${version}.tgz`);
  return folder;
}
