// Runs Node for Windows under Wine, on a copy of the built project.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import {
  closeSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'forkline');
const TOOLS = join(CACHE, 'windows-tools');
/** If Wine's server fails, its programs hang. */
const MOST_MS = 300_000;
const PREFIX = join(CACHE, 'wine-for-tests');
const COPIED = ['dist', 'docs', 'samples', 'README.md', 'package.json', 'package-lock.json'];
/** conda-forge's OpenSSL has no such file, and the tests rely on this one of its usual defaults. */
const OPENSSL_CONFIG =
  '[req]\ndistinguished_name = name\nx509_extensions = ca\n[name]\n[ca]\nbasicConstraints = critical,CA:true\n';
const FOR_WINDOWS = ['--os=win32', '--cpu=x64', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];

/** Installs all that is needed. Returns a function that runs Node with some arguments, and resolves to `{ isOk, output }`. */
export function startWine(variables) {
  const { DISPLAY: _x, WAYLAND_DISPLAY: _wayland, NODE_EXTRA_CA_CERTS: _certificates, ...inherited } = process.env;
  const wine = { WINEPREFIX: PREFIX, WINEDEBUG: '-all', WINEDLLOVERRIDES: 'mscoree=;mshtml=;winedbg.exe=d' };
  // npm's cache names each package by its registry.
  const REGISTRY = execFileSync('npm', ['config', 'get', 'registry'], { encoding: 'utf8' }).trim();
  const env = {
    ...inherited,
    ...variables,
    REGISTRY,
    ...wine,
    LC_ALL: 'C.UTF-8',
    WINEPATH: 'T:\\tools\\openssl\\Library\\bin',
    OPENSSL_CONF: 'T:\\openssl.cnf',
  };
  mkdirSync(CACHE, { recursive: true });
  execFileSync('bash', ['scripts/wine.sh', TOOLS], { env: { ...process.env, ...wine, DISPLAY: '' }, stdio: 'inherit' });

  // The drive Z: shows this system's /proc and /bin/sh, so the tests get a drive of their own.
  const drive = mkdtempSync(join(tmpdir(), 'fl-wine-'));
  const close = () => {
    spawnSync('wineserver', ['--kill'], { env });
    rmSync(drive, { recursive: true, force: true });
  };
  process.once('exit', close);
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
  rmSync(join(PREFIX, 'dosdevices/t:'), { force: true });
  symlinkSync(drive, join(PREFIX, 'dosdevices/t:'));
  const project = fill(drive);
  spawnSync('wineserver', ['--persistent'], {
    env: { ...env, LD_PRELOAD: join(TOOLS, 'wine-free.so') },
    stdio: 'ignore',
  });

  let runs = 0;
  /** Node cannot use a Unix pipe under Wine, so its output goes to a file. */
  return async (args) => {
    const log = join(drive, `output-${++runs}`);
    const file = openSync(log, 'a');
    const options = { cwd: project, env, stdio: ['ignore', file, file], timeout: MOST_MS, killSignal: 'SIGKILL' };
    const child = spawn('wine', ['T:\\tools\\nodejs\\node.exe', ...args], options);
    closeSync(file);
    const [code] = await once(child, 'exit');
    return { isOk: code === 0, output: readFileSync(log, 'utf8') };
  };
}

/** Puts Node, the project with its packages for Windows, and the packed project on the drive. */
function fill(drive) {
  const project = join(drive, 'my project');
  const npm = (cwd, ...args) => execFileSync('npm', [...args, ...FOR_WINDOWS], { cwd, encoding: 'utf8' });
  symlinkSync(TOOLS, join(drive, 'tools'));
  writeFileSync(join(drive, 'openssl.cnf'), OPENSSL_CONFIG);
  for (const name of COPIED) cpSync(name, join(project, name), { recursive: true });
  cpSync('test', join(project, 'test'), { recursive: true, filter: (path) => path !== 'test/hosts' });
  npm(project, 'ci');

  // npm under Wine installs the tarball with no network, from the cache that this first install fills.
  const packed = join(drive, 'packed');
  mkdirSync(packed);
  const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
  // Packing would otherwise build, and the copy has no source.
  writeFileSync(join(project, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
  npm(project, 'pack', '--pack-destination', packed);
  writeFileSync(join(packed, 'package.json'), '{}');
  npm(packed, 'install', '--cache', join(packed, 'cache'), `./forkline-${manifest.version}.tgz`);
  return project;
}
