import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const SCRIPT = fileURLToPath(new URL('../children/rinda.rb', import.meta.url));

/** Rinda's server and a client of it, each in a process, on a Unix socket. Undefined if Ruby or Rinda is missing. */
export async function startRinda() {
  if (spawnSync('ruby', ['-e', 'require "rinda/tuplespace"']).status !== 0) return undefined;
  const folder = mkdtempSync('/tmp/rinda-');
  const start = (role) => {
    const child = spawn('ruby', [SCRIPT, role, `drbunix:${folder}/socket`], { stdio: ['pipe', 'pipe', 'inherit'] });
    const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    const line = async () => (await lines.next()).value ?? Promise.reject(new Error(`Rinda's ${role} has ended.`));
    return { input: child.stdin, line, ended: once(child, 'close') };
  };
  const server = start('server');
  const version = await server.line();
  const client = start('client');
  return {
    version,
    async rate(way, ms) {
      client.input.write(`${way} ${ms}\n`);
      return Number(await client.line());
    },
    async stop() {
      for (const { input, ended } of [client, server]) {
        input.end();
        await ended;
      }
      rmSync(folder, { recursive: true });
    },
  };
}
