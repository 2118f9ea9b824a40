// Takes nats-server out of Debian's or Ubuntu's package. With lists of its own, apt needs no root and changes nothing.
// As a command, with the name of a Debian suite such as forky, it prints the path of that suite's nats-server.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const CACHE = fileURLToPath(new URL('../node_modules/.cache/forkline', import.meta.url));
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

/** Puts it at `path`, and returns that. Without `suite`, it is the one that this system would install. */
export function unpackNatsServer(path, suite) {
  mkdirSync(CACHE, { recursive: true });
  const cwd = mkdtempSync(join(CACHE, 'apt-'));
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd, stdio: 'pipe', timeout: 120_000, encoding: 'utf8' });
  try {
    mkdirSync(join(cwd, 'lists/partial'), { recursive: true });
    const settings = { 'Dir::State::Lists': `${cwd}/lists`, 'Dir::Cache': cwd, 'Acquire::Languages': 'none' };
    const apt = () => ['-c', 'apt.conf', ...Object.entries(settings).flatMap((pair) => ['-o', pair.join('=')])];
    writeFileSync(
      join(cwd, 'apt.conf'),
      '#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n',
    );
    if (suite) {
      // The suite comes from the mirror that the system uses.
      const [, mirror] = /'(\S+\/debian)\/dists\//.exec(run('apt-get', ...apt(), 'update', '--print-uris')) ?? [];
      if (!mirror) throw new Error('This system uses no Debian mirror. Set NATS_SERVER to a nats-server of your own.');
      writeFileSync(join(cwd, 'suite.list'), `deb [signed-by=${KEYRING}] ${mirror} ${suite} main\n`);
      Object.assign(settings, { 'Dir::Etc::SourceList': `${cwd}/suite.list`, 'Dir::Etc::SourceParts': '-' });
    }
    // One source that fails need not be the one that has the package.
    spawnSync('apt-get', [...apt(), 'update'], { cwd, stdio: 'ignore', timeout: 120_000 });
    run('apt-get', ...apt(), 'download', 'nats-server');
    const archive = readdirSync(cwd).find((name) => name.endsWith('.deb'));
    run('dpkg', '-x', archive, 'root');
    renameSync(['sbin', 'bin'].map((folder) => join(cwd, 'root/usr', folder, 'nats-server')).find(existsSync), path);
    return path;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [suite] = process.argv.slice(2);
  if (!/^[a-z]+$/.test(suite ?? '')) throw new Error('Name a Debian suite, such as trixie or forky.');
  const path = join(CACHE, `nats-server-${suite}`);
  console.log(existsSync(path) ? path : unpackNatsServer(path, suite));
}
