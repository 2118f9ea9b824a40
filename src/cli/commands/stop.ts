import { pause } from '../../base/time.js';
import { serverMarks } from '../../platform/index.js';
import { parseAddress } from '../../transport/address.js';
import { type Command, UsageError } from '../command.js';
import { isServer, serversAt } from '../servers.js';

const LOOK_MS = 20;
const KIND = 'a "forkline serve" or "forkline space" that this user may stop';

export const command: Command = {
  operands: ['uri or pid'],
  flags: {},
  notes: [
    'It sends SIGTERM, and waits for the calls under way, however long they take.',
    'It connects to nothing, and needs no secret. It signals no process but such a server.',
  ],
  async run([target = '']) {
    const hasGone = serverMarks.stop(/^[1-9]\d{0,9}$/.test(target) ? withPid(Number(target)) : await atUri(target));
    while (!hasGone()) await pause(LOOK_MS);
  },
};

function withPid(pid: number): number {
  if (isServer(pid)) return pid;
  throw new Error(`Process ${pid} is not ${KIND}. Nothing was signalled.`);
}

async function atUri(uri: string): Promise<number> {
  let address: ReturnType<typeof parseAddress>;
  try {
    address = parseAddress(uri);
  } catch {
    throw new UsageError('<uri or pid> must be a process id, unix:///path, tcp://host:port or tls://host:port.');
  }
  const [pid, ...others] = await serversAt(address);
  if (pid === undefined) throw new Error(`What is at ${uri}, if anything, is not ${KIND}. Nothing was signalled.`);
  if (others.length > 0)
    throw new Error(`The processes ${[pid, ...others].join(' and ')} serve at ${uri}. Give a pid.`);
  return pid;
}
